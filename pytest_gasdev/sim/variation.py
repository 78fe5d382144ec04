"""How one good unit differs from the next."""

import random
from typing import TypeVar

T = TypeVar("T")

# Just within the default tolerance of 2 % or 2 s, whichever is larger.
TIMER_SPREAD, LEAST_TIMER_SPREAD = 0.0195, 1.9


class Variation:
    """Seeded choices. Without a seed, every choice is the nominal one, which is given first."""

    def __init__(self, seed: int | None) -> None:
        self._random = None if seed is None else random.Random(seed)

    def pick(self, nominal: T, *others: T) -> T:
        return self._random.choice((nominal, *others)) if self._random else nominal

    def between(self, nominal: float, low: float, high: float) -> float:
        return self._random.uniform(low, high) if self._random else nominal

    def integer(self, nominal: int, low: int, high: int) -> int:
        return self._random.randint(low, high) if self._random else nominal

    def timer(self, seconds: float) -> float:
        return seconds + max(seconds * TIMER_SPREAD, LEAST_TIMER_SPREAD) * self._timer_error()

    def pace(self) -> float:
        """Real seconds to one of the unit's, for times that are configured."""
        return 1 + TIMER_SPREAD * self._timer_error()

    def _timer_error(self) -> float:
        """From -1 to 1, and at one end or the other half of the time."""
        return min(max(self.between(0.0, -2.0, 2.0), -1.0), 1.0)
