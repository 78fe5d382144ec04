"""One run of one unit, judged. This is what record.json holds."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from pytest_gasdev.results.checks import WORST_FIRST, CheckResult, check_results
from pytest_gasdev.results.events import (
    CheckEnded,
    CheckOutcome,
    Curve,
    Event,
    Frozen,
    Reading,
    RunBegan,
    RunEnded,
    UnitIdentified,
)
from pytest_gasdev.results.matrix import ClauseResult, clause_matrix
from pytest_gasdev.results.text import counted, first_line, one_line
from pytest_gasdev.results.waivers import WaiverResult, apply_waivers

Verdict = Literal["PASS", "FAIL", "INCOMPLETE"]


class Unit(Frozen):
    device: str  # its name in the bench file
    model: str
    serial: str | None  # None if the run ended before the unit answered
    firmware: str | None
    details: dict[str, str]


class Bench(Frozen):
    station: str
    tool_version: str
    allowed: tuple[str, ...]
    ports: dict[str, str]
    rig: dict[str, str]
    simulator_options: tuple[str, ...] = ()


class Record(Frozen):
    """One run of one gas detector, as written by pytest-gasdev."""

    format: Literal[1] = 1
    verdict: Verdict
    reasons: tuple[str, ...]  # why the verdict is not PASS
    gaps: tuple[str, ...]  # those reasons that are not failures
    all_failures_waived: bool
    simulated: bool
    operator: str
    label: str  # the serial number as scanned or typed
    plan: str
    plan_version: str
    partial: str | None
    clauses_verified: int
    clauses_applicable: int
    began: datetime
    ended: datetime  # of a run that never ended, the last sign of life
    station_seconds: float
    unit: Unit
    bench: Bench
    stopped: str | None
    unrestored: tuple[str, ...]
    lasting_changes: tuple[str, ...]
    noise: dict[str, int]
    readings: tuple[Reading, ...]
    waivers: tuple[WaiverResult, ...]
    curves: tuple[Curve, ...]
    checks: tuple[CheckResult, ...]
    clauses: tuple[ClauseResult, ...]

    @property
    def headline(self) -> str:
        return "  ".join([self.verdict, *self.qualifiers])

    @property
    def qualifiers(self) -> list[str]:
        """What must stand beside the verdict."""
        waived = "all failures waived" + (", but incomplete" if self.gaps else "")
        # A production plan judges by its own limits, so its steps say more than the clauses do.
        steps = [c.outcome for c in self.checks if c.required and c.outcome != "not_applicable"]
        parts = [
            waived if self.all_failures_waived else "",
            f"{steps.count('passed')} of {len(steps)} required steps passed" if steps else "",
            f"{self.clauses_verified} of {self.clauses_applicable} clauses verified",
            "SIMULATED" if self.simulated else "",
            f"partial ({one_line(self.partial)})" if self.partial else "",
        ]
        return list(filter(None, parts))

    @property
    def unit_label(self) -> str:
        unit = self.unit
        name = unit.model if unit.device == unit.model else f"{unit.device}: {unit.model}"
        serial = "not identified" if unit.serial is None else f"serial {unit.serial}"
        return one_line(f"{name}, {serial}{' (SIMULATED)' if self.simulated else ''}")

    @property
    def tally(self) -> str:
        counts = Counter(check.outcome for check in self.checks)
        parts = [f"{counts[o]} {o.replace('_', ' ')}" for o in WORST_FIRST if counts[o]]
        return ", ".join(parts) or "none"

    def with_outcome(self, outcome: CheckOutcome) -> list[CheckResult]:
        return [check for check in self.checks if check.outcome == outcome]

    def by_reason(self, outcome: CheckOutcome) -> list[tuple[str, list[CheckResult]]]:
        """The checks with this outcome, grouped by their message, commonest first."""
        groups: dict[str, list[CheckResult]] = {}
        for check in self.with_outcome(outcome):
            groups.setdefault(first_line(check.message) or "no reason given", []).append(check)
        return sorted(groups.items(), key=lambda group: -len(group[1]))


def build_record(events: Sequence[Event]) -> Record:
    """Judge the events of one journal."""
    began = next(event for event in events if isinstance(event, RunBegan))
    identity = next((e for e in reversed(events) if isinstance(e, UnitIdentified)), None)
    ended = next((e for e in reversed(events) if isinstance(e, RunEnded)), None)
    # The run's own date counts, so that a report rebuilt later says the same.
    waivers, checks = apply_waivers(
        began.waivers, check_results(began.checks, events), began.at.date()
    )
    clauses = clause_matrix(began.clauses, checks)
    failures = sum(check.outcome == "failed" for check in checks)
    waived = sum(check.waiver is not None for check in checks)
    failed = f"{counted(failures, 'check')} failed" + (f", {waived} waived" if waived else "")
    gaps = _gaps(checks, ended)
    return Record(
        verdict="FAIL" if failures else "INCOMPLETE" if gaps else "PASS",
        reasons=(failed, *gaps) if failures else tuple(gaps),
        gaps=tuple(gaps),
        all_failures_waived=0 < failures == waived,
        simulated=began.simulated,
        operator=began.operator,
        label=began.label,
        plan=began.plan,
        plan_version=began.plan_version,
        partial=began.partial,
        clauses_verified=sum(clause.status == "verified" for clause in clauses),
        clauses_applicable=sum(clause.status != "not_applicable" for clause in clauses),
        began=began.at,
        ended=next(e.at for e in reversed(events) if not isinstance(e, UnitIdentified)),
        station_seconds=ended.station_seconds if ended else sum(c.station_seconds for c in checks),
        unit=Unit(
            device=began.device,
            model=began.model,
            serial=identity.serial if identity else None,
            firmware=identity.firmware if identity else None,
            details=identity.details if identity else {},
        ),
        bench=Bench.model_validate(
            vars(began) | {"rig": began.rig | (identity.rig if identity else {})}
        ),
        stopped=ended.stopped if ended else None,
        unrestored=ended.unrestored if ended else (),
        lasting_changes=ended.lasting_changes if ended else (),
        noise=ended.noise if ended else {},
        readings=tuple(dict.fromkeys(reading for check in checks for reading in check.readings)),
        waivers=tuple(waivers),
        curves=tuple(curve for e in events if isinstance(e, CheckEnded) for curve in e.curves),
        checks=tuple(checks),
        clauses=tuple(clauses),
    )


def _gaps(checks: Sequence[CheckResult], ended: RunEnded | None) -> list[str]:
    """Everything that keeps a run with no failure from being a PASS."""
    gaps = []
    if ended is None:
        gaps.append("the run never ended, so the unit may not be as found: run `gasdev restore`")
    else:
        if ended.stopped is not None:
            gaps.append(f"the run was cut short: {ended.stopped}")
        gaps += [f"not restored: {item}" for item in ended.unrestored]

    kinds = Counter(check.cut_off or check.outcome for check in checks)
    required = sum(c.required and c.outcome == "not_run" and not c.cut_off for c in checks)
    for count, noun, fate in (
        (kinds["error"], "check", "ended in a bench error"),
        (kinds["interrupted"], "check", "did not finish"),
        (kinds["never_began"], "check", "never began"),
        (required, "required check", "did not run"),
    ):
        if count:
            gaps.append(f"{counted(count, noun)} {fate}")
    if not (kinds["passed"] or kinds["failed"]):
        gaps.append("no check passed")
    return gaps
