"""The IR700's operating modes (Table 5): start-up, zero, calibration and gas check."""

from enum import IntEnum
from typing import TYPE_CHECKING

from pytest_gasdev.sim.variation import Variation

if TYPE_CHECKING:
    from pytest_gasdev.sim.ir700.unit import Ir700

_LOGGED_ZERO, _LOGGED_CALIBRATION = 1, 2


class Mode(IntEnum):
    RUN = 0x0001
    ZERO = 0x0004
    PENDING = 0x0008
    APPLY_GAS = 0x0010
    COMPLETE = 0x0020
    STARTUP = 0x0040
    GAS_CHECK = 0x0200
    ZERO_CAL = 0x0400


class Modes:
    def __init__(self, unit: "Ir700", variation: Variation) -> None:
        self.mode = Mode.RUN
        zero_time = variation.between(20, 15, 28)
        self.durations = {
            Mode.STARTUP: variation.timer(15),
            Mode.ZERO: zero_time,
            Mode.ZERO_CAL: zero_time,
            Mode.PENDING: variation.between(25, 24, 29),
            Mode.APPLY_GAS: variation.timer(600),
            Mode.GAS_CHECK: variation.timer(600),
        }
        self.timer = unit.clock.timer(on_expiry=self.time_up)
        self.zero_limit = 0.25 * unit.sensor.range
        self.ratio_limits = (0.5, 2.0)  # of the gas seen to the calibration level
        self.gas_present = 0.1 * unit.sensor.range  # a little above clean air
        self.failures: set[str] = set()  # faults that stand until the next mode command
        self._unit = unit
        self._new_zero: float | None = None  # kept back so that an abort changes nothing
        self._gas_seen = False

    def command(self, mode: Mode) -> None:
        """Drop whatever is under way."""
        self.failures.clear()
        self._new_zero, self._gas_seen = None, False
        self.enter(mode)

    def enter(self, mode: Mode) -> None:
        self.mode = mode
        self.timer.stop()
        if mode in self.durations:
            self.timer.start(self.durations[mode])

    def fail(self, fault: str) -> None:
        self.failures.add(fault)
        self.enter(Mode.RUN)

    def calibration_level(self) -> float:
        return self._unit.sensor.range * self._unit.settings["calibration_level"] / 100

    def follow_gas(self) -> None:
        signal = self._unit.sensor.signal
        if self.mode is Mode.APPLY_GAS:
            if signal > max(self.gas_present, self.calibration_level() / 2):
                self.enter(Mode.PENDING)
        elif self.mode in (Mode.COMPLETE, Mode.GAS_CHECK):
            if signal > self.gas_present:
                self._gas_seen = True
            elif self._gas_seen or self.mode is Mode.COMPLETE:
                self.enter(Mode.RUN)

    def time_up(self) -> None:
        match self.mode:
            case Mode.ZERO | Mode.ZERO_CAL:
                self.finish_zero()
            case Mode.PENDING:
                self.finish_calibration()
            case Mode.APPLY_GAS:
                self.fail("failed_to_calibrate")
            case Mode.GAS_CHECK:
                self.fail("gas_check_timeout")
            case _:
                self.enter(Mode.RUN)

    def finish_zero(self) -> None:
        signal = self._unit.sensor.signal
        if abs(signal) > self.zero_limit:
            self.fail("failed_to_zero")
        elif self.mode is Mode.ZERO_CAL:
            self._new_zero = signal
            self.enter(Mode.APPLY_GAS)
        else:
            self.store_zero(signal)
            self.enter(Mode.RUN)

    def finish_calibration(self) -> None:
        sensor, level = self._unit.sensor, self.calibration_level()
        zero = sensor.zero if self._new_zero is None else self._new_zero
        low, high = self.ratio_limits
        if not low <= (sensor.signal - zero) / level <= high:
            self.fail("failed_to_calibrate")
            return
        if self._new_zero is not None:
            self.store_zero(zero)
        sensor.take_span(level)
        self._unit.events.record("calibration", _LOGGED_CALIBRATION)
        self.enter(Mode.COMPLETE)

    def store_zero(self, signal: float) -> None:
        self._unit.sensor.zero = signal
        self._unit.events.record("calibration", _LOGGED_ZERO)
