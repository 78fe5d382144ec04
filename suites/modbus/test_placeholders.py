"""Registers that read as dashes until the unit knows better."""

from collections.abc import Iterator

from pytest_gasdev.checking import Case, expect, for_each
from pytest_gasdev.devices.modbus.driver import ModbusDriver
from pytest_gasdev.errors import NotRun
from pytest_gasdev.profiles.modbus import ModbusProfile, Register

from ..support.causes import healthy

SUITE = "Identity"
PROTOCOL = "modbus"
PLACEHOLDER = "---"


def filled_in_at_start_up(profile: ModbusProfile) -> Iterator[Case]:
    if "start_up.sensor" in profile.all_clauses:
        for name in ("secondary_firmware", "sensor_firmware", "sensor_serial_number"):
            register = profile.register(name)
            title = f"Register {register.number} is filled in on a working unit"
            yield Case(str(register.number), register, title, [f"{register.number}.read"])


@for_each("register", filled_in_at_start_up)
def test_working_unit_shows_no_placeholder(detector: ModbusDriver, register: Register) -> None:
    if "display_missing" in healthy(detector).flags or not detector.ready():
        raise NotRun("the unit is still starting, or has no display")
    text = detector.modbus.read(register.number)
    expect(f"{register.title} reads {PLACEHOLDER}", text.strip() == PLACEHOLDER, False)
