"""HART's universal commands, revisions 6 and 7, with 38 and 48."""

import datetime
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from pytest_gasdev.sim.hart_slave import (
    INVALID_SELECTION,
    TOO_FEW_BYTES,
    Command,
    HartSlave,
    Identity,
    Refusal,
    Reply,
    Silence,
    action,
    setting,
)
from pytest_gasdev.sim.packing import NO_VALUE, pack_ascii, pack_float
from pytest_gasdev.sim.password import PasswordLock
from pytest_gasdev.sim.unit import Unit

# Unit codes.
CELSIUS = 32
MILLIAMPS = 39
PERCENT = 57
VOLTS = 58
PPM = 139
PERCENT_VOLUME = 149
PERCENT_LEL = 161
NOT_USED = 250

# Variable classes.
TEMPERATURE = 64
VOLTAGE = 83
CURRENT = 84
CONCENTRATION = 90

GOOD = 0xC0
BAD = 0x00
INVALID_DATE = 9
TICKS_PER_SECOND = 32_000

_BAD_AND_CONSTANT = 0x30
_COUNTER_MISMATCH = 9
_INVALID_MODE = 12
_TRUNCATED = 30
_PERCENT_OF_RANGE, _LOOP_CURRENT, _PRIMARY_VARIABLE = 244, 245, 246


@dataclass(frozen=True)
class Variable:
    unit: int
    value: float
    classification: int = 0
    status: int = GOOD

    def pack(self) -> bytes:
        return bytes([self.unit]) + pack_float(self.value)


def parse_date(data: bytes) -> datetime.date:
    try:
        return datetime.date(1900 + data[2], data[1], data[0])
    except ValueError:
        raise Refusal(INVALID_DATE) from None


def pack_date(date: datetime.date) -> bytes:
    return bytes([date.day, date.month, min(date.year - 1900, 255)])


class UniversalSlave(HartSlave):
    """A model adds its own entries to `commands`, and supplies the measurements."""

    def __init__(self, unit: Unit, identity: Identity, lock: PasswordLock | None = None) -> None:
        super().__init__(unit, identity, lock)
        self.loop_enabled = True
        self.slots = 4  # that command 9 answers
        self.transducer_serial = 0
        self.minimum_span = unit.sensor.range
        self.alarm_selection = 1  # low
        self.texts = {
            "message": pack_ascii("", 32),
            "tag": pack_ascii("GAS", 8) + pack_ascii("GAS DETECTOR", 16) + bytes([1, 1, 120]),
            "assembly": bytes(3),
            "long_tag": bytes(32),
        }
        self.commands |= {
            0: Command(self.read_identity),
            1: Command(lambda _: self.variables()[0].pack()),
            2: Command(lambda _: pack_float(self.loop_current(), self.percent_of_range())),
            3: Command(self.read_dynamic_variables),
            6: setting(self.write_polling_address, 1 if identity.revision >= 7 else 2),
            7: Command(self.read_loop_configuration),
            8: Command(self.read_classes),
            9: Command(self.read_variables_with_status, 1),
            11: Command(lambda data: self.identify_by(self.texts["tag"][:6], data)),
            12: Command(lambda _: self.texts["message"]),
            13: Command(lambda _: self.texts["tag"]),
            14: Command(self.read_transducer),
            15: Command(self.read_device_information),
            16: Command(lambda _: self.texts["assembly"]),
            17: setting(lambda data: self.write_text("message", data), 24),
            18: setting(self.write_tag, 21),
            19: setting(lambda data: self.write_text("assembly", data), 3),
            20: Command(lambda _: self.texts["long_tag"]),
            21: Command(lambda data: self.identify_by(self.texts["long_tag"], data)),
            22: setting(lambda data: self.write_text("long_tag", data), 32),
            38: action(self.clear_configuration_changed),
            48: Command(self.read_additional_status),
        }

    @abstractmethod
    def variables(self) -> Sequence[Variable]:
        """By code. The first four, or as many as there are, are PV, SV, TV and QV."""

    @abstractmethod
    def loop_current(self) -> float:
        """In mA, as the unit reports it."""

    def upper_range(self) -> float:
        """The gas level at 20 mA."""
        return self._unit.sensor.range

    def extended_status(self) -> int:
        return 0

    def time_of_day(self) -> float:
        return self._unit.now % 86_400

    def percent_of_range(self) -> float:
        return 100 * self.variables()[0].value / self.upper_range()

    def variable(self, code: int) -> Variable | None:
        if code >= NOT_USED:
            raise Refusal(INVALID_SELECTION)
        variables = self.variables()
        if self.identity.revision >= 7:
            if code == _PERCENT_OF_RANGE:
                return Variable(PERCENT, self.percent_of_range())
            if code == _LOOP_CURRENT:
                return Variable(MILLIAMPS, self.loop_current(), CURRENT)
            if code >= _PRIMARY_VARIABLE:
                code -= _PRIMARY_VARIABLE
        return variables[code] if code < len(variables) else None

    def read_identity(self, _: bytes) -> bytes:
        me = self.identity
        data = bytes([254, *me.device_type.to_bytes(2), me.request_preambles, me.revision])
        data += bytes([me.device_revision, me.software_revision, me.hardware_revision << 3, 0])
        data += me.device_id.to_bytes(3) + bytes([me.reply_preambles, me.device_variables])
        data += self.change_counter.to_bytes(2) + bytes([self.extended_status()])
        if me.revision >= 7:
            data += me.manufacturer.to_bytes(2) * 2 + bytes([me.profile])
        return data

    def identify_by(self, tag: bytes, data: bytes) -> bytes:
        if not data.startswith(tag):
            raise Silence
        return self.read_identity(b"")

    def read_dynamic_variables(self, _: bytes) -> bytes:
        return pack_float(self.loop_current()) + b"".join(v.pack() for v in self.variables()[:4])

    def write_polling_address(self, data: bytes) -> bytes:
        address = data[0]
        mode = data[1] if len(data) > 1 else int(address == 0)
        if address > 63:
            raise Refusal(INVALID_SELECTION)
        if mode > 1:
            raise Refusal(_INVALID_MODE)
        self.polling_address, self.loop_enabled = address, bool(mode)
        return self.read_loop_configuration(b"")

    def read_loop_configuration(self, _: bytes) -> bytes:
        return bytes([self.polling_address, self.loop_enabled])

    def read_classes(self, _: bytes) -> bytes:
        classes = bytes(variable.classification for variable in self.variables()[:4])
        return classes.ljust(4, bytes([NOT_USED]))

    def read_variables_with_status(self, codes: bytes) -> Reply:
        hart7 = self.identity.revision >= 7
        data = bytes([self.extended_status()])
        for code in codes[: self.slots]:
            if found := self.variable(code):
                data += bytes([code, found.classification, *found.pack(), found.status])
            else:
                data += bytes([code, 0, NOT_USED, *NO_VALUE, _BAD_AND_CONSTANT])
        if hart7:
            data += int(self.time_of_day() * TICKS_PER_SECOND).to_bytes(4)
        return Reply(_TRUNCATED if hart7 and len(codes) > self.slots else 0, data)

    def read_transducer(self, _: bytes) -> bytes:
        limits = pack_float(self._unit.sensor.range, 0.0, self.minimum_span)
        return self.transducer_serial.to_bytes(3) + bytes([self.variables()[0].unit]) + limits

    def read_device_information(self, _: bytes) -> bytes:
        me = self.identity
        write_protect = int(self.lock.locked) if self.lock else 251
        distributor = NOT_USED if me.revision >= 7 else me.device_type >> 8
        return (
            bytes([self.alarm_selection, 0, self.variables()[0].unit])
            + pack_float(self.upper_range(), 0.0, 0.0)
            + bytes([write_protect, distributor, 0])
        )

    def write_text(self, name: str, data: bytes) -> bytes:
        self.texts[name] = data[: len(self.texts[name])]
        return self.texts[name]

    def write_tag(self, data: bytes) -> bytes:
        parse_date(data[18:21])
        return self.write_text("tag", data)

    def clear_configuration_changed(self, data: bytes) -> bytes:
        counter = self.change_counter.to_bytes(2) if self.identity.revision >= 7 else b""
        if counter and len(data) == 1:
            raise Refusal(TOO_FEW_BYTES)
        if data and not data.startswith(counter):
            raise Refusal(_COUNTER_MISMATCH)
        self.master.configuration_changed = False
        return counter

    def read_additional_status(self, data: bytes) -> bytes:
        status = self.additional_status()
        if self.identity.revision >= 7 and data.startswith(status):
            self.master.acknowledged_status = status
        return status
