"""The kinds of defect that any Modbus register can have, and those of the link."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pytest_gasdev.protocols.modbus import frames
from pytest_gasdev.sim.defects.patching import alter, get, instead, put, returns, skip
from pytest_gasdev.sim.defects.sheet import Change, Sheet
from pytest_gasdev.sim.modbus_slave import FLOAT, ILLEGAL_ADDRESS, Register, Rejection


def sections(by_first_register: Mapping[int, str]) -> Callable[[int, str], str]:
    return lambda number, _: by_first_register[max(n for n in by_first_register if n <= number)]


def reads(number: int, new_from_old: Callable[..., Any]) -> Change:
    return returns(f"modbus.registers.{number}.read", lambda _, value: new_from_old(value))


def writes(number: int, new_from_old: Callable[..., Any]) -> Change:
    return instead(f"modbus.registers.{number}.write", lambda _, write, v: write(new_from_old(v)))


def repacked(number: int, new_from_old: Callable[[bytes], bytes]) -> Change:
    """On reading only."""
    return alter(
        f"modbus.registers.{number}.format",
        lambda form: replace(form, pack=lambda value: new_from_old(form.pack(value))),
    )


def wrong_order(sheet: Sheet, number: int, keys: str) -> None:
    """Of words in a number of two, and otherwise of the bytes in each word."""
    if sheet.unit.modbus.registers[number].format.words == 2:
        part, change = "words", repacked(number, lambda data: data[2:] + data[:2])
    else:
        part = "bytes"
        change = repacked(number, lambda data: bytes(data[i ^ 1] for i in range(len(data))))
    text = f"Register {number} reads with its {part} swapped"
    sheet.add("layout", f"{number}-{part}-swapped", keys, text, change)


def wrong_status(sheet: Sheet, number: int, code: int, wrong: int, variant: str = "") -> None:
    key, text = f"{number}.code.{code}", f"Register {number} reads {wrong} in place of {code}"
    change = reads(number, lambda status: wrong if status == code else status)
    sheet.add("code", key, key, text, change, variant=variant)


def limits(sheet: Sheet, number: int, *, bottom: bool, narrow: bool, step: float = 0) -> None:
    """The top is always made wider. `step` is for a limit that the document gives only roughly."""
    register, path = sheet.unit.modbus.registers[number], f"modbus.registers.{number}"
    low, high = register.limits
    one = (high - low) / 100 if register.format is FLOAT else 1
    step = step or one
    changes = {"top-wide": (low, high + step)}
    if narrow:
        changes["top-narrow"] = (low, high - step)
    if bottom:
        changes["bottom-wide"] = (low - one, high)
    if bottom and narrow:
        changes["bottom-narrow"] = (low + one, high)
    for name, (least, most) in changes.items():
        text = f"Register {number} takes {least:.9g} to {most:.9g}"
        change = put(f"{path}.limits", (least, most))
        sheet.add("limit", f"{number}-{name}", f"{number}.limits", text, change)


def ignored(sheet: Sheet, number: int) -> None:
    text, change = (
        f"Register {number} takes a write and ignores it",
        skip(f"modbus.registers.{number}.write"),
    )
    sheet.add("storage", f"{number}-ignored", f"{number}.stored", text, change)


def lost(sheet: Sheet, number: int, commit: Change = lambda _: None) -> None:
    def forget(unit: Any) -> None:
        register = unit.modbus.registers[number]
        factory = register.read()

        def power_up(_unit: Any, original: Any) -> None:
            original()
            register.write(factory)
            commit(unit)

        instead("power_up", power_up)(unit)

    text = f"Register {number} goes back to its factory value with the power"
    sheet.add("storage", f"{number}-lost-at-power-off", f"{number}.stored", text, forget)


def refused_yet_applied(sheet: Sheet, number: int) -> None:
    def check(unit: Any, usual: Any, register: Register, value: Any) -> None:
        if register.guard:
            register.guard(value)
        try:
            usual(register, value)
        except Rejection:
            if register is unit.modbus.registers[number] and register.write:
                register.write(value)
            raise

    name, text = (
        f"{number}-refused-yet-applied",
        f"Register {number} refuses a bad value, yet takes it",
    )
    sheet.add("refused", name, f"{number}.limits", text, instead("modbus.check", check))


def tables(sheet: Sheet, firsts: Iterable[int]) -> None:
    """For each table of the document: it is missing, or its read-only registers take writes."""
    registers, starts = sheet.unit.modbus.registers, sorted(firsts)
    for first, end in zip(starts, [*starts[1:], math.inf], strict=True):
        numbers = [number for number in registers if first <= number < end]
        # Without its first register, a unit cannot be told from another model.
        unread = [number for number in numbers if number > 1]
        span = f"registers {unread[0]} to {unread[-1]}"
        changes = [put(f"modbus.registers.{number}.read", _refuse) for number in unread]
        keys = " ".join(f"{number}.read" for number in unread)
        sheet.add(
            "code", f"{first}-table-unreadable", keys, f"A read of {span} is refused", *changes
        )
        if fixed := [number for number in numbers if registers[number].write is None]:
            changes = [put(f"modbus.registers.{n}.write", lambda _: None) for n in fixed]
            keys = " ".join(f"{number}.read_only" for number in fixed)
            text = f"The read-only registers from {fixed[0]} to {fixed[-1]} take a write"
            sheet.add("lock", f"{first}-table-writable", keys, text, *changes)


def _refuse() -> None:
    raise Rejection(ILLEGAL_ADDRESS)


def wrong_exception(path: str, wrong: int, when: Callable[..., Any]) -> Change:
    """`when` is given the unit, the exception and the method's arguments."""

    def call(unit: Any, original: Any, *arguments: Any) -> Any:
        try:
            return original(*arguments)
        except Rejection as rejection:
            raise Rejection(
                wrong if when(unit, rejection.code, *arguments) else rejection.code
            ) from None

    return instead(path, call)


def link(sheet: Sheet) -> None:
    add = partial(sheet.add, "logic")

    def accepts(test: Callable[[Any, bytes], Any]) -> Change:
        return instead(
            "modbus.accepts", lambda u, usual, request: usual(request) or test(u, request)
        )

    def walk(skips_gaps: bool, unit: Any, usual: Any, number: int, words: int) -> Any:
        while words > 0:
            register = unit.modbus.registers.get(number)
            if register is None and skips_gaps:
                register = Register(
                    replace(FLOAT, words=1, pack=lambda _: bytes(2), unpack=bytes),
                    int,
                    lambda _: None,
                )
            if register is None or (skips_gaps and register.format.words > words):
                raise Rejection(ILLEGAL_ADDRESS)
            if register.format.words > words:
                whole = register.format
                part = replace(
                    whole,
                    words=words,
                    pack=lambda v, w=whole, n=words: w.pack(v)[: 2 * n],
                    unpack=lambda d, w=whole: w.unpack(d.ljust(2 * w.words, b"\0")),
                )
                register = replace(register, format=part)
            yield register
            number, words = number + 1, words - register.format.words

    def one_at_a_time(_unit: Any, usual: Any, number: int, values: bytes) -> Any:
        return list(usual(number, values))[:1]

    def no_words(_unit: Any, read: Any, data: bytes) -> Any:
        return b"\0" if data[2:] == bytes(2) else read(data)

    def first_only(unit: Any, read: Any, data: bytes) -> Any:
        reply, first = read(data), unit.modbus.registers[int.from_bytes(data[:2]) + 1]
        if 3 * first.format.words >= int.from_bytes(data[2:]):
            return reply
        return reply[: 1 + 2 * first.format.words].ljust(len(reply), b"\xff")

    text = "A request with a bad CRC is answered"
    add(
        "crc-ignored",
        "frames.crc",
        text,
        accepts(lambda u, request: request[0] == u.modbus.address),
    )
    text = "A request for any address is answered"
    add(
        "any-address",
        "frames.address",
        text,
        accepts(lambda _, request: request[0] and frames.crc_ok(request)),
    )
    text = "A register that does not exist reads 0 and takes a write"
    add("gaps-accepted", "exception.unknown", text, instead("modbus.walk", partial(walk, True)))
    text = "Part of a value can be read or written"
    add("part-of-a-value", "exception.words", text, instead("modbus.walk", partial(walk, False)))
    add(
        "no-words-accepted",
        "exception.words",
        "A read of no words is answered",
        instead("modbus.functions.3", no_words),
    )
    text = "A write of several registers stores only the first"
    add(
        "long-write-first-only",
        "write.consecutive",
        text,
        instead("modbus._checked_writes", one_at_a_time),
    )
    text = "A long read gives only its first register, and fills the rest"
    add(
        "long-read-first-only",
        "registers.consecutive",
        text,
        instead("modbus.functions.3", first_only),
    )
    for function, like in ((4, 3), (6, 16)):
        text = f"Function {function} is taken for function {like}"
        taken = alter("modbus.functions", lambda table, f=function, n=like: table | {f: table[n]})
        sheet.add("code", f"function-{function}-taken", "exception.function", text, taken)
    text = "An unknown register gets exception 3"
    unknown = wrong_exception(
        "modbus.functions.3",
        3,
        lambda u, _, data: int.from_bytes(data[:2]) + 1 not in u.modbus.registers,
    )
    sheet.add("code", "unknown-register-exception", "exception.unknown", text, unknown)
    early = returns(
        "modbus.receive", lambda _, answer: answer and replace(answer, delay=answer.delay / 2)
    )
    sheet.add(
        "timer",
        "turnaround-short",
        "frames.turnaround",
        "A reply waits half as long as it must",
        early,
    )
    add(
        "manufacturer-misspelt",
        "identity",
        "Register 2 names another manufacturer",
        reads(2, lambda _: "Crowcom"),
    )
    text = "The serial number reads blank during the warm-up"
    blank = returns(
        "modbus.registers.4.read", lambda u, serial: "" if u.initialisation.running else serial
    )
    add("serial-late", "start_up.identity", text, blank)
    add(
        "reading-low",
        "output.follows_gas",
        "The gas reading is a quarter too low",
        put("sensor.gain", 0.75),
    )


def refuses_in_warm_up(number: int, code: int) -> Change:
    def check(unit: Any, usual: Any, register: Register, value: Any) -> None:
        if unit.warm_up.running and register is get(unit, f"modbus.registers.{number}"):
            raise Rejection(code)
        usual(register, value)

    return instead("modbus.check", check)
