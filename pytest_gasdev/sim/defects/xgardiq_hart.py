"""Defects against the XgardIQ HART Field Device Specification."""

from pytest_gasdev.sim.defects import hart
from pytest_gasdev.sim.defects.bits import bit_defects
from pytest_gasdev.sim.defects.patching import mistimed, put
from pytest_gasdev.sim.defects.sheet import Defect, Sheet


def defects() -> list[Defect]:
    commands = {n: f"11.{n - 126}" for n in range(128, 158)}
    places = {"8.3": "status", "11.2": "timer.inhibit", "11.13.1": "alarm"}
    sheet = Sheet("xgardiq", "hart", places, hart.sections(commands, "9"))
    hart.wrong_code(sheet, 149, 2)
    hart.limit(sheet, 139, "on_delay", (9, 2), (300, 301))
    hart.storage_defects(sheet, 149, hart.read_by(148))
    hart.missing_locks(sheet, {150: "pellistor"}, but=[35, 40, 42, 45, 46, 89, 152])
    bit_defects(sheet, "status", {"sensor_hardware": (1, 0)}, hart.status_byte)
    mistimed(sheet, "inhibit", "timer.inhibit", "inhibit.duration")
    never = put("alarms.0.is_reached", lambda _: False)
    sheet.add("logic", "alarm-1-never", "alarm.threshold", "Alarm 1 never comes on", never)
    return sheet.defects
