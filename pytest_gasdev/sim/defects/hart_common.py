"""Defects in what HART asks of every unit, and in what both Crowcon models share."""

from dataclasses import replace
from functools import partial
from typing import Any

from pytest_gasdev.protocols.hart import frames
from pytest_gasdev.sim.defects import hart
from pytest_gasdev.sim.defects.hart import Run, on_command, on_reply, read_by, spliced
from pytest_gasdev.sim.defects.patching import (
    after,
    alter,
    instead,
    keeping,
    mistimed,
    not_restarted,
    put,
    returns,
    seeing,
    skip,
)
from pytest_gasdev.sim.defects.sheet import Change, Sheet
from pytest_gasdev.sim.hart_slave import COLD_START, NOT_IMPLEMENTED, Refusal, Reply
from pytest_gasdev.sim.packing import pack_float, unpack_float

UNIVERSAL_CLAUSES = "link flag"


def scaled(number: int, at: int, factor: float, offset: float = 0.0) -> Change:
    """A float in the reply is wrong."""
    return on_reply(
        number, lambda data: spliced(data, at, pack_float(factor * unpack_float(data, at) + offset))
    )


def universal(sheet: Sheet) -> None:
    _link(sheet)
    _master_flags(sheet)
    add = sheet.add
    hart.wrong_lengths(sheet, 1, 2, 0, 7, 8, 3, 12, 13, 9, 14, 16, 20)
    for number, source in ((17, 12), (18, 13), (19, 16), (22, 20), (6, 7)):
        hart.storage_defects(sheet, number, read_by(source))
    hart.limit(sheet, 6, "address", (0, 1), (63, 64), narrow=sheet.unit.hart.identity.revision > 6)
    hart.limit(sheet, 6, "loop_mode", (1, 1), (1, 2), narrow=False)
    text = "Command 0 gives another device revision"
    add("layout", "device-revision", "identity", text, put("hart.identity.device_revision", 2))
    text = "Command 0 gives RS-232 as its signalling"
    add("layout", "signalling", "physical_layer", text, hart.reply_with(0, 7, bytes([0x0B])))
    text = "Command 15 gives the upper and lower range the wrong way round"
    add("layout", "15-range-swapped", "15.reply", text, hart.swapped_fields(15, 3, 7, 4))
    text = "Command 2 gives the current with its bytes reversed"
    add("layout", "2-current-reversed", "2.reply", text, hart.reversed_field(2, 0, 4))
    text = "Command 2 gives a fraction of the range, not per cent"
    add("layout", "2-percent-as-fraction", "2.reply", text, scaled(2, 4, 0.01))
    text = "Command 9 marks a good gas level as bad"
    add("layout", "9-level-marked-bad", "9.reply", text, hart.reply_with(9, 8, bytes(1)))
    text = "Command 48 leaves out its last byte"
    add("layout", "48-reply-short", "48.reply", text, on_reply(48, lambda data: data[:-1]))
    for number in (11, 21):
        answer = instead(f"hart.commands.{number}.run", lambda u, _, d: u.hart.read_identity(d))
        text = f"Command {number} is answered whatever the tag"
        add("logic", f"{number}-any-tag", f"{number}.code.0", text, answer)
    for number in (3, 9, 12, 15, 48):
        hart.wrong_code(sheet, number, 0, 6)
    text = "The gas reading is a quarter too low"
    add("logic", "reading-low", "output.follows_gas", text, put("sensor.gain", 0.75))


def _link(sheet: Sheet) -> None:
    def add(name: str, key: str, text: str, change: Change) -> None:
        sheet.add("logic", name, key, text, change)

    def addressed(test: Any) -> Change:
        return instead("hart.is_addressed", lambda u, usual, frame: test(u, usual(frame), frame))

    def type_only(unit: Any, usual: bool, frame: frames.Frame) -> bool:
        return usual or frame.device[:4] == unit.hart.identity.long_address[:4]

    def repaired(_unit: Any, receive: Any, request: bytes) -> Any:
        return receive(request[:-1] + bytes([frames.checksum(request.lstrip(b"\xff")[:-1])]))

    def few_preambles(_unit: Any, receive: Any, request: bytes) -> Any:
        return None if request.startswith(b"\xff" * 21) else receive(request)

    def unknown(_unit: Any, execute: Any, number: int, data: bytes) -> Any:
        try:
            return execute(number, data)
        except Refusal as refusal:
            raise Refusal(2 if refusal.code == NOT_IMPLEMENTED else refusal.code) from None

    def bursting(_unit: Any, answer: Any) -> Any:
        at = len(answer.data) - len(answer.data.lstrip(b"\xff")) + 1
        data = spliced(answer.data, at, bytes([answer.data[at] | frames.BURST_MODE]))
        return replace(answer, data=data[:-1] + bytes([data[-1] ^ frames.BURST_MODE]))

    text = "Command 0 is answered at every polling address"
    any_short = addressed(lambda _, usual, frame: usual or len(frame.address) == 1)
    add("any-polling-address", "link.short_address", text, any_short)
    text = "The last byte of the long address is not compared"
    add("address-partly-compared", "link.wrong_address", text, addressed(type_only))
    text = "The secondary master is not answered"
    primary_only = addressed(lambda _, usual, frame: usual and frame.primary)
    add("no-secondary-master", "link.both_masters", text, primary_only)
    text = "A request with a bad checksum is carried out"
    add("checksum-ignored", "link.bad_checksum", text, instead("hart.receive", repaired))
    text = "More than 20 preambles overflow the receiver"
    add("preamble-overflow", "link.preambles", text, instead("hart.receive", few_preambles))
    text = "An unknown command gets code 2"
    add("unknown-command-code", "link.unknown_command", text, instead("hart.execute", unknown))
    strict = on_command(13, lambda _, run, data: Reply(2) if data else run(data))
    add("extra-bytes-refused", "link.extra_bytes", "Command 13 refuses extra bytes", strict)
    strict = on_command(19, lambda _, run, data: Reply(2) if data[3:] else run(data))
    add("19-extra-bytes-refused", "link.extra_bytes", "Command 19 refuses extra bytes", strict)
    text = "Replies carry the burst mode bit"
    add("burst-bit", "burst", text, returns("hart._frame", bursting))
    text = "A reply starts after 290 ms"
    sheet.add("timer", "reply-late", "link.reply_time", text, put("hart.reply_delay", 0.29))


def _master_flags(sheet: Sheet) -> None:
    def add(name: str, key: str, text: str, change: Change) -> None:
        sheet.add("bit", name, f"flag.{key}", text, change)

    def clear_changed(unit: Any) -> None:
        for master in unit.hart.masters.values():
            master.configuration_changed = False

    def status(new_from_old: Any) -> Change:
        return returns("hart.status_byte", lambda _, byte: new_from_old(byte))

    text = "The cold start bit is never set"
    add("cold-start-dropped", "cold_start", text, status(lambda byte: byte & ~COLD_START))
    text = "The cold start bit is always set"
    add("cold-start-stuck", "cold_start", text, status(lambda byte: byte | COLD_START))
    text = "Command 17 does not count as a change of configuration"
    add("17-not-flagged", "config_changed", text, put("hart.commands.17.configures", False))
    text = "The configuration changed bit is lost with the power"
    add("config-changed-lost", "config_changed", text, after("power_up", clear_changed))
    text = "Command 38 leaves the configuration changed bit set"
    stays = keeping("hart.commands.38.run", "hart.master.configuration_changed")
    sheet.add("storage", "38-ignored", "38.code.0", text, stays)
    if sheet.unit.hart.identity.revision >= 7:
        text = "Command 38 clears the bit of both masters"
        add("38-both-masters", "config_changed", text, after("hart.commands.38.run", clear_changed))
        hart.wrong_codes(sheet, {38: (5, 9)})


def crowcon(sheet: Sheet) -> None:
    _password(sheet)
    add = sheet.add
    hart.wrong_codes(sheet, {40: (3, 4, 11), 45: (3, 4, 9, 11), 46: (3, 4, 9, 11), 128: (2,)})
    hart.limit(sheet, 128, "inhibit", (0, 1), (1, 2), narrow=False)
    hart.applied_when_locked(sheet, 17, 128, 135, 139)
    hart.wrong_lengths(sheet, 131, 132, 133, 134, 136, 138, 140, 141, 128, 40, 137, 135)
    mistimed(sheet, "relock", "timer.relock", "hart.lock.relock.duration")
    mistimed(sheet, "silence", "timer.start_up_silence", "hart.silence.duration")
    text = "Command 0 gives the software issue times 10"
    tenth = alter("hart.identity.software_revision", lambda issue: issue // 10)
    add("layout", "software-revision", "software_revision", text, tenth)
    text = "Command 0 gives device profile 1"
    add("layout", "device-profile", "identity", text, put("hart.identity.profile", 1))
    text = "Obscuration and supply change places among the variables"
    swap = returns("hart.variables", lambda _, v: (v[0], v[2], v[1], *v[3:]))
    add("layout", "variables-swapped", "variables.dynamic", text, swap)
    for key, index, factor in (("obscuration", 1, 0.01), ("supply", 2, 0.9)):
        text = f"The {key} variable is {factor:g} of what it should be"
        add("layout", f"{key}-scaled", f"{key}.reading", text, variable_scaled(index, factor))
    text = "Clean optics read -20 %"
    offset = on_reply(3, lambda data: spliced(data, 10, pack_float(unpack_float(data, 10) - 20)))
    add("layout", "obscuration-offset", "variables.dynamic", text, offset)
    text = "The QV is half of the gas level"
    add("layout", "qv-halved", "variables.dynamic", text, variable_scaled(3, 0.5))
    text = "Command 9 gives its variables in its own order"
    ordered = on_command(9, lambda _, run, data: run(bytes(sorted(data))))
    add("layout", "9-slots-sorted", "9.reply", text, ordered)
    for number in (129, 130):
        text = f"The percentage of command {number} counts down"
        falling = on_reply(number, lambda data: (100 - int.from_bytes(data)).to_bytes(2))
        add("logic", f"{number}-progress-falls", "operations.progress", text, falling)
    for number, point, key in ((45, 4, "trim.zero"), (46, 20, "trim.gain")):
        text = f"Command {number} trims the wrong way"
        add(
            "logic",
            f"{number}-trim-reversed",
            key,
            text,
            on_command(number, partial(_mirrored, point)),
        )
    text = "Command 128 does not end a fixed current"
    kept = seeing("hart.commands.128.run", "output.release", _end_inhibit_only)
    add("logic", "128-leaves-fixed-current", "fixed_current.ended_by_inhibit", text, kept)


def variable_scaled(index: int, factor: float) -> Change:
    def wrong(_unit: Any, variables: Any) -> Any:
        found = replace(variables[index], value=factor * variables[index].value)
        return (*variables[:index], found, *variables[index + 1 :])

    return returns("hart.variables", wrong)


def _end_inhibit_only(unit: Any) -> Any:
    release = unit.output.release
    return lambda: getattr(unit.output, "inhibited", False) and release()


def _mirrored(point: float, _unit: Any, run: Run, data: bytes) -> Reply:
    if len(data) < 4 or abs((measured := unpack_float(data)) - point) > 1:
        return run(data)
    reply = run(pack_float(2 * point - measured))
    return Reply(reply.code, reply.data and data)


def _password(sheet: Sheet) -> None:
    def add(name: str, key: str, text: str, change: Change) -> None:
        sheet.add("lock", f"password-{name}", f"password.{key}", text, change)

    def compared(test: Any) -> Change:
        return instead(
            "hart.lock.matches",
            lambda unit, _, offered: test(offered[:16].rstrip(b"\0"), unit.hart.lock.password),
        )

    def stays_open(unit: Any, offer: Any, password: bytes) -> None:
        if unit.hart.lock.locked:
            offer(password)

    def locks_anyway(unit: Any, _offer: Any, password: bytes) -> None:
        unit.hart.lock.locked = not unit.hart.lock.matches(password)

    def refuses_reads(unit: Any, run: Run, data: bytes) -> Reply:
        return Reply(7) if unit.hart.lock.locked else run(data)

    def needs_sixteen(_unit: Any, configure: Any, enabled: bool, password: bytes) -> None:
        configure(enabled, password.rstrip(b"\0").ljust(16, b" "))

    def writes_stay_refused(unit: Any) -> None:
        if unit.hart.lock.locked:
            unit.hart.commands[19].run = lambda _: Reply(7)

    for name, text, test in (
        ("prefix", "The start of the password will do", lambda a, b: a and b.startswith(a)),
        ("longer", "Characters after the password are ignored", lambda a, b: a.startswith(b)),
        ("fifteen", "Only 15 characters are compared", lambda a, b: a[:15] == b[:15]),
        ("first-skipped", "The first character is not compared", lambda a, b: a[1:] == b[1:]),
        ("empty", "An empty password unlocks", lambda a, b: a in (b, b"")),
    ):
        add(name, "match", text, compared(test))
    add("any-case", "case", "Case is ignored", compared(lambda a, b: a.lower() == b.lower()))
    text = "A wrong password leaves an unlocked unit unlocked"
    add("wrong-does-not-lock", "wrong_locks", text, instead("hart.lock.offer", stays_open))
    text = "A wrong password locks a unit that has no protection"
    add("locks-unprotected", "unprotected", text, instead("hart.lock.offer", locks_anyway))
    text = "Turning protection on locks the unit at once"
    at_once = after("hart.lock.configure", lambda unit: unit.hart.lock.engage())
    add("locks-when-enabled", "enable", text, at_once)
    text = "A protected unit powers up unlocked"
    add("open-at-power-up", "power_up", text, keeping("hart.power_up", "hart.lock.locked"))
    add("refuses-a-read", "lock", "A locked unit refuses command 12", on_command(12, refuses_reads))
    text = "A short password is padded with spaces, and then never matches"
    add("short-padded", "short", text, instead("hart.lock.configure", needs_sixteen))
    text = "Once locked, the unit refuses command 19 even after the right password"
    add("stays-refusing", "enable", text, after("hart.lock.offer", writes_stay_refused))
    text = "Polling does not restart the relock timer"
    change = not_restarted("hart.lock.relock")
    sheet.add("timer", "relock-not-restarted", "password.polling", text, change)
    text = "The unit never locks itself"
    sheet.add("timer", "relock-never", "timer.relock", text, skip("hart.lock.note_traffic"))
