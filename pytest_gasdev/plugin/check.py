"""One check of one unit: what it needs, what it can share, and how it went."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pytest_gasdev.bench.session import UnitSession
from pytest_gasdev.profiles.common import Profile
from pytest_gasdev.results import events

if TYPE_CHECKING:
    from pytest_gasdev.plugin.unit_run import UnitRun


@dataclass
class Check:
    unit: "UnitRun"
    planned: events.PlannedCheck
    profile: Profile
    needs: frozenset[str]
    bundled: bool
    not_applicable: str | None
    # Runs it before its turn, and so without pytest's fixtures.
    call: Callable[[UnitSession], object]
    # As `checking.shares` gave them.
    phase: str | None = None
    occupies: frozenset[str] = frozenset()
    # Set while it runs.
    began: float | None = None
    outcome: events.CheckOutcome | None = None
    message: str = ""
    finding: events.Finding | None = None
    bench_down: bool = False

    def clashes_with(self, other: "Check") -> bool:
        """A check also uses its own interface, which another may need to be silent."""
        return bool(
            self.occupies & {*other.occupies, other.profile.protocol}
            or self.profile.protocol in other.occupies
        )
