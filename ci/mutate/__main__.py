"""Run the conformance plan against a seeded sample of source mutants of the simulator."""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from pytest_gasdev.errors import InputError

from . import figures
from .mutants import Key, Mutant, device_files, sample
from .trial import INCOMPLETE, SURVIVED, Baseline, subjects


@dataclass
class Record:
    key: Key
    line: int
    result: str = SURVIVED
    # By model: the first failure, or how near the checks came.
    tried: dict[str, str] = field(default_factory=dict)

    @property
    def at_large(self) -> bool:
        return self.result in (SURVIVED, INCOMPLETE)


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tasks.py mutate", description=__doc__)
    add = parser.add_argument
    add("--sample", metavar="N", type=_count, default=200, help="how many mutants (200)")
    add("--seed", metavar="N", type=int, default=1, help="of the sample (1)")
    add("--file", metavar="GLOB", default="*", help="only these files, such as 'irmax/*'")
    add("--mutant", metavar="TEXT", action="append", help="only the sampled ones with this text")
    add("--check", metavar="TEXT", action="append", help="only the checks with this in their id")
    earlier = parser.add_mutually_exclusive_group().add_argument
    earlier("--resume", action="store_true", help="go on from the results file")
    earlier("--misses", action="store_true", help="try again those that count against the figure")
    add("--out", metavar="DIR", type=Path, default=Path("reports/mutation"), help="for the results")
    return parser.parse_args(argv)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("should be a whole number above 0")
    return int(text)


def _chosen(args: argparse.Namespace) -> list[Mutant]:
    files = [file for file in device_files() if fnmatchcase(file, args.file)]
    mutants, places = sample(files, args.sample, args.seed)
    mutants = [m for m in mutants if any(text in str(m.key) for text in args.mutant or [""])]
    if not mutants:
        raise InputError("no mutant matches --file and --mutant")
    print(f"{len(mutants)} mutants, seed {args.seed}, from {places} places in {len(files)} files")
    return mutants


def _read(path: Path) -> dict[Key, Record]:
    try:
        rows = json.loads(path.read_text(encoding="utf-8"))
        return {Key(*row["key"]): Record(**row | {"key": Key(*row["key"])}) for row in rows}
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path}: no earlier results: {error}") from None


def _write(path: Path, records: Sequence[Record]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(list(map(asdict, records)), indent=1), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write the results: {error.strerror}") from None


def _mutate(args: argparse.Namespace) -> bool:
    path, reasons = args.out / f"seed-{args.seed}.json", figures.kinds()
    earlier = _read(path) if args.resume or args.misses else {}
    if args.misses:
        allowed = {key for key, kind in reasons.items() if kind in figures.ALLOWED}
        earlier = {key: r for key, r in earlier.items() if not r.at_large or key in allowed}
    records = {m: earlier.get(m.key) or Record(m.key, m.lines.start) for m in _chosen(args)}
    for subject in subjects():
        due = [
            (mutant, record)
            for mutant, record in records.items()
            if record.at_large and subject.may_use(mutant) and str(subject) not in record.tried
        ]
        if not due:
            continue
        print(f"{subject}: {len(due)} to try", file=sys.stderr, flush=True)
        baseline = Baseline(subject, args.check or ())
        for mutant, record in due:
            result, record.tried[str(subject)] = baseline.judge(mutant)
            record.result = record.result if result == SURVIVED else result
            _write(path, list(records.values()))
    totals = figures.Figures({r.key: r.result for r in records.values()}, reasons)
    print(*totals.lines(), f"\nResults: {path}", sep="\n")
    return totals.share >= figures.TARGET


def main(argv: Sequence[str] | None = None) -> int:
    args = _arguments(argv)
    try:
        return 0 if _mutate(args) else 1
    except InputError as error:
        print(f"mutate: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
