"""Made-up runs."""

import math
import subprocess
import sys
from datetime import UTC, datetime, timedelta

from pytest_gasdev.results.events import (
    CheckBegan,
    CheckEnded,
    ClauseEntry,
    Curve,
    Finding,
    Measurement,
    PlannedCheck,
    RunBegan,
    RunEnded,
    UnitIdentified,
    Waiver,
)
from pytest_gasdev.results.journal import Journal, new_run_folder
from pytest_gasdev.results.publish import publish

AT = datetime(2026, 3, 2, 9, 30, tzinfo=UTC)


def clause(name, **fields):
    defaults = {"interface": "hart", "document": "HART specification", "section": "11.2"}
    return ClauseEntry(id=name, text=f"statement {name}", **defaults | fields)


def planned(name, *clauses, **fields):
    defaults = {"title": f"Check {name}", "suite": "Timeouts", "group": "HART command 131"}
    return PlannedCheck(id=name, clauses=clauses, **defaults | fields)


def began(*checks, **fields):
    names = dict.fromkeys(name for check in checks for name in check.clauses)
    defaults = {
        "at": AT,
        "tool_version": "0.1.0",
        "station": "bench-1",
        "device": "slot1",
        "model": "xgardiq",
        "simulated": False,
        "plan": "conformance",
        "clauses": [clause(name) for name in names],
    }
    return RunBegan(checks=checks, **defaults | fields)


def identified(serial="A100", **fields):
    return UnitIdentified(serial=serial, firmware="1.07", **fields)


def started(name):
    return CheckBegan(id=name, at=AT + timedelta(seconds=1))


def ran(name, outcome="passed", **fields):
    at = AT + timedelta(seconds=2)
    return [started(name), CheckEnded(id=name, at=at, outcome=outcome, **fields)]


def finding(clause=None):
    return Finding(
        clause=clause,
        citation="XgardIQ HART 11.2",
        subject="on delay 301 s",
        expected="code 2",
        got="code 0",
    )


def ended(**fields):
    return RunEnded(at=AT + timedelta(seconds=3), station_seconds=12.5, **fields)


def one_check(outcome="passed", serial="A100", **fields):
    return [began(planned("a", "x")), identified(serial), *ran("a", outcome, **fields), ended()]


def write_run(out, events, secrets=()):
    folder = new_run_folder(out, events[0].device, events[0].at)
    journal = Journal(folder, secrets)
    for event in events:
        journal.write(event)
    journal.close()
    return folder


def published(out, events):
    folder = write_run(out, events)
    publish([folder], None)
    return folder


def run_of(checks, serial="A100", **fields):
    """`checks` maps each id to its outcome, or to the fields of its end."""
    events = [began(*(planned(name, name) for name in checks), **fields)]
    events += [identified(serial)] if serial else []
    for name, end in checks.items():
        events += ran(name, end) if isinstance(end, str) else ran(name, **end)
    return [*events, ended()]


def measured(value, low=None, high=None, name="span", **fields):
    return Measurement(name=name, value=value, low=low, high=high, **fields)


def waiver(check="a", days=0, reason="FW-212"):
    return Waiver(check=check, reason=reason, expires=AT.date() + timedelta(days=days))


def response(name="gas response", top=50):
    points = [(t, top * (1 - math.exp(-t / 6))) for t in range(41)]
    return Curve(name=name, unit="%LEL", points=points)


def gasdev(*arguments, cwd):
    command = [sys.executable, "-m", "pytest_gasdev", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, encoding="utf-8", timeout=120)
