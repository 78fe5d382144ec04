"""The bench file: which units there are, how to reach them and what may be done to them."""

from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, field_validator, model_validator

from pytest_gasdev.bench.rig_config import RigConfig
from pytest_gasdev.bench.values import (
    Baud,
    BenchModel,
    FilePath,
    NotNegative,
    Parity,
    PortName,
    Text,
)
from pytest_gasdev.errors import InputError
from pytest_gasdev.files import quoted, read_toml, validate

FORMAT = 1

Grant = Literal["config", "outputs", "password", "comms", "calibration"]


class TimerTolerance(BenchModel):
    """A timer may be off by the larger of the two."""

    percent: Annotated[float, Field(ge=0, le=50)] = 2.0
    seconds: Annotated[float, Field(ge=0, le=60)] = 2.0


class InterfaceConfig(BenchModel):
    port: PortName
    rts: bool = False
    latency: Annotated[NotNegative, Field(le=10)] = 0.05
    profile: FilePath | None = None
    # The addresses of the bench's other units on this line. A file cannot set it.
    neighbours: frozenset[int] = frozenset()


class HartConfig(InterfaceConfig):
    # The polling address. None finds the unit by trying each.
    address: Annotated[int, Field(ge=0, le=63)] | None = None
    master: Literal["primary", "secondary"] = "primary"


class ModbusConfig(InterfaceConfig):
    address: Annotated[int, Field(ge=1, le=247)] = 1
    # None takes the profile's.
    baud: Baud | None = None
    parity: Parity | None = None
    stop_bits: Literal[1, 2] | None = None


class DeviceConfig(BenchModel):
    model: Annotated[Text, AfterValidator(str.lower)]
    # The file that this came from, for messages. A file cannot set it.
    origin: str = Field(default="bench", exclude=True)
    allow: frozenset[Grant] = frozenset()
    simulated: bool = False
    # The computer that has the unit, as an xdist gateway. None is this one.
    host: Text | None = None
    # Names for what the rest of the file cannot show to be shared, such as an operator's gas line.
    shares: tuple[Text, ...] = ()
    password_env: Text | None = Field(default=None, repr=False)
    password_prompt: bool = False
    timer_tolerance: TimerTolerance = TimerTolerance()
    hart: HartConfig | None = None
    modbus: ModbusConfig | None = None
    rig: RigConfig = RigConfig()

    @model_validator(mode="after")
    def _has_an_interface(self) -> Self:
        if self.hart is None and self.modbus is None:
            raise ValueError("needs a hart or a modbus table, with a port")
        return self


class BenchFile(BenchModel):
    format: Literal[1] = 1
    devices: dict[str, DeviceConfig]

    @field_validator("devices")
    @classmethod
    def _devices_are_distinct(cls, devices: dict[str, DeviceConfig]) -> dict[str, DeviceConfig]:
        if not devices:
            raise ValueError("lists no unit; add a table such as [devices.slot1]")
        for name in devices:
            if not (name.strip() and name.isprintable() and len(name) <= 60):
                raise ValueError(f"the name {quoted(name)} should be 1 to 60 visible characters")
        if len(devices) > 256:
            raise ValueError("lists more than the limit of 256 units")
        for (name, one), (other_name, other) in combinations(devices.items(), 2):
            if name.casefold() == other_name.casefold():
                raise ValueError(f"{name} and {other_name} differ only in letter case")
            if _same_unit(one.hart, other.hart) or _same_unit(one.modbus, other.modbus):
                raise ValueError(f"{name} and {other_name} share a port; give each its own address")
        return devices


def load_bench(path: Path | str, *, restoring: bool = False) -> BenchFile:
    """Read a bench file. `restoring` accepts expired cylinders, so that their gas can be shut."""
    origin = str(path)
    data = read_toml(path)
    _refuse_newer_format(data, origin)
    _refuse_passwords(data, origin)
    bench = validate(BenchFile, data, origin)
    folder = Path(path).absolute().parent
    devices = {}
    for name, device in bench.devices.items():
        place = f"{origin}: devices.{name}"
        if "origin" in device.model_fields_set:
            raise InputError(f"{place}.origin: unknown key")
        if device.rig.gas and not restoring:
            for number, cylinder in enumerate(device.rig.gas.cylinders, 1):
                if cylinder.expired:
                    raise InputError(f"{place}.rig.gas.cylinders[{number}]: {cylinder.refusal}")
        devices[name] = device.model_copy(
            update={
                "origin": origin,
                "hart": _beside(folder, device.hart),
                "modbus": _beside(folder, device.modbus),
                "rig": device.rig.beside(folder),
            }
        )
    return bench.model_copy(update={"devices": devices})


_InterfaceT = TypeVar("_InterfaceT", bound=InterfaceConfig)


def _beside(folder: Path, interface: _InterfaceT | None) -> _InterfaceT | None:
    if interface is None or interface.profile is None:
        return interface
    return interface.model_copy(update={"profile": folder / interface.profile})


def _same_unit(
    one: HartConfig | ModbusConfig | None, other: HartConfig | ModbusConfig | None
) -> bool:
    """One unit tested under two names would stand in for a unit that was never tested."""
    if one is None or other is None or one.port.casefold() != other.port.casefold():
        return False
    return one.address == other.address or None in (one.address, other.address)


def _refuse_newer_format(data: dict[str, Any], origin: str) -> None:
    for key, value in data.items():
        if key.lower() == "format" and isinstance(value, int) and value > FORMAT:
            raise InputError(
                f"{origin}: format: the file is newer than format {FORMAT}, which this version "
                "reads; upgrade pytest-gasdev"
            )


def _refuse_passwords(data: dict[str, Any], origin: str) -> None:
    tables = [("", data)]
    while tables:
        place, table = tables.pop()
        for key, value in table.items():
            if not key.isprintable() or (key.lower() == "options" and place.count(".") > 2):
                continue
            if isinstance(value, dict):
                tables.append((f"{place}{key}.", value))
            elif key.lower() == "password":
                raise InputError(
                    f"{origin}: {place}{key}: keep passwords out of the file; name an environment "
                    "variable with password_env, or set password_prompt = true"
                )
