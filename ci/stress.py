"""Stop runs at seeded points, and check each time that the unit and the reports are right."""

import argparse
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stops", type=int, default=155, help="default: %(default)s")
    parser.add_argument("--first", type=int, default=0, help="the first stop's seed")
    parser.add_argument("--jobs", type=int, default=2, help="stops at a time")
    args = parser.parse_args()
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    stops = import_module("tests.safety.stops")

    def attempt(number: int) -> Any:
        with tempfile.TemporaryDirectory() as folder:
            try:
                stop = stops.try_stop(number, Path(folder))
            except Exception as error:
                stop = stops.plan_stop(number)
                stop.broken.append(f"could not be judged: {error!r}")
        print("\n      ".join([f"{number:>4}  {stop}", *stop.broken]), flush=True)
        return stop

    with ThreadPoolExecutor(args.jobs) as pool:
        done = list(pool.map(attempt, range(args.first, args.first + args.stops)))
    for title, tally in {
        "Way": Counter(stop.way for stop in done),
        "Model": Counter(stop.scene.model.partition(":")[0] for stop in done),
        "Moment": Counter("in a check" if stop.check else "between checks" for stop in done),
        "Put back by": Counter(map(_put_back_by, done)),
    }.items():
        print(f"{title}: " + ", ".join(f"{name} {count}" for name, count in tally.items()))
    broken = sum(bool(stop.broken) for stop in done)
    print(f"{len(done) - broken} of {len(done)} stops left the unit as found, and no PASS")
    return 1 if broken else 0


def _put_back_by(stop: Any) -> str:
    if not stop.needed_restoring:
        return "the run itself"
    return "gasdev restore" if stop.by_restore else "the next run"


if __name__ == "__main__":
    sys.exit(main())
