"""Known failures that a team has accepted for a while."""

from datetime import date
from typing import Literal

from pytest_gasdev.files import StrictModel, load
from pytest_gasdev.results.events import Waiver


class _Entry(StrictModel):
    check: str
    reason: str
    expires: date


class _File(StrictModel):
    format: Literal[1]
    waivers: tuple[_Entry, ...] = ()


def load_waivers(path: str) -> tuple[Waiver, ...]:
    return tuple(Waiver.model_validate(vars(entry)) for entry in load(_File, path).waivers)
