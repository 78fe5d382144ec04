"""The totals, with the survivors sorted by the reasons in survivors.toml."""

import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

from pytest_gasdev.errors import InputError

from .mutants import Key
from .trial import CRASHED, FAILED, HUNG, INCOMPLETE, SURVIVED, UNRECOGNISED

REASONS = Path(__file__).with_name("survivors.toml")
MISSED, UNREAD = "missed", "not yet read"
# Why the documents allow a mutant.
ALLOWED = ("equivalent", "undocumented", "tolerance", "simulation")
TARGET = 0.95


def kinds(path: Path = REASONS) -> dict[Key, str]:
    try:
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    found = {}
    for kind, entries in tables.items():
        if kind not in (*ALLOWED, MISSED):
            raise InputError(f"{path}: {kind}: should be one of {', '.join((*ALLOWED, MISSED))}")
        for entry in entries:
            if set(entry) != {*Key._fields, "why"}:
                raise InputError(f"{path}: {kind}: each needs {', '.join(Key._fields)} and why")
            found[Key(*(entry[name] for name in Key._fields))] = kind
    return found


class Figures:
    def __init__(self, results: Mapping[Key, str], reasons: Mapping[Key, str]) -> None:
        self._results = results
        self._kinds = {
            key: reasons.get(key, UNREAD)
            for key, result in results.items()
            if result in (SURVIVED, INCOMPLETE)
        }
        self._caught = sum(result == FAILED for result in results.values())
        self._against = [key for key, kind in self._kinds.items() if kind not in ALLOWED]

    @property
    def share(self) -> float:
        """FAIL, of those that change documented behaviour and leave a unit to be checked."""
        judged = self._caught + len(self._against)
        return self._caught / judged if judged else 1.0

    def lines(self) -> Iterator[str]:
        counts = Counter(self._results.values())
        for result in (FAILED, UNRECOGNISED, INCOMPLETE, CRASHED, HUNG, SURVIVED):
            yield f"{counts[result]:5} {result}"
            within = Counter(k for key, k in self._kinds.items() if self._results[key] == result)
            yield from (f"{count:11} {kind}" for kind, count in sorted(within.items()))
        judged = f"{self._caught} of {self._caught + len(self._against)}"
        yield f"FAIL for {judged} that were checked and may break a document: {self.share:.1%}"
        yield from (f"{self._kinds[key]}: {key}" for key in self._against)
