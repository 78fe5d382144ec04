"""A gas sensor: first-order lag, zero and span error, and noise."""

import math
from dataclasses import dataclass, field

# As a share of the range: a lag closer than this to its end has arrived.
_SETTLED = 1e-5


@dataclass
class Sensor:
    """Levels are in the sensor's units."""

    range: float
    clean_air: float = 0.0
    t90: float = 10.0
    noise: float = 0.0  # peak
    drift: float = 0.0  # the signal with no gas
    sensitivity: float = 1.0
    zero: float = 0.0  # what zeroing and calibration have stored to cancel those two
    gain: float = 1.0
    applied: float = field(init=False)  # gas at the inlet
    level: float = field(init=False)  # gas that has reached the element

    def __post_init__(self) -> None:
        self.applied = self.level = self.clean_air

    @property
    def moving(self) -> bool:
        return self.level != self.applied

    @property
    def signal(self) -> float:
        return self.level * self.sensitivity + self.drift

    @property
    def reading(self) -> float:
        """Calibrated and free of noise, so it stands still whenever the gas does."""
        return (self.signal - self.zero) * self.gain

    def noisy_reading(self, now: float) -> float:
        """One sample a second, the same however often it is asked for."""
        return self.reading + self.noise * math.sin(int(now) ** 2 % 1009)

    def time_to_move(self, share: float) -> float:
        """Seconds for this share of the range, at the present rate."""
        rate = abs(self.level - self.applied) * math.log(10) / self.t90
        return share * self.range / rate if rate else math.inf

    def advance(self, seconds: float) -> None:
        gap = (self.level - self.applied) * 0.1 ** (seconds / self.t90)
        self.level = self.applied + (gap if abs(gap) > _SETTLED * self.range else 0.0)

    def take_zero(self) -> None:
        self.zero = self.signal

    def take_span(self, level: float) -> None:
        self.gain = level / (self.signal - self.zero)
