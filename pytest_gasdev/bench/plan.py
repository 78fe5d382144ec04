"""A plan: which checks run, which must, and what they may do."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal

from pytest_gasdev import shipped
from pytest_gasdev.errors import InputError
from pytest_gasdev.files import StrictModel, load, quoted, suggest
from pytest_gasdev.profiles.common import Effect

DEFAULT_PLAN = "conformance"


class Plan(StrictModel):
    format: Literal[1]
    name: str
    description: str = ""
    # A check that needs any other effect is left out, whatever the bench file allows.
    effects: frozenset[Effect] = frozenset(
        ("config", "outputs", "password", "comms", "calibration")
    )
    # Patterns for check ids, in which * stands for anything.
    include: tuple[str, ...] = ("*",)
    exclude: tuple[str, ...] = ()
    # Checks run in the order of the first of these that they match, and the rest after.
    order: tuple[str, ...] = ()
    # If one of these does not run, the verdict cannot be PASS.
    required: tuple[str, ...] = ()
    operator: bool = True
    long_waits: bool = True
    stop_at_first_failure: bool = False

    def includes(self, check_id: str) -> bool:
        return matches(check_id, self.include) and not matches(check_id, self.exclude)

    def place_of(self, check_id: str) -> int:
        order = self.order or self.include
        return next((n for n, p in enumerate(order) if matches(check_id, (p,))), len(order))

    def requires(self, check_id: str) -> bool:
        return matches(check_id, self.required)


def matches(check_id: str, patterns: tuple[str, ...]) -> bool:
    # Brackets belong to ids, so they are not wildcards here.
    return any(fnmatchcase(check_id.lower(), p.lower().replace("[", "[[]")) for p in patterns)


def load_plan(name_or_path: str) -> Plan:
    bundled = {path.stem: path for path in shipped.PLANS.glob("*.toml")}
    if path := bundled.get(name_or_path.lower()):
        return load(Plan, path)
    if not Path(name_or_path).suffix and not Path(name_or_path).exists():
        raise InputError(
            f"no plan {quoted(name_or_path)}; {suggest(name_or_path, sorted(bundled))}"
        )
    return load(Plan, name_or_path)
