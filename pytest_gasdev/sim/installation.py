"""What a site may have done to a good unit before it reaches the bench."""

from dataclasses import dataclass, field
from typing import Any

from pytest_gasdev.sim.unit import Unit
from pytest_gasdev.sim.variation import Variation


@dataclass
class Site:
    """What the bench has to be told."""

    password: str | None = None
    ports: dict[str, dict[str, int]] = field(default_factory=dict)


def install(unit: Unit, seed: int | None) -> Site:
    """With a seed, the unit may have other addresses, another baud rate and a password."""
    # Not the sequence that built the unit, or these choices would go with its first ones.
    variation, site = Variation(None if seed is None else seed + 0x5173), Site()
    hart: Any = unit.interfaces["hart"]
    hart.polling_address = variation.pick(0, 0, 1, 7, 15)
    if hart.lock and (password := variation.pick(None, None, "Site-7", "Sixteen letters!")):
        hart.lock.configure(True, password.encode("latin-1"))
        hart.lock.engage()
        site.password = password
    modbus: Any = unit.interfaces.get("modbus")
    if modbus and seed is not None:
        modbus.address = variation.pick(1, 2, 34, 233, 247)
        modbus.baud = variation.pick(modbus.baud, 9600, 19200)
        site.ports["modbus"] = {"address": modbus.address, "baud": modbus.baud}
    return site
