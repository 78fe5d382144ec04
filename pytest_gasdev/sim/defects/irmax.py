"""Defects against the IRmax HART Field Device Specification and Public Modbus Interface."""

from functools import partial
from typing import Any

from pytest_gasdev.sim.defects import hart, hart_common, modbus
from pytest_gasdev.sim.defects.bits import bit_defects, unused_bit
from pytest_gasdev.sim.defects.hart import Run, on_command, read_by, spliced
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
from pytest_gasdev.sim.defects.sheet import Defect, Sheet
from pytest_gasdev.sim.hart_slave import MALFUNCTION, MORE_STATUS, Reply
from pytest_gasdev.sim.irmax.conditions import Severity
from pytest_gasdev.sim.packing import pack_float

_HART_SECTIONS = {
    "2": "identity",
    "4": "password.lock password.power_up password.polling timer.start_up_silence",
    "5.2": "variables.dynamic",
    "5.2.1": "output.follows_gas",
    "5.2.2": "obscuration",
    "5.2.3": "supply supply.limits",
    "5.2.4": "suppression",
    "6.2": "status.malfunction loop.saturated",
    "6.3": "status",
    "7": hart_common.UNIVERSAL_CLAUSES,
    "7.3": "timer.multidrop multidrop.restart",
    "8.1.1": "fixed_current timer.fixed_current",
    "8.1.2": "trim.zero",
    "8.1.3": "trim.gain",
    "8.2": "burst",
    "9.2": "inhibit inhibit.holds timer.inhibit fixed_current.ended_by_inhibit",
    "9.3": "zero.effect",
    "9.3.2": "operations.progress",
    "9.4": "calibration.effect",
    "9.5": "calibration.last_level",
    "9.7": "software_revision",
    "9.9": "password.enable password.short timer.relock",
    "9.11": "password",
    "9.11.3": "password.wrong_code",
    "9.13": "alarm",
    "9.14": "gas.range",
}
_COMMANDS = {
    0: "7.1",
    3: "7.2",
    6: "7.3",
    9: "7.4",
    40: "8.1.1",
    45: "8.1.2",
    46: "8.1.3",
    48: "6.3",
    **{number: f"9.{number - 126}" for number in range(128, 142)},
}
_MODBUS_SECTIONS = {
    "2.4": "frames.turnaround",
    "2.7": "write",
    "2.8": "start_up timer.warm_up",
    "3": "frames registers",
    "3.1": "identity cross.identity",
    "3.1.1": "start_up.countdown start_up.values output reading obscuration.reading supply sensor "
    "cross.readings",
    "3.1.2": "zero calibration operations",
    "3.1.3.1": "trim",
    "3.1.3.2": "inhibit inhibit.steady fixed_current timer cross.inhibit",
    "3.1.4": "alarm cross.alarms",
    "4": "exception",
    "5": "cross.operations",
    "6.1": "status cross.status",
    "6.2": "obscuration",
    "6.3.5": "assert",
}
_TABLES = {1: "3.1", 100: "3.1.1", 200: "3.1.2", 300: "3.1.3", 400: "3.1.4"}
_NAMES = {
    "warm_up": "warming_up",
    "alarm1": "alarm_1",
    "alarm2": "alarm_2",
    "alarm3": "alarm_3",
    "nearly_obscured": "optics_nearly_obscured",
    "obscured": "optics_obscured",
}
# Conditions that share a bit, by the bit.
_HART_SHARED = {
    (0, 5): "zero_error",
    (0, 6): "span_error",
    (2, 0): "imodule_comms",
    (2, 3): "host_configuration",
}
_MODBUS_SHARED = {4: "imodule_sensor", 6: "imodule_error", 28: "imodule_temperature"}


def over_hart() -> list[Defect]:
    sheet = Sheet("irmax", "hart", _HART_SECTIONS, hart.sections(_COMMANDS, "7"))
    hart_common.universal(sheet)
    hart_common.crowcon(sheet)
    for part in (_logic, _commands, _hart_status):
        part(sheet)
    return sheet.defects


def over_modbus() -> list[Defect]:
    sheet = Sheet("irmax", "modbus", _MODBUS_SECTIONS, modbus.sections(_TABLES))
    modbus.link(sheet)
    modbus.tables(sheet, _TABLES)
    for part in (_logic, _registers, _modbus_logic, _modbus_status, _two_ports):
        part(sheet)
    return sheet.defects


def _logic(sheet: Sheet) -> None:
    add = partial(sheet.add, "logic")

    def shifted(name: str, error: float, _unit: Any, test: Any, alarm: str, gas: float) -> Any:
        return test(alarm, gas + error * (alarm == name))

    def offset_zero(unit: Any, take: Any) -> None:
        take()
        unit.sensor.zero += 3

    def once(name: str) -> Any:
        return seeing(
            f"output.{name}",
            "output.hold.start",
            lambda u: (lambda: None) if u.output.hold.running else u.output.hold.start,
        )

    for number in range(1, 3 if sheet.interface == "hart" else 4):
        for side, error in (("early", 2), ("late", -2)):
            text = f"Alarm {number} comes on 2 %LEL too {side}"
            change = instead("in_alarm", partial(shifted, f"alarm{number}", error))
            add(f"alarm-{number}-{side}", "alarm.threshold", text, change)
    mistimed(sheet, "hold", "timer.inhibit timer.fixed_current", "output.hold.duration")
    for name, method in (("inhibit", "inhibit"), ("fixed_current", "fix")):
        text = f"A second request does not restart the {name} timer"
        sheet.add("timer", f"{name}-not-restarted", f"{name}.restart", text, once(method))
    text = "A fixed current is 0.3 mA too high"
    high = returns("output.demand", lambda u, current: current + 0.3 * (u.output.fixed is not None))
    add("fixed-current-high", "fixed_current.level", text, high)
    text = "The loop follows the gas under inhibit"
    key = "inhibit.holds" if sheet.states("inhibit.holds") else "inhibit.steady"
    add(
        "inhibit-lets-gas-through",
        key,
        text,
        seeing("output.demand", "output.inhibited", lambda _: False),
    )
    add(
        "zero-ignored",
        "zero.effect",
        "A zero reports success and changes nothing",
        skip("sensor.take_zero"),
    )
    add(
        "zero-offset",
        "zero.effect",
        "A zero leaves the reading 3 %LEL low",
        instead("sensor.take_zero", offset_zero),
    )
    add(
        "calibration-ignored",
        "calibration.effect",
        "A calibration reports success and changes nothing",
        skip("sensor.take_span"),
    )
    for name, wrong, key in (
        ("nearly_obscured", 71, "obscuration.limits"),
        ("obscured", 86, "obscuration.limits"),
        ("obscured", 94, "status.optics_obscured"),
        ("gas_hiding_obscuration", 200, "obscuration.gas"),
        ("supply_low", 11, "supply.limits"),
        ("supply_low", 9, "status.supply_low"),
        ("supply_high", 29, "supply.limits"),
        ("supply_high", 31, "status.supply_high"),
    ):
        # Only the HART document gives the supply's limits.
        if sheet.interface == "hart" or "supply" not in name:
            text = f"The limit for {name} is {wrong}"
            sheet.add("limit", f"{name}-at-{wrong}", key, text, put(f"limits.{name}", wrong))


def _commands(sheet: Sheet) -> None:
    def takes_zero(at: int, _unit: Any, run: Run, data: bytes) -> Reply:
        return run(spliced(data, at, pack_float(0.01)) if data[at : at + 4] == bytes(4) else data)

    def refuses_small(at: int, _unit: Any, run: Run, data: bytes) -> Reply:
        return Reply(4) if len(data) >= 8 and data[at : at + 4] < pack_float(1.0) else run(data)

    def dimmed(unit: Any, level: float) -> Any:
        return level * (1 - unit.obscuration / 200)

    add = partial(sheet.add, "logic")
    hart.length_defects(sheet, {})
    hart.missing_locks(sheet, {})
    hart.wrong_codes(sheet, {128: (11, 13, 16), 131: (16,), 139: (4,)})
    for number in (129, 130):
        for code in (6, 9, 10, 11, 12, 13, 15, 16, 28, 29):
            hart.wrong_code(sheet, number, code, {6: 5, 11: 6}.get(code))
    hart.storage_defects(sheet, 139, read_by(138))
    for at, field in ((0, "alarm_1"), (4, "alarm_2")):
        key = f"139.{field}.limits"
        sheet.add(
            "limit",
            f"139-{field}-bottom-wide",
            key,
            f"Command 139 takes {field} 0",
            on_command(139, partial(takes_zero, at)),
        )
        sheet.add(
            "limit",
            f"139-{field}-bottom-narrow",
            key,
            f"Command 139 refuses {field} under 1",
            on_command(139, partial(refuses_small, at)),
        )
    text = "Command 138 gives its levels the wrong way round"
    sheet.add(
        "layout",
        "138-fields-swapped",
        "139.stored 138.reply",
        text,
        hart.swapped_fields(138, 0, 4, 4),
    )
    text = "Command 140 gives the range with its bytes reversed"
    sheet.add("layout", "140-range-reversed", "gas.range", text, hart.reversed_field(140, 0, 4))
    text = "A wrong password to a locked unit gets code 16"
    odd = on_command(
        137,
        lambda u, run, d: (
            Reply(16) if u.hart.lock.locked and not u.hart.lock.matches(d[1:]) else run(d)
        ),
    )
    sheet.add("code", "wrong-password-code", "password.wrong_code", text, odd)
    mistimed(sheet, "multidrop", "timer.multidrop", "hart.multidrop.duration")
    text = "Polling does not restart the multidrop timer"
    sheet.add(
        "timer",
        "multidrop-not-restarted",
        "multidrop.restart",
        text,
        not_restarted("hart.multidrop"),
    )
    add(
        "last-level-stale",
        "calibration.last_level",
        "Command 131 keeps its factory level",
        keeping("adjustment.store", "adjustment.last_level"),
    )
    add(
        "no-suppression",
        "suppression.fixed",
        "The gas level has no zero suppression",
        put("zero_suppression", 0.0),
    )
    add(
        "obscuration-dims",
        "obscuration.compensated",
        "Obscuration lowers the reading",
        returns("unsuppressed_level", dimmed),
    )
    add(
        "saturates-early",
        "loop.saturated",
        "The loop is called saturated above 21 mA",
        put("hart.saturation_limits", (1.0, 21.0)),
    )
    text = "The obscuration warning begins at 82 %"
    sheet.add(
        "limit",
        "nearly-obscured-at-82",
        "obscuration.warning",
        text,
        put("limits.nearly_obscured", 82),
    )


def _hart_status(sheet: Sheet) -> None:
    conditions = sheet.unit.conditions
    places = {
        _HART_SHARED.get(c.hart, _NAMES.get(name, name)): c.hart
        for name, c in conditions.items()
        if c.hart
    }
    bit_defects(
        sheet, "status", dict(sorted(places.items(), key=lambda item: item[1])), hart.status_byte
    )
    unused_bit(sheet, "status", (1, 0), hart.status_byte)
    for index, name in enumerate([name for name in places if name in conditions][::2]):
        path = f"conditions.{name}"
        text, change = (
            (
                "is no device malfunction",
                alter(f"{path}.device_status", lambda s: s & ~MALFUNCTION),
            ),
            (
                "does not say that there is more status",
                alter(f"{path}.device_status", lambda s: s & ~MORE_STATUS),
            ),
            ("leaves the loop on the gas level", put(f"{path}.severity", Severity.OK)),
        )[index % 3]
        sheet.add(
            "severity", f"{name}-severity", f"status.{name}", f"The condition {name} {text}", change
        )
    text = "A zero fault is no device malfunction, though a span fault is"
    change = alter("conditions.zero_fault.device_status", lambda status: status & ~MALFUNCTION)
    sheet.add("severity", "zero-fault-severity", "status.malfunction", text, change)


def _registers(sheet: Sheet) -> None:
    for number in (203, 207, 302):
        modbus.limits(sheet, number, bottom=False, narrow=False)
    for number in (300, 301):
        modbus.limits(sheet, number, bottom=True, narrow=True)
    for number in (400, 401, 402):
        text = f"Register {number} takes 0"
        sheet.add(
            "limit",
            f"{number}-bottom-wide",
            f"{number}.limits",
            text,
            put(f"modbus.registers.{number}.limits", (0, 1e9)),
        )
        modbus.lost(sheet, number)
        modbus.refused_yet_applied(sheet, number)
    for number in (204, 205, 206, 208, 209, 400, 401, 402):
        modbus.ignored(sheet, number)
    for number, codes in (
        (203, (1, 2, 3, 5, 6, 7, 10)),
        (207, (1, 2, 3, 4, 5, 7, 8, 9, 10, 11, 12)),
    ):
        for code in codes:
            modbus.wrong_status(sheet, number, code, {7: 5, 10: 7}.get(code, code + 1))
    for number, key in (
        (101, "output.follows_gas"),
        (102, "obscuration.reading"),
        (103, "supply.reading"),
        (106, "output.feedback"),
        (202, "202.read"),
        (204, "204.stored"),
        (205, "205.stored"),
        (107, "107.read"),
    ):
        modbus.wrong_order(sheet, number, key)
    sheet.add(
        "layout",
        "supply-in-volts",
        "supply.reading",
        "The supply is given in volts",
        reads(103, lambda mv: mv / 1000),
    )
    sheet.add(
        "layout",
        "obscuration-offset",
        "obscuration.reading",
        "Clean optics read -20 %",
        reads(102, lambda v: v if v < 0 else v - 20),
    )


def _modbus_logic(sheet: Sheet) -> None:
    add = partial(sheet.add, "logic")
    for name, band in (("none", 0.0), ("wide", 2.0)):
        add(
            f"hysteresis-{name}",
            "alarm.hysteresis",
            f"An alarm clears {band:g} units below its level",
            put("hysteresis", band),
        )
    mistimed(sheet, "warm_up", "timer.warm_up", "warm_up.duration", error=8)
    sheet.add(
        "timer",
        "warm-up-countdown",
        "start_up.countdown",
        "The warm-up countdown is twice too long",
        reads(100, lambda s: min(2 * s, 0xFFFF)),
    )
    sheet.add(
        "timer",
        "operation-countdown",
        "operations.countdown",
        "The countdown of a zero or calibration is twice too long",
        reads(210, lambda s: 2 * s),
    )
    add(
        "initialising-state",
        "start_up.initialising",
        "Register 100 reads 32767 while initialising",
        reads(100, lambda s: min(s, 0x7FFF)),
    )
    add(
        "obscuration-in-warm-up",
        "start_up.values",
        "Obscuration reads 0 during the warm-up",
        reads(102, lambda v: max(v, 0)),
    )
    add(
        "no-trim-in-warm-up",
        "start_up.trim",
        "A trim is refused during the warm-up",
        modbus.refuses_in_warm_up(300, 6),
    )
    sheet.add(
        "lock",
        "inhibit-in-warm-up",
        "start_up.inhibit",
        "Inhibit is taken during the warm-up",
        put("modbus.registers.302.guard", None),
    )
    sheet.add(
        "code",
        "inhibit-in-warm-up-exception",
        "start_up.inhibit",
        "Inhibit gets exception 7 during the warm-up",
        modbus.refuses_in_warm_up(302, 7),
    )
    for number, key in ((300, "trim.zero"), (301, "trim.gain")):
        add(
            f"{number}-halved",
            key,
            f"Register {number} trims by half of what is written",
            writes(number, lambda v: v / 2),
        )
    text = "A second zero adjustment counts double"
    add(
        "second-trim-doubled",
        "trim.repeated",
        text,
        instead(
            "modbus.registers.300.write",
            lambda u, write, v: write(2 * v if v == u.output.trims["zero"] else v),
        ),
    )
    text = "Register 101 gives the gas, whatever the output shows"
    add(
        "reading-ignores-output",
        "reading.follows_output",
        text,
        returns("modbus.registers.101.read", lambda u, _: u.gas_level()),
    )
    text = "Register 101 reads -12.5 under inhibit, with the output at 4 mA"
    add(
        "reading-wrong-in-inhibit",
        "reading.follows_output",
        text,
        returns(
            "modbus.registers.101.read", lambda u, level: -12.5 if u.output.inhibited else level
        ),
    )
    text = "Writing 0 to register 302 does not end a ramp"
    add(
        "302-leaves-ramp",
        "fixed_current.ended_by_inhibit fixed_current.level",
        text,
        instead(
            "modbus.registers.302.write",
            lambda u, write, on: (on or u.output.inhibited) and write(on),
        ),
    )
    add(
        "raw-level-stuck", "sensor.raw", "The raw reading never moves", reads(108, lambda _: 30_000)
    )
    records = [f"adjustment.records.{kind}.operator" for kind in ("zero", "calibration")]
    add(
        "name-not-wiped",
        "operations.wipe",
        "A zero or calibration keeps the last name",
        keeping("adjustment.store", *records),
    )
    text = "An error does not end the countdown"
    add(
        "countdown-runs-on",
        "operations.failed_countdown",
        text,
        seeing("adjustment.end", "adjustment.timer.stop", lambda _: lambda: None),
    )
    sheet.add(
        "severity",
        "assert-level-high",
        "assert.level",
        "An assert gives 2.2 mA",
        put("output.levels.3", 2.2),
    )
    add(
        "feedback-error-clears",
        "status.output_feedback",
        "The output feedback error clears without a power cycle",
        put("latching", set()),
    )


def _modbus_status(sheet: Sheet) -> None:
    conditions = sheet.unit.conditions
    names = {
        c.modbus: _MODBUS_SHARED.get(c.modbus, _NAMES.get(name, name))
        for name, c in conditions.items()
    }
    bit_defects(sheet, "status", {names[bit]: (104, bit) for bit in sorted(names)}, reads)
    for bit in (20, 31):
        unused_bit(sheet, "status", (104, bit), reads)
    for name in [name for name in names.values() if name in conditions][::2]:
        text = f"The condition {name} leaves the loop on the gas level"
        sheet.add(
            "severity",
            f"{name}-severity",
            f"status.{name}",
            text,
            put(f"conditions.{name}.severity", Severity.OK),
        )


def _two_ports(sheet: Sheet) -> None:
    def add(name: str, text: str, *changes: Any) -> None:
        sheet.add("logic", f"both-{name}", f"cross.{name}", text, *changes, both_ports=True)

    def free(unit: Any, adjust: Any, kind: str, level: float) -> Any:
        if unit.hart.awaited is None:
            unit.adjustment.running = None
        return adjust(kind, level)

    add(
        "identity",
        "Modbus gives another iModule serial number",
        reads(8, lambda s: s.replace("IMD", "IMX")),
    )
    add("readings", "Modbus gives the supply 0.6 V high", reads(103, lambda mv: mv + 600))
    text = "Modbus shows and takes alarm 1 a fifth of a unit below what HART does"
    add("alarms", text, reads(400, lambda v: v - 0.2), writes(400, lambda v: v + 0.2))
    text = "An inhibit set over one interface does not show over the other"
    add("inhibit", text, _separate_inhibits)
    add(
        "operations",
        "HART can start a calibration during a zero begun over Modbus",
        instead("hart.adjust", free),
    )


def _separate_inhibits(unit: Any) -> None:
    last = ["hart"]

    def shown_to(interface: str, _unit: Any) -> Any:
        return unit.output.inhibited and last[0] == interface

    after("hart.commands.128.run", lambda _: last.insert(0, "hart"))(unit)
    after("modbus.registers.302.write", lambda _: last.insert(0, "modbus"))(unit)
    seeing("hart.device_status", "output.inhibited", partial(shown_to, "hart"))(unit)
    seeing("modbus.registers.302.read", "output.inhibited", partial(shown_to, "modbus"))(unit)
