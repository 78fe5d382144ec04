"""Lays curves out for an SVG plot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pytest_gasdev.results.events import Curve

WIDTH, HEIGHT = 440, 110
MOST_CURVES = 4
MOST_POINTS = 400
# A unit can send any float. Beyond this, scaling would overflow.
LARGEST_VALUE = 1e100

Points = list[tuple[float, float]]


@dataclass(frozen=True)
class Plot:
    unit: str
    lines: list[tuple[str, str]]  # a name, and the points of a polyline
    x_ticks: list[tuple[float, str]]  # a position, and its label
    y_ticks: list[tuple[float, str]]
    left_out: int
    width: int = WIDTH
    height: int = HEIGHT


def lay_out(curves: Sequence[Curve]) -> Plot | None:
    """The first curves that can share one pair of axes."""
    drawable = [(curve, points) for curve in curves if len(points := _usable(curve)) > 1]
    if not drawable:
        return None
    unit = drawable[0][0].unit
    shown = [(curve, points) for curve, points in drawable if curve.unit == unit][:MOST_CURVES]
    xs = _ticks([x for _, points in shown for x, _ in points], 8)
    ys = _ticks([y for _, points in shown for _, y in points], 5)

    def across(x: float) -> float:
        return round((x - xs[0]) / (xs[-1] - xs[0]) * WIDTH, 1)

    def down(y: float) -> float:
        return round((ys[-1] - y) / (ys[-1] - ys[0]) * HEIGHT, 1)

    return Plot(
        unit=unit,
        lines=[
            (curve.name, " ".join(f"{across(x)},{down(y)}" for x, y in _thinned(points)))
            for curve, points in shown
        ],
        x_ticks=[(across(x), f"{x:g}") for x in xs],
        y_ticks=[(down(y), f"{y:g}") for y in ys],
        left_out=len(curves) - len(shown),
    )


def _usable(curve: Curve) -> Points:
    return [(x, y) for x, y in curve.points if abs(x) < LARGEST_VALUE and abs(y) < LARGEST_VALUE]


def _thinned(points: Points) -> Points:
    """Keeps each stretch's highest and lowest point, so that a spike still shows."""
    size = math.ceil(2 * len(points) / MOST_POINTS)
    kept = {0, len(points) - 1}
    for start in range(0, len(points), size):
        stretch = range(start, min(start + size, len(points)))
        kept |= {pick(stretch, key=lambda index: points[index][1]) for pick in (min, max)}
    return [points[index] for index in sorted(kept)]


def _ticks(values: Sequence[float], most_steps: int) -> list[float]:
    """Round numbers that enclose zero and the values."""
    low, high = min(0.0, *values), max(0.0, *values)
    if high - low < 1e-9:
        low, high = 0.0, 1.0
    rough = (high - low) / most_steps
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next((decade * factor for factor in (1, 2, 5) if decade * factor >= rough), decade * 10)
    return [step * n for n in range(math.floor(low / step), math.ceil(high / step) + 1)]
