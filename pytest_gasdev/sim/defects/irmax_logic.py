"""Defects in the IRmax's own logic, which both of its documents describe."""

from functools import partial
from typing import Any

from pytest_gasdev.sim.defects.patching import (
    instead,
    mistimed,
    put,
    returns,
    seeing,
    skip,
)
from pytest_gasdev.sim.defects.sheet import Sheet

NAMES = {
    "warm_up": "warming_up",
    "alarm1": "alarm_1",
    "alarm2": "alarm_2",
    "alarm3": "alarm_3",
    "nearly_obscured": "optics_nearly_obscured",
    "obscured": "optics_obscured",
}


def logic(sheet: Sheet) -> None:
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
