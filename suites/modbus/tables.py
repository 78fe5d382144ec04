"""From a profile's table of registers to cases and values."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pytest_gasdev.checking import Case
from pytest_gasdev.devices.modbus.describe import shown
from pytest_gasdev.devices.modbus.driver import ModbusDriver
from pytest_gasdev.errors import Deviation, NotApplicable
from pytest_gasdev.profiles.modbus import ModbusProfile, Register

# The step past a limit that is not a whole number, as a fraction of the limit's scale.
_FLOAT_STEP = 0.001
# A limit that is a fraction of a range is tried this far inside, since the unit rounds it too.
_ROUNDING = 1e-5


def case(register: Register, statement: str, *keys: str, needs: Iterable[str] = ()) -> Case:
    title = f"{register.title.capitalize()} {statement}"
    clauses = [f"{register.number}.{key}" for key in keys]
    return Case(str(register.number), register, title, clauses, needs)


def needs_of(*registers: Register) -> list[str]:
    """What it takes to write these, were the unit to act on the write."""
    needs = {register.effect or "config" for register in registers}
    needs |= {"config" for register in registers if register.access == "buffered"}
    return sorted(needs | {"outputs" for register in registers if register.disturbs})


def held(detector: ModbusDriver, register: Register) -> bytes:
    return detector.modbus.read_bytes([register.number])[register.number]


def open_for(detector: ModbusDriver, *registers: Register) -> None:
    if any(register.access == "buffered" for register in registers):
        detector.open_configuration()


def samples(detector: ModbusDriver, register: Register) -> list[Any]:
    if register.kind == "float":
        return [float(sample) * detector.scale(register.of) for sample in register.samples]
    return list(register.samples or register.values or ())


def other_value(detector: ModbusDriver, register: Register) -> Any:
    """A valid value that the register does not hold."""
    now = held(detector, register)
    if choices := samples(detector, register):
        return next((value for value in choices if register.encode(value) != now), choices[0])
    # Its neighbours may limit it, so it stays close to where it is.
    value = register.decode(now)
    return value - 1 if register.integer else 0.993 * value


def valid_values(detector: ModbusDriver, register: Register) -> Iterator[float]:
    """Each listed value, or each limit."""
    if register.values is not None:
        yield from register.values
        return
    for limit, inward in ((register.min, 1), (register.max, -1)):
        if limit is None:
            continue
        if inward > 0 and register.min_excluded:
            limit += 1 if register.integer else _FLOAT_STEP
        elif register.of and limit not in (0, 1):
            limit += inward * _ROUNDING
        yield limit * detector.scale(register.of)


def invalid_values(detector: ModbusDriver, register: Register) -> list[float]:
    """One step past each limit, and for a whole number one with only its high byte wrong."""
    scale = detector.scale(register.of)
    step = 1 if register.integer else _FLOAT_STEP * scale
    low, high = register.min, register.max
    wrong: list[float] = []
    if register.values:
        low, high = min(register.values), max(register.values)
        wrong += sorted(set(range(int(low), int(high))) - set(register.values))[:1]
    if low is not None:
        wrong += [low * scale] * register.min_excluded + [low * scale - step]
    if high is not None:
        wrong.append((register.unclear_until or high) * scale + step)
        if register.integer and high < 0x100:
            wrong.append(0x100 + high)
    return [value for value in wrong if register.holds(value)]


def expect_held(
    detector: ModbusDriver, wanted: Mapping[int, bytes], when: str, clause: str | None = None
) -> None:
    """In `clause`, {} stands for the number of the register that is wrong."""
    for number, data in detector.modbus.read_bytes(wanted).items():
        if data != wanted[number]:
            register = detector.profile.register(number)
            expected, got = shown(register, wanted[number]), shown(register, data)
            if expected == got:
                expected, got = wanted[number].hex(" "), data.hex(" ")
            key = clause.format(number) if clause else None
            raise Deviation(f"{register.title} {when}", expected, got, key)


def plain_settings(profile: ModbusProfile) -> list[Register]:
    """Those that can be changed one at a time, without losing the line."""
    return [
        register
        for register in profile.registers.values()
        if register.restored
        and not (register.own_check or register.never_saved or register.effect == "comms")
        and not (register.coupled and register.access == "buffered")
    ]


def quiet_setting(profile: ModbusProfile) -> Register:
    """A buffered number that nothing else depends on."""
    for register in plain_settings(profile):
        number = register.samples and register.integer
        if register.access == "buffered" and number and not register.disturbs:
            return register
    raise NotApplicable(f"the {profile.name} has no buffered number that is safe to change")
