"""The kinds of defect that any HART command can have."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from pytest_gasdev.sim.defects.patching import instead, put, returns
from pytest_gasdev.sim.defects.sheet import Change, Sheet
from pytest_gasdev.sim.hart_slave import TOO_FEW_BYTES, WRITE_PROTECTED, Refusal, Reply

Run = Callable[[bytes], Reply]
# Given the unit and a write's data, the data that would write what is stored now.
Stored = Callable[[Any, bytes], bytes]

_FIRST_DEVICE_SPECIFIC = 128
_FACTORY_LIMITS = {(145, "inhibit", 3)}


def sections(by_command: Mapping[int, str], universal: str) -> Callable[[int, str], str]:
    """Crowcon divides a device-specific command's section into request, reply and codes."""

    def section(number: int, rest: str) -> str:
        if number < _FIRST_DEVICE_SPECIFIC:
            return by_command.get(number, universal)
        part = 3 if rest.startswith("code.") else 2 if rest == "reply" else 1
        return f"{by_command[number]}.{part}"

    return section


def on_command(number: int, handle: Callable[..., Reply]) -> Change:
    """Requests go to `handle(unit, run, data)`, where a refusal is a reply like any other."""

    def execute(unit: Any, original: Any, asked: int, data: bytes) -> Any:
        def run(request: bytes) -> Any:
            try:
                return original(asked, request)
            except Refusal as refusal:
                return Reply(refusal.code)

        return handle(unit, run, data) if asked == number else original(asked, data)

    return instead("hart.execute", execute)


def on_reply(number: int, new_from_old: Callable[[bytes], bytes]) -> Change:
    def handle(_unit: Any, run: Run, data: bytes) -> Reply:
        reply = run(data)
        return Reply(reply.code, new_from_old(reply.data)) if reply.data else reply

    return on_command(number, handle)


def spliced(data: bytes, at: int, part: bytes) -> bytes:
    return data[:at] + part + data[at + len(part) :]


def reply_with(number: int, at: int, part: bytes) -> Change:
    return on_reply(number, lambda data: spliced(data, at, part))


def reversed_field(number: int, at: int, size: int) -> Change:
    return on_reply(number, lambda data: spliced(data, at, data[at : at + size][::-1]))


def swapped(data: bytes, one: int, other: int, size: int) -> bytes:
    return spliced(spliced(data, one, data[other : other + size]), other, data[one : one + size])


def swapped_fields(number: int, one: int, other: int, size: int) -> Change:
    return on_reply(number, lambda data: swapped(data, one, other, size))


def status_byte(at: int, new_from_old: Callable[[int], int]) -> Change:
    return returns(
        "hart.additional_status", lambda _, data: spliced(data, at, bytes([new_from_old(data[at])]))
    )


def wrong_code(
    sheet: Sheet, number: int, code: int, wrong: int | None = None, *, variant: str = ""
) -> None:
    given = code + 1 if wrong is None else wrong

    def handle(_unit: Any, run: Run, data: bytes) -> Reply:
        reply = run(data)
        return Reply(given, reply.data) if reply.code == code else reply

    key, text = f"{number}.code.{code}", f"Command {number} gives code {given} in place of {code}"
    sheet.add("code", key, key, text, on_command(number, handle), variant=variant)


def wrong_codes(sheet: Sheet, codes: Mapping[int, Iterable[int]]) -> None:
    for number, listed in codes.items():
        for code in listed:
            wrong_code(sheet, number, code)


def length_defects(sheet: Sheet, variants: Mapping[int, str]) -> None:
    """By turns, a short request gets the wrong code, or is padded with zeros and carried out."""
    needs = {n: command.needs for n, command in sheet.unit.hart.commands.items() if command.needs}
    for index, (number, size) in enumerate(sorted(needs.items())):
        variant = variants.get(number, "")
        if index % 2 or number == 6:
            wrong_code(sheet, number, TOO_FEW_BYTES, variant=variant)
        else:
            change = on_command(number, partial(_padded, size))
            name, text = f"{number}-short-request-taken", f"Command {number} takes too few bytes"
            sheet.add("code", name, f"{number}.code.5", text, change, variant=variant)


def _padded(size: int, _unit: Any, run: Run, data: bytes) -> Reply:
    return run(data.ljust(size, b"\0"))


def missing_locks(sheet: Sheet, variants: Mapping[int, str], *, but: Iterable[int] = ()) -> None:
    for number, command in sorted(sheet.unit.hart.commands.items()):
        if command.protected and number not in but:
            change = put(f"hart.commands.{number}.protected", False)
            name, text = f"{number}-no-lock", f"Command {number} is obeyed by a locked unit"
            variant = variants.get(number, "")
            sheet.add("lock", name, f"{number}.code.7", text, change, variant=variant)


def applied_when_locked(sheet: Sheet, *numbers: int) -> None:
    def handle(unit: Any, run: Run, data: bytes) -> Reply:
        if not unit.hart.lock.locked:
            return run(data)
        unit.hart.lock.locked = False
        run(data)
        unit.hart.lock.locked = unit.hart.lock.enabled
        return Reply(WRITE_PROTECTED)

    for number in numbers:
        text = f"A locked unit refuses command {number}, yet carries it out"
        name, change = f"{number}-locked-yet-applied", on_command(number, handle)
        sheet.add("refused", name, f"{number}.code.7", text, change)


def wrong_lengths(sheet: Sheet, *numbers: int) -> None:
    for index, number in enumerate(numbers):
        side = "long" if index % 3 == 2 else "short"
        change = on_reply(number, (lambda d: d + b"\0") if side == "long" else (lambda d: d[:-1]))
        text = f"The reply to command {number} is a byte too {side}"
        sheet.add("layout", f"{number}-reply-{side}", f"{number}.reply", text, change)


def limit(
    sheet: Sheet,
    number: int,
    field: str,
    place: tuple[int, int],
    edge: tuple[int, int],
    refusal: int = 2,
    *,
    narrow: bool = True,
    variant: str = "",
) -> None:
    """`place` is the field's offset and size; `edge` its last good value and first bad one."""
    (at, size), (good, bad) = place, edge
    side, key = "top" if bad > good else "bottom", f"{number}.{field}.limits"

    def holds(data: bytes, value: int) -> bool:
        return data[at : at + size] == value.to_bytes(size)

    def take(_unit: Any, run: Run, data: bytes) -> Reply:
        return run(spliced(data, at, good.to_bytes(size)) if holds(data, bad) else data)

    def refuse(_unit: Any, run: Run, data: bytes) -> Reply:
        return Reply(refusal) if holds(data, good) else run(data)

    add = partial(sheet.add, "limit", variant=variant)
    text = f"Command {number} takes {field} {bad}"
    add(f"{number}-{field}-{side}-wide", key, text, on_command(number, take))
    if narrow:
        text = f"Command {number} refuses {field} {good}"
        # If that is the factory value, no valid request that keeps it can succeed.
        keys = f"{key} {number}.code.0" if (number, field, good) in _FACTORY_LIMITS else key
        add(f"{number}-{field}-{side}-narrow", keys, text, on_command(number, refuse))


def read_by(number: int, part: slice = slice(None)) -> Stored:
    return lambda unit, data: bytes(unit.hart.commands[number].run(data)[part])


def storage_defects(sheet: Sheet, number: int, stored: Stored, *, lasting: bool = True) -> None:
    def ignore(unit: Any, write: Any, data: bytes) -> Any:
        before, reply = stored(unit, data), write(data)
        write(before)
        return reply

    def forget(unit: Any) -> None:
        factory = stored(unit, b"\0")

        def power_up(_unit: Any, original: Any) -> None:
            unit.hart.commands[number].run(factory)
            original()

        instead("power_up", power_up)(unit)

    key, text = f"{number}.stored", f"Command {number} answers success and stores nothing"
    sheet.add(
        "storage", f"{number}-ignored", key, text, instead(f"hart.commands.{number}.run", ignore)
    )
    if lasting:
        text = f"What command {number} wrote is lost with the power"
        sheet.add("storage", f"{number}-lost-at-power-off", key, text, forget)
