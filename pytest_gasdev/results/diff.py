"""What changed between two runs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

from pytest_gasdev.results.checks import CheckResult, by_name
from pytest_gasdev.results.events import Measurement
from pytest_gasdev.results.record import Record
from pytest_gasdev.results.text import amount, first_line, limits_text


class Kind(Enum):
    NEW_FAILURE = "New failures"
    LOST = "Checks that no longer run"
    DRIFT = "Measurements that drifted"
    READING = "Changed readings of an erratum"
    WAIVED = "Waived failures"
    STILL_FAILING = "Still failing"
    MOVED = "Measurements without limits that moved"
    FIXED = "Fixed"
    GAINED = "Checks that now run, and pass"


REGRESSIONS = frozenset({Kind.NEW_FAILURE, Kind.LOST, Kind.DRIFT, Kind.READING})


@dataclass(frozen=True)
class Change:
    kind: Kind
    subject: str
    detail: str = ""


def compare(old: Record, new: Record, drift_percent: float) -> list[Change]:
    before = {check.id: check for check in old.checks}
    after = {check.id: check for check in new.checks}
    changes = []
    for check_id in before | after:
        was, now = before.get(check_id), after.get(check_id)
        if change := _outcome_change(check_id, was, now):
            changes.append(change)
        if was and now and was.outcome == now.outcome == "passed":
            changes += _drifts(was, now, drift_percent)
    return [*changes, *_reading_changes(old, new)]


def _outcome_change(
    check_id: str, was: CheckResult | None, now: CheckResult | None
) -> Change | None:
    earlier = was.outcome if was else None
    if now and now.outcome == "failed":
        # A known failure must not hide a new one in the same check.
        known = was is not None and earlier == "failed" and _clause(was) == _clause(now)
        kind = Kind.WAIVED if now.waiver else Kind.STILL_FAILING if known else Kind.NEW_FAILURE
        return Change(kind, check_id, now.explanation)
    if now and now.outcome == "passed":
        kind = Kind.FIXED if earlier == "failed" else Kind.GAINED
        return None if earlier == "passed" else Change(kind, check_id)
    if earlier not in ("passed", "failed"):
        return None
    fate = f"{now.outcome.replace('_', ' ')}: {first_line(now.message)}" if now else "left out"
    return Change(Kind.LOST, check_id, f"{earlier} before, now {fate}")


def _clause(check: CheckResult) -> str | None:
    return check.finding.clause if check.finding else None


def _drifts(was: CheckResult, now: CheckResult, percent: float) -> Iterator[Change]:
    before = by_name(was.measurements)
    for name, new in by_name(now.measurements).items():
        old = before.get(name)
        if old is None or old.unit != new.unit:
            continue
        move, scale = _move_and_scale(old, new)
        if move > scale * percent / 100 and not math.isclose(old.value, new.value):
            limits = limits_text(new)
            detail = f"{name}: {amount(old.value, old.unit)} before, now "
            detail += amount(new.value, new.unit) + (limits and f" ({limits})")
            yield Change(Kind.DRIFT if limits else Kind.MOVED, now.id, detail)


def _move_and_scale(old: Measurement, new: Measurement) -> tuple[float, float]:
    move = new.value - old.value
    if new.low is None or new.high is None:
        limit = new.high if new.low is None else new.low
        return abs(move), max(abs(old.value), abs(limit or 0.0))
    if old.low is not None and old.high is not None:
        # Limits follow the stimulus, such as a new cylinder. Moving with them is no drift.
        relative = move - (new.low + new.high - old.low - old.high) / 2
        move = min(move, relative, key=abs)
    return abs(move), new.high - new.low


def _reading_changes(old: Record, new: Record) -> Iterator[Change]:
    before, after = _shown(old), _shown(new)
    for key, shown in after.items():
        if key in before and before[key] != shown:
            was, now = (" and ".join(sorted(texts)) for texts in (before[key], shown))
            yield Change(Kind.READING, f"{key[1]}: {key[2]}", f"{was} before, now {now}")


def _shown(record: Record) -> dict[tuple[str, str, str], set[str]]:
    shown: dict[tuple[str, str, str], set[str]] = {}
    for reading in record.readings:
        key = reading.ruling, reading.section, reading.question
        shown.setdefault(key, set()).add(reading.shown)
    return shown
