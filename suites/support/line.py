"""Other units on the same line, which a check must leave alone."""

from pytest_gasdev.bench.session import UnitSession
from pytest_gasdev.errors import NotRun


def neighbours(session: UnitSession, interface: str) -> frozenset[int]:
    """Their addresses."""
    return frozenset(getattr(session.config, interface).neighbours)


def require_own_line(session: UnitSession, interface: str) -> None:
    if neighbours(session, interface):
        raise NotRun("other units share this line")
