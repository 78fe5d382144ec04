"""Defects against the IRmax HART Field Device Specification."""

from functools import partial
from typing import Any

from pytest_gasdev.sim.defects import hart, hart_common
from pytest_gasdev.sim.defects.bits import bit_defects, unused_bit
from pytest_gasdev.sim.defects.hart import Run, on_command, read_by, spliced
from pytest_gasdev.sim.defects.irmax_logic import NAMES, logic
from pytest_gasdev.sim.defects.patching import (
    alter,
    keeping,
    mistimed,
    not_restarted,
    put,
    returns,
)
from pytest_gasdev.sim.defects.sheet import Defect, Sheet
from pytest_gasdev.sim.hart_slave import MALFUNCTION, MORE_STATUS, Reply
from pytest_gasdev.sim.irmax.conditions import Severity
from pytest_gasdev.sim.packing import pack_float

_SECTIONS = {
    "2": "physical_layer identity",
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
# Conditions that share a bit, by the bit.
_SHARED = {
    (0, 5): "zero_error",
    (0, 6): "span_error",
    (2, 0): "imodule_comms",
    (2, 3): "host_configuration",
}


def defects() -> list[Defect]:
    sheet = Sheet("irmax", "hart", _SECTIONS, hart.sections(_COMMANDS, "7"))
    hart_common.universal(sheet)
    hart_common.crowcon(sheet)
    for part in (logic, _commands, _status):
        part(sheet)
    return sheet.defects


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


def _status(sheet: Sheet) -> None:
    conditions = sheet.unit.conditions
    places = {
        _SHARED.get(c.hart, NAMES.get(name, name)): c.hart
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
