"""How one good unit differs from the next."""

import random
from typing import TypeVar

T = TypeVar("T")

# A little under the 1.5 % promised, to leave room for rounding to whole seconds.
TIMER_SPREAD = 0.014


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
        return seconds * self.between(1.0, 1 - TIMER_SPREAD, 1 + TIMER_SPREAD)
