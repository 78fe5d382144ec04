"""The schema of a Modbus profile."""

from typing import Literal

from pytest_gasdev.files import StrictModel
from pytest_gasdev.profiles.common import Profile


class Identity(StrictModel):
    section: str
    name: str  # register 1, without its padding
    manufacturer: str


class Line(StrictModel):
    bauds: tuple[int, ...]  # the default first
    parity: Literal["N", "E", "O"]
    stop_bits: Literal[1, 2]


class ModbusProfile(Profile):
    protocol: Literal["modbus"]
    identity: Identity
    line: Line
