"""A gas alarm: thresholds, delays and latch."""

from pytest_gasdev.sim.timers import Clock
from pytest_gasdev.sim.xgardiq.settings import AlarmSettings


class Alarm:
    def __init__(self, clock: Clock, settings: AlarmSettings, pace: float) -> None:
        self.settings = settings
        self.pace = pace  # real seconds to one of the unit's
        self.active = False
        self.latched = False  # held on after the gas has gone
        self.delay = clock.timer(on_expiry=self.switch)

    @property
    def raised(self) -> bool:
        return self.active or self.latched

    def is_reached(self, level: float) -> bool:
        return level >= self.settings.on if self.settings.rising else level <= self.settings.on

    def is_clear(self, level: float) -> bool:
        off = self.settings.off
        # Modbus accepts thresholds in either order; the on threshold then decides alone.
        return not self.is_reached(level) and (level < off if self.settings.rising else level > off)

    def update(self, level: float) -> None:
        if not self.settings.latching:
            self.latched = False
        if not (self.is_clear(level) if self.active else self.is_reached(level)):
            self.delay.stop()
        elif not (seconds := self.delay_seconds()):
            self.switch()
        elif not self.delay.running:
            self.delay.start(seconds * self.pace)

    def delay_seconds(self) -> float:
        return self.settings.off_delay if self.active else self.settings.on_delay

    def switch(self) -> None:
        self.delay.stop()
        self.active = not self.active
        self.latched = not self.active and bool(self.settings.latching)

    def acknowledge(self) -> None:
        self.latched = False

    def reset(self) -> None:
        self.delay.stop()
        self.active = self.latched = False
