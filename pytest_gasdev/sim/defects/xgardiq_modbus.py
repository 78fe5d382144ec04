"""Defects against the XgardIQ Modbus Field Device Specification."""

from functools import partial
from typing import Any

from pytest_gasdev.protocols.modbus import frames
from pytest_gasdev.sim.defects import modbus, xgardiq_logic
from pytest_gasdev.sim.defects.bits import bit_defects, unused_bit
from pytest_gasdev.sim.defects.modbus import reads, writes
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
from pytest_gasdev.sim.defects.sheet import Change, Defect, Sheet
from pytest_gasdev.sim.modbus_slave import Rejection
from pytest_gasdev.sim.xgardiq.flags import Severity
from pytest_gasdev.sim.xgardiq.settings import DAY

_SECTIONS = {
    "3.1": "frames.broadcast",
    "3.4": "frames.turnaround",
    "3.5": "strings.padded",
    "3.7": "write",
    "3.8": "start_up status.warming_up",
    "4": "frames registers",
    "5.1": "cross.identity",
    "5.1.1": "identity",
    "5.1.2": "sensor.missing calibration.sensitivity",
    "5.2.1": "sensor.raw output.follows_gas obscuration.reading output.feedback supply.reading "
    "status.alarm_1 status.alarm_2 cross.readings",
    "5.2.2": "clock cross.clock",
    "5.3": "zero.effect calibration.effect calibration operations operations.retrigger "
    "cross_gas.select inhibit.holds inhibit.relays inhibit.saver cross.inhibit",
    "5.3.1": "cross.operations cross.bump",
    "5.3.2.2": "cross_gas.calibration",
    "5.4": "trim ramp ramp.restart countdown.ramp fixed_current.level fixed_current.no_alarms "
    "fixed_current.alarms",
    "5.5": "relay relay.test countdown alarm.latching alarm.latch_state",
    "5.6": "configuration timer.configuration cross.settings",
    "5.6.1": "configuration.reopen",
    "5.6.2": "suppression.levels gas.names",
    "5.6.3": "output.scale output.levels output.zero_limit",
    "5.6.4": "alarm alarm.relays cross.alarms",
    "5.6.5": "due",
    "6.1": "relay.fault status.worst",
    "6.2": "status cross.status",
    "7": "safety obscuration.limits",
    "8": "exception",
}
_TABLES = {
    1: "5.1.1",
    100: "5.1.2",
    200: "5.1.3",
    300: "5.2.1",
    400: "5.2.2",
    500: "5.3",
    600: "5.4",
    700: "5.5",
    800: "5.6.1",
    810: "5.6.2",
    820: "5.6.3",
    830: "5.6.4",
    850: "5.6.5",
    870: "5.6.6",
}
_CONFIGURATION = "modbus.configuration"
_INTERVALS = (850, 851, 857)


def defects() -> list[Defect]:
    sheet = Sheet("xgardiq", "modbus", _SECTIONS, modbus.sections(_TABLES))
    modbus.link(sheet)
    modbus.tables(sheet, _TABLES)
    xgardiq_logic.logic(sheet)
    for part in (
        _registers,
        _results,
        _status,
        _configuration,
        _requests,
        _controls,
        _service,
        _two_ports,
    ):
        part(sheet)
    return sheet.defects


def _commit(unit: Any) -> None:
    pending = unit.modbus.configuration.pending
    while pending:
        store, value = pending.popitem()
        store(value)


def _registers(sheet: Sheet) -> None:
    registers = sheet.unit.modbus.registers
    # The document is unclear about 871's top, and the limits of the others are not plain ones.
    limited = [n for n, r in registers.items() if r.limits and n not in (400, 604, 871)]
    for number in limited:
        buffered = number > 800
        bottom = number in (820, 825, 835, 843, 855, 870, *_INTERVALS)
        narrow = buffered and registers[number].limits[1] > 1
        step = 8 * DAY if number in _INTERVALS else 0
        modbus.limits(sheet, number, bottom=bottom, narrow=narrow and number % 2 == 0, step=step)
    text = "Register 871 refuses the lowest baud rate"
    sheet.add(
        "limit", "871-bottom-narrow", "871.limits", text, put("modbus.registers.871.limits", (1, 4))
    )
    settings = [500, 502, 506, 507, 604, *(number for number in registers if number > 800)]
    for number in settings:
        modbus.ignored(sheet, number)
    for number in (506, 810, 820, 823, 830, 835, 841, 850, 856, 870, 872):
        modbus.lost(sheet, number, _commit)
    for number in (812, 825, 836, 853):
        modbus.refused_yet_applied(sheet, number)
    for number, key in (
        (106, "106.read"),
        (302, "output.follows_gas"),
        (303, "obscuration.reading"),
        (304, "304.read"),
        (309, "output.feedback"),
        (310, "supply.reading"),
        (401, "clock.last_set"),
        (810, "810.stored"),
        (835, "835.stored"),
        (857, "857.stored"),
    ):
        modbus.wrong_order(sheet, number, key)
    layout = partial(sheet.add, "layout")
    text = "The firmware version is padded with stale characters"
    layout("3-padding", "strings.padded", text, modbus.repacked(3, lambda data: data[:-1] + b"x"))
    for number in (833, 840):
        text = f"Register {number} takes 1 for latching, on both writing and reading"
        changes = reads(number, lambda v: 1 - v), writes(number, lambda v: 1 - v)
        layout(f"{number}-inverted", "alarm.latching", text, *changes)
    text = "A sensor with no optics reports obscuration"
    layout(
        "obscuration-without-optics",
        "obscuration.reading",
        text,
        reads(303, lambda _: 3.0),
        variant="toxic",
    )


def _results(sheet: Sheet) -> None:
    controls = sheet.unit.modbus.controls
    for number, codes in ((501, controls.zero_codes), (503, controls.calibration_codes)):
        # Only a zero from the front panel can be too large.
        for result, code in codes.items():
            if result not in ("ok", "too_far"):
                wrong = code + 1 if code + 1 < len(codes) else code - 2
                modbus.wrong_status(
                    sheet, number, code, wrong, xgardiq_logic.RESULT_VARIANTS.get(result, "")
                )


def _status(sheet: Sheet) -> None:
    flags = {name: flag for name, flag in xgardiq_logic.flags_of(sheet).items() if flag.flag_set}
    places = {n: (306 + f.flag_set, f.mask.bit_length() - 1) for n, f in flags.items()}
    bit_defects(sheet, "status", {"alarm_1": (305, 0), "alarm_2": (306, 0)} | places, reads)
    unused_bit(sheet, "status", (307, 5), reads)
    places = {name: (311, bit) for name, bit in xgardiq_logic.safety_bits().items()}
    bit_defects(
        sheet, "safety", places, reads, xgardiq_logic.SAFETY_VARIANTS, {"loop_mode_disabled"}
    )
    unused_bit(sheet, "safety", (311, 15), reads)
    fixed = [name for name in flags if name in sheet.unit.status.flags and "due" not in name]
    for name in fixed[::3]:
        wrong = Severity((flags[name].severity + 1) % len(Severity))
        text = f"The severity of {name} is {wrong.name.lower()}"
        sheet.add(
            "severity",
            f"{name}-severity",
            f"status.{name}",
            text,
            put(f"status.flags.{name}.severity", wrong),
        )

    def least(unit: Any, _worst: Severity) -> Any:
        status = unit.status
        return (
            min((status.severity_of(n) for n in status.conditions & status.flags.keys()), default=0)
            if len(status.conditions) > 2
            else _worst
        )

    text = "With three conditions at once, the overall status is the least severe"
    sheet.add(
        "severity",
        "least-severe",
        "status.worst",
        text,
        returns("modbus.registers.304.read", least),
    )
    for name in ("bump", "calibration"):
        text = f"An overdue {name} is always a warning"
        action = f"settings.{name}_due_action"
        sheet.add(
            "severity",
            f"{name}-due-severity",
            "due.action",
            text,
            seeing("status.severity_of", action, lambda _: 2),
        )
    text = "The calibration reminder is given whatever the action"
    always = returns(
        "service.overdue",
        lambda u, due: (
            due
            | ({"calibration_reminder"} if u.service.has_expired(u.service.reminder_due) else set())
        ),
    )
    sheet.add("logic", "reminder-always", "due.reminder", text, always)
    add = partial(sheet.add, "logic")
    add(
        "safety-not-kept",
        "safety.kept",
        "+ve safety bits clear with their causes",
        put("status.remembers", set()),
    )
    text = "+ve safety bits are lost with the power"
    add(
        "safety-lost",
        "safety.stored",
        text,
        after("power_up", lambda u: u.status.remembered.clear()),
    )


def _configuration(sheet: Sheet) -> None:
    def add(name: str, key: str, text: str, *changes: Any) -> None:
        sheet.add("logic", name, f"configuration.{key}", text, *changes)

    def at_once(unit: Any, write: Any, value: int) -> None:
        write(value)
        unit.settings.inhibit_level = value

    def reopened(unit: Any, control: Any, request: int) -> None:
        if request == 1:
            unit.modbus.configuration.pending.clear()
        control(request)

    text = "The closed configuration takes writes"
    sheet.add(
        "lock",
        "closed-writable",
        "configuration.closed",
        text,
        skip(f"{_CONFIGURATION}.require_open"),
    )
    for number in (812, 830, 853):
        text = f"Register {number} takes a write while the configuration is closed"
        sheet.add(
            "lock",
            f"{number}-no-lock",
            "configuration.closed",
            text,
            put(f"modbus.registers.{number}.guard", None),
        )
    add(
        "discard-saves",
        "discard",
        "A discard saves the changes",
        writes(800, lambda v: 2 if v == 3 else v),
    )
    add("zero-closes", "save", "Writing 0 to register 800 discards", writes(800, lambda v: v or 3))
    add(
        "used-before-save",
        "buffered",
        "The inhibit level is used before it is saved",
        instead("modbus.registers.823.write", at_once),
    )
    add(
        "reopen-discards",
        "reopen",
        "Opening it again loses the changes",
        instead("modbus.registers.800.write", reopened),
    )
    text = "Losing power while open leaves no warning"
    add(
        "no-warning",
        "power_loss",
        text,
        keeping(f"{_CONFIGURATION}.power_up", f"{_CONFIGURATION}.interrupted"),
    )
    text = "The warning of an interrupted download is lost with the power"
    forgets = instead(
        f"{_CONFIGURATION}.power_up",
        lambda u, usual: (put(f"{_CONFIGURATION}.interrupted", False)(u), usual()),
    )
    add("warning-lost", "warning", text, forgets)
    mistimed(sheet, "configuration", "timer.configuration", f"{_CONFIGURATION}.open.duration")
    text = "Opening it again does not restart the timer"
    sheet.add(
        "timer",
        "configuration-not-restarted",
        "configuration.reopen",
        text,
        not_restarted(f"{_CONFIGURATION}.open"),
    )


def _requests(sheet: Sheet) -> None:
    add = partial(sheet.add, "logic")

    def carries_on(unit: Any, write: Any, data: bytes) -> Any:
        try:
            return write(data)
        except Rejection:
            last = unit.modbus.registers.get(int.from_bytes(data[:2]) + 3)
            if data[4] == 6 and last and last.write:
                last.write(int.from_bytes(data[-2:]))
            raise

    def obeys(unit: Any, receive: Any, request: bytes) -> Any:
        if request[0]:
            return receive(request)
        receive(frames.encode_rtu(unit.modbus.address, request[1:-2]))
        return None

    def from_new_address(unit: Any, answer: Any) -> Any:
        if answer is None:
            return None
        return type(answer)(frames.encode_rtu(unit.modbus.address, answer.data[1:-2]), answer.delay)

    add(
        "write-carries-on",
        "write.stops",
        "A write carries on past a bad value",
        instead("modbus.functions.16", carries_on),
    )
    add(
        "broadcast-obeyed",
        "frames.broadcast",
        "A broadcast is obeyed",
        instead("modbus.receive", obeys),
    )
    text = "A broadcast is answered"
    add(
        "broadcast-answered",
        "frames.broadcast",
        text,
        instead("modbus.accepts", lambda _, usual, r: usual(r) or not r[0]),
    )
    text = "The reply to the save comes from the new address"
    add("870-changes-early", "870.stored", text, returns("modbus.receive", from_new_address))
    add(
        "gas-name-fixed",
        "gas.names",
        "Register 104 ignores the configured gas name",
        reads(104, lambda _: "Methane"),
    )
    text = "The zero limit stays at its factory level"
    add(
        "zero-limit-fixed",
        "output.zero_limit",
        text,
        seeing("output.gas_current", "settings.zero_limit", lambda _: 3.5),
    )


def _controls(sheet: Sheet) -> None:
    add = partial(sheet.add, "logic")

    def replaces(unit: Any, add_trim: Any, trim: Any, change: float) -> None:
        add_trim(trim, unit.output.saved_trims[trim] + change - unit.output.trims[trim])

    def forget_trims(unit: Any) -> None:
        unit.output.trims = dict.fromkeys(unit.output.trims, 0.0)
        unit.output.saved_trims = dict(unit.output.trims)

    for number, key in ((601, "trim.zero"), (603, "trim.gain")):
        add(
            f"{number}-halved",
            key,
            f"Register {number} trims by half of what is written",
            writes(number, lambda v: v / 2),
        )
    for side, limit in (("wide", 3.1), ("narrow", 2.9)):
        sheet.add(
            "limit",
            f"trim-limit-{side}",
            "601.limits 603.limits",
            f"Trims are limited to {limit} mA",
            put("output.trim_limit", limit),
        )
    add(
        "trims-replace",
        "trim.adds",
        "A second write replaces a trim",
        instead("output.add_trim", replaces),
    )
    quits = [writes(number, lambda v: 2 if v == 3 else v) for number in (600, 602)]
    add("quit-saves-trim", "trim.adds", "Quitting a trim saves it", *quits)
    sheet.add(
        "storage",
        "trims-lost-at-power-off",
        "trim.kept",
        "Saved trims are lost with the power",
        after("power_up", forget_trims),
    )
    text = "The trim controls read 0 during a trim"
    add("trim-state-hidden", "trim.control", text, reads(600, lambda _: 0), reads(602, lambda _: 0))
    add(
        "no-trim-in-warm-up",
        "start_up.trim",
        "A trim is refused during the warm-up",
        modbus.refuses_in_warm_up(600, 6),
    )
    sheet.add(
        "lock",
        "inhibit-in-warm-up",
        "start_up.inhibit",
        "Inhibit is taken during the warm-up",
        put("modbus.registers.505.guard", None),
    )
    for name, number in (("ramp", 606), ("alarm_relay_test", 702), ("fault_relay_test", 703)):
        for side, factor in (("short", 1.05), ("long", 0.95)):
            text = f"The {name} is 5 % {side}er than its countdown says"
            sheet.add(
                "timer",
                f"{name}-timer-{side}",
                f"countdown.{name}",
                text,
                reads(number, lambda s, f=factor: round(s * f)),
            )
    add(
        "ramp-keeps-alarms",
        "ramp.resets_alarms",
        "The end of a ramp leaves its alarms on",
        seeing("output.release", "reset_alarms", lambda _: lambda: None),
    )
    add(
        "alarm-ramp-without-sensor",
        "ramp.no_sensor",
        "A ramp with alarm test is taken with no sensor",
        seeing("modbus.check", "injected", lambda _: set()),
    )
    add(
        "ramp-start-up-state",
        "ramp.start_up",
        "Ramp control reads 1 at start-up",
        reads(605, lambda v: 1 if v == 3 else v),
    )
    add(
        "latch-state-hidden",
        "alarm.latch_state",
        "Register 704 never shows a latch",
        reads(704, lambda _: 0),
    )
    add(
        "zero-acknowledges",
        "alarm.latch_state",
        "Writing 0 to register 704 acknowledges",
        writes(704, lambda _: 1),
    )
    text = "A relay test comes before inhibit"
    first = seeing(
        "relays.alarm_active",
        "inhibited",
        lambda u: lambda: u.inhibit.running and not u.relays.under_test,
    )
    add("test-over-inhibit", "relay.priority", text, first)
    text = "An alarm moves its relay while the test is shown as running"
    both = instead(
        "relays.alarm_active",
        lambda u, usual, n: usual(n) or (u.relays.under_test and u.alarms[n].active),
    )
    add("alarm-through-test", "relay.test_and_alarm", text, skip("relays.end_tests"), both)
    text = "Inhibit leaves the pellistor saver on"
    add(
        "inhibit-keeps-saver",
        "inhibit.saver",
        text,
        keeping("start_inhibit", "inhibit_disables_saver"),
        variant="pellistor",
    )


def _service(sheet: Sheet) -> None:
    add = partial(sheet.add, "logic")
    text = "The countdown of a zero or calibration is twice too long"
    sheet.add(
        "timer", "operation-countdown", "operations.countdown", text, reads(504, lambda s: 2 * s)
    )
    sheet.add(
        "timer",
        "warm-up-countdown",
        "start_up.countdown",
        "The warm-up countdown is twice too long",
        reads(301, lambda s: 2 * s),
    )
    sheet.add(
        "timer",
        "warm-up-short",
        "start_up.countdown",
        "The warm-up lasts 24 s",
        put("warm_up.duration", 24),
    )
    text = "There is no warm-up after power-up"
    sheet.add(
        "timer",
        "no-warm-up",
        "status.warming_up start_up.countdown",
        text,
        put("warm_up.duration", 0),
        put("initialisation.duration", 0),
    )
    add(
        "zero-not-signed",
        "operations.signed",
        "A zero leaves its time and name as they were",
        skip("service.note_zero"),
    )
    add(
        "due-dates-stale",
        "calibration.dates",
        "A calibration leaves the due dates",
        skip("service.schedule_from"),
    )
    for side, share in (("wide", 0.09), ("narrow", 0.11)):
        text = f"The least calibration level is {share:.0%} of the signal range"
        sheet.add(
            "limit",
            f"calibration-level-{side}",
            "calibration.level",
            text,
            put("calibration.lowest_level", share),
        )
    add("raw-level-stuck", "sensor.raw", "The raw reading stays 0", reads(300, lambda _: 0))
    add(
        "missing-sensor-range",
        "sensor.missing",
        "A missing sensor keeps its range",
        reads(106, lambda v: v or 100.0),
    )
    text = "The sensor is called ready before its registers are filled in"
    add(
        "sensor-ready-early",
        "start_up.sensor",
        text,
        reads(100, lambda state: 3 if state == 2 else state),
    )
    add(
        "clock-set-not-recorded",
        "clock.last_set",
        "Setting the clock is not recorded",
        keeping("modbus.registers.400.write", "rtc.last_set"),
    )
    text = "A cross gas that the sensor lacks can be chosen"
    add(
        "absent-cross-gas",
        "cross_gas.select",
        text,
        alter("modbus.registers.500.limits", lambda _: (0, 2)),
        put("cross_gas", lambda: None),
        variant="co2",
    )


def _two_ports(sheet: Sheet) -> None:
    def add(name: str, key: str, text: str, *changes: Any) -> None:
        sheet.add("logic", f"both-{name}", key, text, *changes, both_ports=True)

    add(
        "sensor-serial",
        "cross.identity",
        "Modbus gives another sensor serial number",
        reads(102, lambda s: s.replace("SM", "SN")),
    )
    add(
        "supply",
        "cross.readings",
        "Modbus gives the supply 0.6 V high",
        reads(310, lambda v: v + 0.6),
    )
    text = "Modbus shows local time, an hour ahead of HART"
    add(
        "clock",
        "cross.clock",
        text,
        writes(400, lambda time: time - 3600),
        *(reads(n, lambda time: time + 3600) for n in (107, 108, 109, 110, 112, 114, 400, 401)),
    )
    text = "An inhibit set over one interface does not show over the other"
    over_modbus = returns(
        "modbus.registers.505.read", lambda u, on: on and u.inhibit_disables_saver
    )
    over_hart = seeing(
        "hart.additional_status",
        "inhibited",
        lambda u: (
            lambda usual=u.inhibited: (
                usual() and not (u.inhibit.running and u.inhibit_disables_saver)
            )
        ),
    )
    add("inhibit", "cross.inhibit", text, over_modbus, over_hart)
    text = "A calibration can start during a zero begun over the other interface"
    free = instead(
        "calibration.start",
        lambda u, start, by: (u.zero.by != by and u.zero.timer.stop(), start(by)),
    )
    add("operations", "cross.operations", text, free)
    text = "A passed bump test does not clear the +ve safety history"
    add(
        "bump-history",
        "safety.bump",
        text,
        seeing("bump.conclude", "status.remembered", lambda _: set()),
    )
    text = "Modbus has its own copy of the ID string and the bump test's times"
    add("settings", "cross.settings", text, *map(_own_copy, (810, 853, 854)))
    text = "Modbus can start a zero during a bump test"
    add("bump", "cross.bump", text, seeing("modbus.registers.501.write", "bump.state", lambda _: 0))


def _own_copy(number: int) -> Change:
    def separate(unit: Any) -> None:
        register, configuration = unit.modbus.registers[number], unit.modbus.configuration
        saved = [register.read()]
        store = partial(saved.__setitem__, 0)
        register.read = lambda: configuration.pending.get(store, saved[0])
        register.write = lambda value: configuration.pending.update({store: value})

    return separate
