"""One line of the benchmark's results."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    measured: float
    beside: float
    unit: str
    # The ratio's target, where it has one.
    most: float | None = None
    least: float = 0.0
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.measured / self.beside

    @property
    def missed(self) -> bool:
        return self.most is not None and not self.least <= self.ratio <= self.most

    def __str__(self) -> str:
        target = f"{self.least:g} to {self.most:g}" if self.least else f"at most {self.most}"
        verdict = "" if self.most is None else f"{'MISSED' if self.missed else 'met'} ({target})"
        amounts = f"{self.measured:.5g} / {self.beside:.5g} {self.unit}"
        return f"{self.name:<52} {self.ratio:6.3f}  {amounts:<25} {verdict} {self.note}".rstrip()
