"""`gasdev restore`: finish what a killed run left undone."""

import argparse
import sys
from contextlib import closing

from pytest_gasdev import interrupts
from pytest_gasdev.bench.file import load_bench
from pytest_gasdev.bench.plan import DEFAULT_PLAN, load_plan
from pytest_gasdev.bench.session import UnitSession
from pytest_gasdev.cli import EXIT_INCOMPLETE
from pytest_gasdev.errors import BenchError
from pytest_gasdev.results.text import one_line


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bench", metavar="FILE", required=True)
    parser.add_argument(
        "--forget",
        action="store_true",
        help="discard the saved state of the connected units, and leave them as they are",
    )


def run(args: argparse.Namespace) -> int:
    plan = load_plan(DEFAULT_PLAN)
    devices = load_bench(args.bench, restoring=True).devices
    sessions = [UnitSession(name, device, plan) for name, device in devices.items()]
    code = 0
    with interrupts.handled(lambda: None):
        for session in sessions:
            try:
                with closing(session):
                    left = _restore(session, forget=args.forget)
            except BenchError as error:
                left = [str(error)]
            for problem in left:
                print(one_line(f"gasdev: {session.name}: not restored: {problem}"), file=sys.stderr)
                code = EXIT_INCOMPLETE
    return code


def _restore(session: UnitSession, *, forget: bool) -> list[str]:
    session.open_rig(restoring=True)
    # Gas is shut first, whether or not the unit can be reached.
    left = [] if session.guard.why_not("outputs") else session.rig.make_safe(everything=True)
    info = session.connect(rig_is_safe=True)
    name = one_line(f"{session.name} (serial {info.serial})")
    if (state := session.left_over()) is None:
        print(f"{name}: nothing to restore")
    elif forget:
        state.path.unlink()
        print(f"{name}: its saved state is discarded")
    else:
        left += session.finish_left_over(state)
        if not left:
            print(f"{name}: restored to how it was found, and read back")
        for change in session.keeper.lasting_changes:
            print(f"{name}: may have changed for good: {change}")
    others = [other for other in session.waiting_here if other.serial != info.serial]
    return left + [f"serial {other.serial} was on this port; connect it again" for other in others]
