"""What the suites make of each defect, and which checks no defect makes fail."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

from pytest_gasdev.bench.capabilities import CAPABILITIES
from pytest_gasdev.bench.plan import DEFAULT_PLAN, load_plan
from pytest_gasdev.bench.session import LONG_WAIT, effects_of
from pytest_gasdev.sim.defects import Defect

from .collecting import Step, steps_for
from .running import Bench, Outcome

NO_RIG = "no rig"
NARROWER = ("regression", "readonly", NO_RIG)


@dataclass
class Finding:
    defect: str
    # The first failure of the conformance plan, in its order.
    first: Outcome | None = None
    names_its_clause: bool = False
    # Bench errors before it, and why the run stopped if it did.
    troubles: list[str] = field(default_factory=list)
    # What the run said that it could not put back, and what the simulator shows to differ.
    unrestored: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    failing: list[str] = field(default_factory=list)
    plans: list[str] = field(default_factory=list)

    @property
    def proven(self) -> bool:
        return self.names_its_clause and bool(self.unrestored or not self.changed)


def family_of(model: str) -> str:
    return model.partition(":")[0]


def steps_of(defect: Defect, plan: str = DEFAULT_PLAN) -> Sequence[Step]:
    return steps_for(family_of(defect.model), defect.interface, plan)


def _bench(defect: Defect, plan: str = DEFAULT_PLAN, *, both_ports: bool = False) -> Bench:
    interface = None if both_ports or defect.needs_both_ports else defect.interface
    return Bench(defect.model, interface, defect=defect.id, plan=plan)


def first_failure(defect: Defect) -> Finding:
    """One run of the whole plan on one unit, up to its first failure."""
    finding, bench = Finding(defect.id), _bench(defect)
    for step in steps_of(defect):
        if bench.stopped:
            finding.troubles.append(f"stopped: {bench.stopped}")
            break
        outcome = bench.run(step)
        if outcome.result == "error":
            finding.troubles.append(f"{outcome.check}: {outcome.message}")
        if outcome.result == "failed":
            finding.first, finding.failing = outcome, [outcome.check]
            finding.names_its_clause = outcome.clause in defect.clauses
            break
    finding.unrestored, finding.changed = bench.end()
    return finding


def failures(defect: Defect, steps: Iterable[Step], plan: str = DEFAULT_PLAN) -> Iterator[Step]:
    """After each failure the unit is a fresh one, so that none is the echo of another."""
    bench = None
    for step in steps:
        both_ports = {"hart", "modbus"} <= step.check.needs
        if bench is None or bench.stopped or both_ports:
            bench = _bench(defect, plan, both_ports=both_ports)
        if not bench.stopped and bench.run(step, restore_if_failed=False).result == "failed":
            bench = None
            yield step


def _subject(clause: str) -> str:
    """A clause's key, or for one of a command or register only the number."""
    key = clause.rpartition("/")[2]
    return number if (number := key.partition(".")[0]).isdecimal() else key


def _is_about(step: Step, defect: Defect) -> bool:
    return not set(defect.clauses).isdisjoint(step.check.planned.clauses)


def _is_near(step: Step, defect: Defect) -> bool:
    subjects = set(map(_subject, defect.clauses))
    return not subjects.isdisjoint(map(_subject, step.check.planned.clauses))


@cache
def _selector(name: str) -> Callable[[Step], bool]:
    """On the real clock, with no operator and with every permission."""
    if name == NO_RIG:
        return lambda step: step.check.needs.isdisjoint(CAPABILITIES)
    plan = load_plan(name)
    return lambda step: (
        plan.includes(step.id)
        and effects_of(step.check.needs) <= plan.effects
        and (plan.long_waits or LONG_WAIT not in step.check.needs)
    )


def add_plans(finding: Finding, defect: Defect) -> None:
    """Which narrower plans catch it. Only checks of its clause, command or register are tried."""
    steps = [
        step for step in steps_of(defect) if _is_near(step, defect) or step.id in finding.failing
    ]
    tried = set(finding.failing)
    for name in NARROWER:
        selected = [step for step in steps if _selector(name)(step)]
        if not any(step.id in finding.failing for step in selected):
            untried = [step for step in selected if step.id not in tried]
            found = next(failures(defect, untried), None)
            tried |= {step.id for step in untried[: untried.index(found) if found else None]}
            if found is None:
                continue
            finding.failing.append(found.id)
        finding.plans.append(name)


def add_plan(finding: Finding, defect: Defect, plan: str) -> None:
    """For a short plan with checks of its own, which is run whole."""
    if found := next(failures(defect, steps_of(defect, plan), plan), None):
        finding.plans.append(plan)
        finding.failing.append(found.id)


def unfailed(
    steps: Sequence[Step], defects: Sequence[Defect], findings: Mapping[str, Finding]
) -> Iterator[Step]:
    """The checks that none of these defects makes fail. Those that one does go in its finding."""
    failed = {check for defect in defects for check in findings[defect.id].failing}
    for step in steps:
        if step.id in failed:
            continue
        # Status bits and the tables of other commands are too many to try on every check.
        likely = [d for d in defects if _is_near(step, d) or d.kind in ("logic", "layout", "timer")]
        likely.sort(key=lambda d: (not _is_about(step, d), not _is_near(step, d)))
        if killer := next((d for d in likely if any(failures(d, [step]))), None):
            findings[killer.id].failing.append(step.id)
        else:
            yield step
