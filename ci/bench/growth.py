"""Whether time and memory grow faster than the work."""

import json
import shutil
import subprocess
import sys
from collections.abc import Iterator
from statistics import median

from pytest_gasdev.results.stored import RECORD_NAME

from .figure import Figure
from .peak import megabytes
from .workshop import Spoilt, Workshop

_MODEL = "ir700"
_SLOTS = 2


def many_checks(shop: Workshop) -> Iterator[Figure]:
    """Ten times the checks, beside the usual number."""
    plan = "readonly" if shop.quick else "conformance"
    run = "run", f"--sim={_MODEL}", f"--plan={plan}", "--no-html"
    usual, tenfold = shop.gasdev(*run), shop.gasdev(*run, "--", "-p", "ci.bench.tenfold")
    if tenfold.tests != 10 * usual.tests:
        raise Spoilt(f"{tenfold.tests} checks are not ten times {usual.tests}")
    name = f"{tenfold.tests} checks / {usual.tests}"
    yield Figure(f"{name}: wall time", tenfold.seconds, usual.seconds, "s", 11.0)
    yield Figure(f"{name}: peak memory", tenfold.megabytes, usual.megabytes, "MB")


def many_records(shop: Workshop) -> Iterator[Figure]:
    """A summary over 10,000 records, beside one over 1,000."""
    first, top, few = shop.folder(), shop.folder(), shop.size(1000, 3)
    shop.gasdev("run", f"--sim={_MODEL}", "--plan=eol", "--no-html", f"--out={first}")
    text = next(first.glob(f"*/{RECORD_NAME}")).read_text(encoding="utf-8")
    serial = json.dumps(json.loads(text)["unit"]["serial"])
    for number in range(10 * few):
        folder = top / str(number // few) / str(number)
        folder.mkdir(parents=True)
        (folder / RECORD_NAME).write_text(text.replace(serial, f'"{number}"'), encoding="utf-8")
    small, large = (shop.gasdev("summary", str(folder)) for folder in (top / "0", top))
    shutil.rmtree(top)
    if f"{10 * few} records read, 0 skipped" not in large.output:
        raise Spoilt(f"the summary left records out:\n{large.output[-300:]}")
    name = f"{10 * few} records / {few}"
    yield Figure(f"{name}: wall time", large.seconds, small.seconds, "s", 11.0)
    yield Figure(f"{name}: peak memory", large.megabytes, small.megabytes, "MB")


def many_units(shop: Workshop) -> Iterator[Figure]:
    """Station mode's memory at the end of 200 units, beside that near the start."""
    count, folder = shop.size(200, 3), shop.folder()
    lines = "".join(f"unit{1 + n % _SLOTS} {n}\n" for n in range(count))
    memory: list[float] = []
    with (
        shop.served(_MODEL, count=_SLOTS, virtual=True) as bench,
        subprocess.Popen(
            [sys.executable, "-m", "pytest_gasdev", "station", f"--bench={bench}"],
            cwd=folder,
            env=shop.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
        ) as station,
    ):
        assert station.stdin is not None
        assert station.stdout is not None
        station.stdin.write(lines)
        station.stdin.flush()
        for _ in range(count):
            if "PASS" not in (verdict := station.stdout.readline()):
                station.terminate()
                raise Spoilt(f"the station said: {verdict}")
            memory.append(megabytes("VmRSS", station.pid))
        station.communicate()
    shutil.rmtree(folder)
    tenth = max(count // 10, 1)
    early, late = median(memory[tenth : 2 * tenth]), median(memory[-tenth:])
    yield Figure(f"the last tenth of {count} units / the second tenth", late, early, "MB", 1.05)
