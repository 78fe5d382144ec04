"""Changes to one unit's attributes, tables and methods, found by a path such as alarms.0.delay."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pytest_gasdev.sim.defects.sheet import Change, Sheet

# Twice what a timer is allowed, and no less than a bench can tell.
_TIMER_ERROR, _LEAST_TIMER_ERROR = 0.04, 4.0


def get(unit: Any, path: str) -> Any:
    for step in path.split("."):
        unit = unit[_key(step)] if isinstance(unit, dict | list) else getattr(unit, step)
    return unit


def assign(unit: Any, path: str, value: Any) -> None:
    get(unit, path)  # a path that the simulator no longer has must not pass unnoticed
    parent, _, last = path.rpartition(".")
    owner = get(unit, parent) if parent else unit
    if isinstance(owner, dict | list):
        owner[_key(last)] = value
    else:
        setattr(owner, last, value)


def put(path: str, value: Any) -> Change:
    return lambda unit: assign(unit, path, value)


def alter(path: str, new_from_old: Callable[..., Any]) -> Change:
    return lambda unit: assign(unit, path, new_from_old(get(unit, path)))


def instead(path: str, replacement: Callable[..., Any]) -> Change:
    """Calls go to `replacement(unit, original, *arguments)`."""
    return lambda unit: assign(unit, path, partial(replacement, unit, get(unit, path)))


def skip(path: str) -> Change:
    return put(path, lambda *_, **__: None)


def returns(path: str, new_from_old: Callable[[Any, Any], Any]) -> Change:
    """The method gives `new_from_old(unit, its result)`."""
    return instead(path, lambda unit, run, *a, **k: new_from_old(unit, run(*a, **k)))


def after(path: str, action: Callable[[Any], Any]) -> Change:
    def call(unit: Any, original: Any, *arguments: Any, **options: Any) -> Any:
        result = original(*arguments, **options)
        action(unit)
        return result

    return instead(path, call)


def keeping(path: str, *kept: str) -> Change:
    """The method runs, but leaves these attributes as they were."""

    def call(unit: Any, original: Any, *arguments: Any, **options: Any) -> Any:
        before = [get(unit, name) for name in kept]
        try:
            return original(*arguments, **options)
        finally:
            for name, value in zip(kept, before, strict=True):
                assign(unit, name, value)

    return instead(path, call)


def seeing(path: str, attribute: str, pretend: Callable[..., Any]) -> Change:
    """While the method runs, the attribute has the value `pretend(unit)`."""

    def call(unit: Any, original: Any, *arguments: Any, **options: Any) -> Any:
        real = get(unit, attribute)
        assign(unit, attribute, pretend(unit))
        try:
            return original(*arguments, **options)
        finally:
            assign(unit, attribute, real)

    return instead(path, call)


def not_restarted(timer: str) -> Change:
    return instead(f"{timer}.start", lambda u, start, *a: get(u, timer).running or start(*a))


def outlasts_power(timer: str) -> Change:
    def switch(unit: Any, original: Any, on: bool) -> None:
        if not on:
            deadlines.append(get(unit, timer).deadline)
        original(on)
        if on and deadlines:
            get(unit, timer).deadline = max(deadlines.pop(), unit.now)

    deadlines: list[float] = []
    return instead("switch_power", switch)


def mistimed(
    sheet: Sheet,
    name: str,
    key: str,
    path: str,
    *,
    variant: str = "",
    error: float = _LEAST_TIMER_ERROR,
) -> None:
    """`path` leads to a length in seconds."""
    seconds = get(sheet.unit, path)
    error = max(_TIMER_ERROR * seconds, error)
    for side, wrong in (("short", seconds - error), ("long", seconds + error)):
        text = f"The {name} timer runs for {wrong:g} s, not {seconds:g} s"
        sheet.add("timer", f"{name}-timer-{side}", key, text, put(path, wrong), variant=variant)


def _key(step: str) -> Any:
    return int(step) if step.isdecimal() else step
