"""The Crowcon IRmax: one state, seen through HART and Modbus."""

from collections.abc import Mapping

from pytest_gasdev.sim.irmax.unit import Irmax
from pytest_gasdev.sim.variation import Variation

RULINGS = {
    "relock_time": ("300", "60"),
    "obscuration_warning": ("75", "90"),
    "byte0_malfunction": ("set", "clear"),
    "status_length": ("6", "standard"),
    "busy_data": ("with", "without"),
    "wrong_password_code": ("0", "7"),
    "trims": ("add", "replace"),
}


def build(variant: str, readings: Mapping[str, str], seed: int | None) -> Irmax:
    return Irmax(readings, Variation(seed))
