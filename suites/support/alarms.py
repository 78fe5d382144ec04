"""Setting the alarms up, and taking the level to where a check wants it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from pytest_gasdev.bench import procedures
from pytest_gasdev.bench.rig import Rig
from pytest_gasdev.checking import Case, expect
from pytest_gasdev.devices.detector import Alarm, Detector
from pytest_gasdev.errors import BenchError, Deviation, NotRun
from pytest_gasdev.profiles.common import Profile

from . import timing
from .causes import NOTICES, healthy

# Levels are fractions of the output range. Alarm 1 is the lowest, as a unit may insist.
_THRESHOLDS = {1: 0.3, 2: 0.5, 3: 0.7}
HYSTERESIS = 0.08
_OUT_OF_THE_WAY = 0.95


@dataclass(frozen=True)
class Trial:
    number: int
    rising: bool
    by_gas: bool


def trials(title: str, *, falling: bool = False, gas: bool = True) -> Any:
    """Cases for each alarm, in each way that the profile lets it be driven."""

    def cases(profile: Profile) -> Iterator[Case]:
        clauses = profile.all_clauses
        directions = (True, False) if falling and "alarm.falling" in clauses else (True,)
        by_output = "fixed_current.alarms" in clauses
        drives = [True] * (gas or not by_output) + [False] * by_output
        for number in range(1, int(profile.figures.get("alarms", 0)) + 1):
            for rising in directions:
                for by_gas in drives:
                    direction, drive = (
                        "rising" if rising else "falling",
                        "gas" if by_gas else "test current",
                    )
                    extra = ["alarm.falling"] * (not rising) + ["fixed_current.alarms"] * (
                        not by_gas
                    )
                    yield Case(
                        f"{number}-{direction}-{drive.replace(' ', '_')}",
                        Trial(number, rising, by_gas),
                        f"Alarm {number}, {direction}, by {drive}: {title}",
                        clauses=[],
                        needs=["config", "outputs", *["gas"] * by_gas],
                        also=[*extra, f"status.alarm_{number}"],
                    )

    return cases


class Stage(ABC):
    """One alarm under test. `past` is how far beyond the on threshold, toward alarm, a level is."""

    # The smallest step past a threshold that can be made with certainty.
    step: float

    def __init__(self, trial: Trial, detector: Detector, rig: Rig) -> None:
        self.number = trial.number
        self._detector, self._rig = detector, rig
        self._sign = 1 if trial.rising else -1
        self._full = detector.output_range()
        self._on = _THRESHOLDS[trial.number]
        self.before = healthy(detector)

    def arm(self, **options: Any) -> None:
        """Start well short of the threshold, with the alarm off."""
        self.go(-0.2)
        off = self._on - self._sign * HYSTERESIS
        alarm = Alarm(self._on * self._full, off * self._full, rising=self._sign > 0)
        set_alarms(self._detector, self.number, replace(alarm, **options))
        self._rig.clock.sleep(NOTICES + alarm.off_delay + options.get("off_delay", 0))
        if "alarm.latching" in self._detector.profile.all_clauses:
            self._detector.acknowledge()
        self.expect(False, "well short of its threshold", None if alarm.rising else "alarm.falling")

    def level(self, past: float) -> float:
        return (self._on + self._sign * past) * self._full

    def active(self) -> bool:
        return self._detector.in_alarm(self.number)

    def expect(self, on: bool, when: str, clause: str | None = None) -> None:
        self._rig.clock.sleep(1)
        subject = f"alarm {self.number} (on at {self.level(0):.4g}) {when}"
        expect(subject, "on" if self.active() else "off", "on" if on else "off", clause)

    @abstractmethod
    def go(self, past: float) -> None:
        """Return once the level is there, and the unit has had time to notice."""

    @abstractmethod
    def cross(self, threshold: float, past: float) -> tuple[float, float]:
        """Head for `past`. Returns when `threshold` was crossed, as `timing.started` does."""


class ByOutput(Stage):
    step = 0.004

    def go(self, past: float) -> None:
        self._fix(past)
        self._rig.clock.sleep(NOTICES)

    def cross(self, threshold: float, past: float) -> tuple[float, float]:
        return timing.started(self._rig, lambda: self._fix(past))

    def _fix(self, past: float) -> None:
        self._detector.fix_current(4 + 16 * self.level(past) / self._full, with_alarms=True)


class ByGas(Stage):
    """An alarm follows the reading, so the gas is steered until the reading is right."""

    def __init__(self, trial: Trial, detector: Detector, rig: Rig) -> None:
        super().__init__(trial, detector, rig)
        if not rig.gas.adjustable:
            raise NotRun("needs gas of any concentration, and the rig has fixed cylinders")
        if self._full < detector.sensor_range() / 2:
            raise NotRun("the output range is too narrow a part of the sensor's to steer gas in")
        self.step = 0.01 * detector.sensor_range() / self._full
        self._error = 0.0

    def go(self, past: float) -> None:
        wanted = self.level(past)
        self._rig.gas.apply(max(wanted - self._error, 0.0))
        procedures.soak(self._detector, self._rig)
        miss = mean_reading(self._detector, self._rig) - wanted
        self._error += miss
        if abs(miss) > 0.2 * self._full:
            got = f"{wanted + miss:.4g}"
            raise Deviation("gas level", f"about {wanted:.4g}", got, "output.follows_gas")
        if abs(past) < 0.15 and abs(miss) > 0.6 * self.step * self._full:
            raise BenchError(f"the gas could not be held at a reading of {wanted:.4g}")

    def approach(self) -> None:
        """Learn the sensor's error close to the threshold, from the safe side."""
        self.go(-0.15)
        self._error *= self.level(0) / self.level(-0.15)

    def arm(self, **options: Any) -> None:
        super().arm(**options)
        self.approach()

    def cross(self, threshold: float, past: float) -> tuple[float, float]:
        start, line = self._rig.clock.now(), self.level(threshold)
        upward = self.level(past) > line
        self._rig.gas.apply(self.level(past))
        span = self._rig.clock.time_until(
            lambda: (self._detector.gas_level() > line) == upward,
            within=procedures.LONGEST_GAS_RESPONSE,
            step=0.25,
            since=start,
        )
        if not span.happened:
            raise BenchError(f"the gas reading did not cross {line:.4g}")
        return start + span.earliest, span.latest - span.earliest


def stage_for(trial: Trial, detector: Detector, rig: Rig) -> Stage:
    return (ByGas if trial.by_gas else ByOutput)(trial, detector, rig)


def mean_reading(detector: Detector, rig: Rig) -> float:
    readings = []
    for _look in range(4):
        readings.append(detector.gas_level())
        rig.clock.sleep(1)
    return sum(readings) / len(readings)


def set_alarms(detector: Detector, number: int, alarm: Alarm) -> None:
    """Set one alarm, and give the others plain settings that keep the thresholds in order."""
    full = detector.output_range()
    wanted = {}
    for other in range(1, int(detector.profile.figure("alarms")) + 1):
        on = min(alarm.on / full + 0.2 * (other - number), _OUT_OF_THE_WAY)
        on = max(on, 0.02 * other) if alarm.rising else _OUT_OF_THE_WAY
        wanted[other] = alarm if other == number else Alarm(on * full, 0.9 * on * full)
    going_up = [n for n in reversed(wanted) if wanted[n].on > detector.alarm(n).on]
    for n in [*going_up, *(n for n in wanted if n not in going_up)]:
        detector.set_alarm(n, wanted[n])
