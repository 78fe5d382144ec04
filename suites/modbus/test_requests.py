"""Requests that span registers, that are illegal, or that are not for this unit."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from pytest_gasdev.bench.session import UnitSession
from pytest_gasdev.checking import Case, clause, either, expect, for_each, measure, needs
from pytest_gasdev.devices.detector import Unanswered
from pytest_gasdev.devices.modbus.channel import GATEWAY_EXCEPTIONS
from pytest_gasdev.devices.modbus.describe import values_in
from pytest_gasdev.devices.modbus.driver import ModbusDriver
from pytest_gasdev.errors import BenchError, Deviation, NotApplicable, NotRun
from pytest_gasdev.links.modbus import Answer
from pytest_gasdev.profiles.common import EFFECTS
from pytest_gasdev.profiles.modbus import (
    ADDRESS,
    BAUD_RATE,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    SERIAL_NUMBER,
    ModbusProfile,
    Register,
    words_in,
)
from pytest_gasdev.protocols.modbus.pdu import read_request, write_request

from ..support.causes import NOTICES
from ..support.line import neighbours, require_own_line
from . import tables

SUITE = "Modbus requests"
PROTOCOL = "modbus"
# How much too early a reply may seem, for the error of a PC's clock and a port's buffers.
_TIMING_MS = 3.0


def runs(profile: ModbusProfile) -> Iterator[Case]:
    for run in profile.runs(profile.registers):
        if len(run) > 1:
            title = f"Registers {run[0].number} to {run[-1].number} can be read in one request"
            yield Case(str(run[0].number), run, title, [])


@clause("registers.consecutive")
@for_each("run", runs)
def test_long_read_walks_through_registers(detector: ModbusDriver, run: list[Register]) -> None:
    """Live readings move, so only what cannot have is compared with single reads."""
    together = detector.modbus.read_bytes(register.number for register in run)
    for register in run:
        if register.kind == "text" or register.restored or register.values:
            alone = tables.held(detector, register)
            if alone != together[register.number]:
                together = detector.modbus.read_bytes(together)
            expect(f"{register.title} within a longer read", together[register.number], alone)


def wide_registers(profile: ModbusProfile) -> Iterator[Case]:
    for run in profile.runs(profile.registers):
        if wide := [register for register in run if register.words > 1]:
            span = f"registers {run[0].number} to {run[-1].number}"
            title = f"A read that ends inside one of {span} is refused"
            yield Case(str(run[0].number), wide, title, [])


@clause("exception.words")
@for_each("registers", wide_registers)
def test_read_that_ends_inside_a_value_is_refused(
    detector: ModbusDriver, registers: list[Register]
) -> None:
    for register in registers:
        detector.modbus.send(read_request(register.number, register.words - 1)).expect(
            ILLEGAL_ADDRESS
        )
    last = registers[-1]
    if previous := detector.profile.registers.get(last.number - 1):
        request = read_request(previous.number, previous.words + last.words - 1)
        detector.modbus.send(request).expect(ILLEGAL_ADDRESS)


@clause("exception.words")
def test_read_of_no_words_is_refused(detector: ModbusDriver) -> None:
    """The Modbus standard has exception 3 for this, and the document exception 2."""
    detector.modbus.send(read_request(1, 0)).expect(ILLEGAL_ADDRESS, ILLEGAL_VALUE)


def wide_setting(profile: ModbusProfile) -> Iterator[Case]:
    for register in [r for r in tables.plain_settings(profile) if r.words > 1][-1:]:
        title = "A write that ends inside a value is refused, and changes nothing"
        yield Case(str(register.number), register, title, [], tables.needs_of(register))


@clause("exception.words")
@for_each("register", wide_setting)
def test_write_that_ends_inside_a_value_is_refused(
    detector: ModbusDriver, register: Register
) -> None:
    before = {register.number: tables.held(detector, register)}
    data = register.encode(tables.other_value(detector, register))
    tables.open_for(detector, register)
    detector.modbus.send(write_request(register.number, data[:-2])).expect(ILLEGAL_ADDRESS)
    tables.expect_held(detector, before, "after a write of part of it")


@clause("exception.unknown")
def test_read_of_an_unknown_register_is_refused(detector: ModbusDriver) -> None:
    """Tried on each side of each table, and by running off its end."""
    known = detector.profile.registers
    for number, register in known.items():
        if number + 1 not in known:
            detector.modbus.send(read_request(number + 1, 1)).expect(ILLEGAL_ADDRESS)
            detector.modbus.send(read_request(number, register.words + 1)).expect(ILLEGAL_ADDRESS)
        if number > 1 and number - 1 not in known:
            detector.modbus.send(read_request(number - 1, 1)).expect(ILLEGAL_ADDRESS)


def absent_registers(profile: ModbusProfile) -> Iterator[Case]:
    for number in profile.absent_registers:
        previous = profile.registers.get(number - 1)
        edge = [previous] if previous and previous in tables.plain_settings(profile) else []
        title = f"A write to register {number}, which does not exist, is refused"
        yield Case(str(number), (number, edge), title, [], ["config", *tables.needs_of(*edge)])


@clause("exception.unknown")
@for_each("gap", absent_registers)
def test_write_to_an_unknown_register_is_refused(
    detector: ModbusDriver, gap: tuple[int, list[Register]]
) -> None:
    number, edge = gap
    detector.modbus.send(write_request(number, bytes(2))).expect(ILLEGAL_ADDRESS)
    for register in edge:
        tables.open_for(detector, register)
        request = write_request(register.number, tables.held(detector, register) + bytes(2))
        detector.modbus.send(request).expect(ILLEGAL_ADDRESS)


@clause("exception.function")
def test_other_read_functions_are_refused(detector: ModbusDriver) -> None:
    if not detector.profile.absent_functions:
        raise NotApplicable("the profile names no function that is safe to try")
    for function in detector.profile.absent_functions:
        request = bytes([function]) + read_request(1, 1)[1:]
        detector.modbus.send(request).expect(ILLEGAL_FUNCTION)


@clause("exception.function")
@needs("config")
def test_single_word_write_is_refused(detector: ModbusDriver) -> None:
    if not detector.profile.absent_registers:
        raise NotApplicable("the profile names no register that is safe to try")
    request = b"\x06" + read_request(detector.profile.absent_registers[-1], 1)[1:]
    detector.modbus.send(request).expect(ILLEGAL_FUNCTION)


def adjacent_settings(profile: ModbusProfile) -> Iterator[Case]:
    numbers = (register.number for register in tables.plain_settings(profile))
    for run in sorted(profile.runs(numbers, 100), key=words_in)[-2:]:
        if len(run) > 1:
            title = f"Registers {run[0].number} to {run[-1].number} can be written in one request"
            yield Case(str(run[0].number), run, title, [], tables.needs_of(*run))


@clause("write.consecutive")
@for_each("run", adjacent_settings)
def test_long_write_walks_through_registers(detector: ModbusDriver, run: list[Register]) -> None:
    data = b"".join(register.encode(tables.other_value(detector, register)) for register in run)
    tables.open_for(detector, *run)
    detector.modbus.send(write_request(run[0].number, data)).expect(0)
    tables.expect_held(detector, values_in(detector.profile, run[0].number, data), "once written")


@clause("write.stops")
@needs("config")
def test_long_write_stops_at_its_first_bad_value(detector: ModbusDriver) -> None:
    choices = [r for r in tables.plain_settings(detector.profile) if r.values and not r.disturbs]
    trios = (run for run in detector.profile.runs(r.number for r in choices) if len(run) >= 3)
    first, bad, last = next(trios)[:3]
    before = detector.modbus.read_bytes([first.number, bad.number, last.number])
    new = first.encode(tables.other_value(detector, first))
    data = new + bad.encode(tables.invalid_values(detector, bad)[0])
    data += last.encode(tables.other_value(detector, last))
    tables.open_for(detector, first, bad, last)
    detector.modbus.send(write_request(first.number, data)).expect(ILLEGAL_VALUE)
    outcomes = {new: "applied", before.pop(first.number): "not_applied"}
    tables.expect_held(detector, before, "after a write that stopped short of it")
    now = tables.held(detector, first)
    either("partial_write", f"{first.title}, before the bad value", outcomes.get(now, now))


def _answered(answer: Answer) -> bool:
    if answer.reply is None:
        return answer.mismatch is not None
    return answer.reply.exception not in GATEWAY_EXCEPTIONS


def _expect_silence(detector: ModbusDriver, subject: str, answer: Answer, sender: int) -> None:
    """`sender` is an address with which the reply could start."""
    heard = answer.exchange.received.replace(answer.exchange.sent, b"", 1)
    if _answered(answer) or (len(heard) >= 5 and heard[0] == sender and heard[1] & 0x7F in (3, 16)):
        raise Deviation(subject, "no reply", heard.hex(" "))
    if not detector.alive():
        raise BenchError(f"the unit was silent after {subject} as well, so that shows nothing")


@clause("frames.crc")
def test_bad_crc_gets_no_reply(detector: ModbusDriver) -> None:
    modbus, words = detector.modbus, detector.profile.register(1).words
    answer = modbus.attempt(read_request(1, words), bad_crc=True)
    _expect_silence(detector, "a read with a bad CRC", answer, modbus.address)


@clause("frames.address")
def test_another_address_gets_no_reply(detector: ModbusDriver, gasdev_session: UnitSession) -> None:
    modbus = detector.modbus
    telling = detector.profile.register(SERIAL_NUMBER if detector.profile.has(SERIAL_NUMBER) else 1)
    own, tried = tables.held(detector, telling), False
    others = {modbus.address % 247 + 1, (modbus.address + 127) % 247 + 1}
    for address in sorted(others - neighbours(gasdev_session, "modbus")):
        answer = modbus.attempt(read_request(telling.number, telling.words), address=address)
        # Another unit on the line may have that address.
        if not _answered(answer) or (
            answer.reply and answer.reply.data == own and telling.name == SERIAL_NUMBER
        ):
            _expect_silence(detector, f"a read for address {address}", answer, modbus.address)
            tried = True
    if not tried:
        raise NotRun("other units may have the addresses that were tried")


@clause("frames.broadcast")
def test_broadcast_read_gets_no_reply(detector: ModbusDriver) -> None:
    answer = detector.modbus.attempt(read_request(1, 8), address=0)
    _expect_silence(detector, "a broadcast read", answer, detector.modbus.address)


@clause("frames.broadcast")
@needs(*sorted(EFFECTS))
def test_broadcast_write_is_ignored(detector: ModbusDriver, gasdev_session: UnitSession) -> None:
    """Every unit on the line hears it, so it takes every permission."""
    require_own_line(gasdev_session, "modbus")
    inhibit = detector.profile.register("inhibit")
    detector.inhibit(False)
    answer = detector.modbus.attempt(write_request(inhibit.number, inhibit.encode(1)), address=0)
    _expect_silence(detector, "a broadcast write", answer, detector.modbus.address)
    expect("inhibited by a broadcast", detector.inhibited(), False)


def _expect_turnaround(detector: ModbusDriver, least_ms: float) -> None:
    modbus = detector.modbus
    replies = [modbus.send(read_request(1, detector.profile.register(1).words)) for _ in range(5)]
    delays = [r.answer.exchange.delay for r in replies if r.answer.exchange.delay is not None]
    if not delays:
        raise NotRun("a gateway hides the timing of the wire")
    shortest, low = 1000 * min(delays), least_ms - _TIMING_MS
    if 1000 * modbus.latency > max(least_ms / 2, shortest - low) and shortest >= low:
        raise NotRun(
            f"the port's latency of {1000 * modbus.latency:g} ms could hide an early reply"
        )
    measure("shortest turnaround", shortest, unit="ms", limits=(low, None))


@clause("frames.turnaround")
def test_reply_waits_for_the_turnaround_delay(detector: ModbusDriver) -> None:
    profile = detector.profile
    configured = profile.has("turnaround")
    least = detector.modbus.read("turnaround") if configured else profile.figure("turnaround_ms")
    _expect_turnaround(detector, least)


def line_setting(name: str, statement: str) -> Callable[[ModbusProfile], Iterator[Case]]:
    def cases(profile: ModbusProfile) -> Iterator[Case]:
        if profile.has(name):
            register = profile.register(name)
            yield tables.case(register, statement, "stored", needs=tables.needs_of(register))

    return cases


@for_each("register", line_setting("turnaround", "sets how long a reply waits"))
def test_turnaround_delay_can_be_changed(detector: ModbusDriver, register: Register) -> None:
    value = tables.other_value(detector, register)
    detector.write_settings(turnaround=value)
    tables.expect_held(detector, {register.number: register.encode(value)}, "once saved")
    _expect_turnaround(detector, value)


def _expect_at(detector: ModbusDriver, place: tuple[int, int], when: str) -> None:
    modbus = detector.modbus
    modbus.move_to(*place)
    if not detector.alive():
        detector.find_again()
        if (found := (modbus.address, modbus.baud)) != place:
            expected, got = (f"at address {a} and {b} baud" for a, b in (place, found))
            raise Deviation(f"the unit {when}", expected, got)


def _move(detector: ModbusDriver, register: Register, value: int, new: tuple[int, int]) -> bool:
    """Returns whether the save was answered at the old address and rate."""
    modbus, control = detector.modbus, detector.configuration
    old = modbus.address, modbus.baud
    detector.open_configuration()
    with suppress(Unanswered):
        modbus.write(register.number, value)
    _expect_at(detector, old, f"before the save of {register.title}")
    if modbus.read(register.number) != value:
        modbus.write(register.number, value)
    answer = modbus.attempt(write_request(control.control, control.save.to_bytes(2)))
    if not _answered(answer):
        detector.find_again()
        if detector.configuration_is_open():
            raise BenchError("the request to save the configuration was lost")
    # A save may take a moment, and the unit moves when it is done.
    detector.clock.sleep(NOTICES)
    _expect_at(detector, new, f"after the save of {value} in {register.title}")
    tables.expect_held(detector, {register.number: register.encode(value)}, "once saved")
    modbus.move_to(*old)
    try:
        at_old = modbus.attempt(read_request(register.number, register.words))
    finally:
        modbus.move_to(*new)
    _expect_silence(detector, f"a read at address {old[0]} and {old[1]} baud", at_old, old[0])
    return _answered(answer)


def _expect_replies(answered: list[bool]) -> None:
    """One lost reply may be the line's doing. All of them are the unit's."""
    if not any(answered):
        got = f"no such reply to any of {len(answered)} saves"
        raise Deviation("the reply to the save", "at the old address and rate", got)


@for_each("register", line_setting(ADDRESS, "moves the unit, after the reply to the save"))
def test_address_can_be_changed(
    detector: ModbusDriver, gasdev_session: UnitSession, register: Register
) -> None:
    modbus = detector.modbus
    home, taken = modbus.address, neighbours(gasdev_session, "modbus")
    address = next((a for a in tables.samples(detector, register) if a not in {home, *taken}), 0)
    if not address:
        raise NotRun("other units on this line have the spare addresses")
    if _answered(modbus.attempt(read_request(1, 1), address=address, attempts=2)):
        raise NotRun(f"something already answers at address {address}")
    _expect_replies([_move(detector, register, a, (a, modbus.baud)) for a in (address, home) * 2])


@for_each("register", line_setting(BAUD_RATE, "gives each rate, after the reply to the save"))
def test_baud_rate_can_be_changed(
    detector: ModbusDriver, gasdev_session: UnitSession, register: Register
) -> None:
    require_own_line(gasdev_session, "modbus")
    modbus, rates = detector.modbus, detector.profile.line.baud_codes
    if not modbus.port.sets_baud:
        raise NotRun("the port could not follow a change of baud rate")
    first = modbus.read(register.number)
    expect(f"rate named by {register.title}", rates[first:][:1], (modbus.baud,))
    codes = (*range(first + 1, len(rates)), *range(first + 1))
    _expect_replies([_move(detector, register, c, (modbus.address, rates[c])) for c in codes])
