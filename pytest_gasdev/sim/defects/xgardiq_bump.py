"""Defects in the XgardIQ's bump test."""

from functools import partial

from pytest_gasdev.sim.defects.patching import instead, put, returns, seeing
from pytest_gasdev.sim.defects.sheet import Sheet


def bump(sheet: Sheet) -> None:
    add = partial(sheet.add, "logic")
    for side, share in (("low", 0.1), ("high", 0.3)):
        text = f"A gas response is {share:.0%} of alarm 1"
        sheet.add(
            "limit",
            f"bump-response-{side}",
            "bump.response",
            text,
            put("bump.response_share", share),
        )
    add(
        "smart-bump-always-passes",
        "bump.smart",
        "A smart bump passes on any gas",
        put("bump.judge_level", lambda: "ok"),
    )
    text = "A smart bump never passes"
    add(
        "smart-bump-never-passes",
        "bump.smart",
        text,
        returns("bump.judge_level", lambda _, r: "too_little_gas" if r == "ok" else r),
    )
    text = "A speedy bump passes when its time is up"
    lenient = instead(
        "bump.conclude", lambda _, conclude, r: conclude("ok" if r == "timeout" else r)
    )
    add("speedy-bump-always-passes", "bump.speedy", text, lenient)
    text = "A speedy bump waits for alarm 2"
    add(
        "speedy-bump-alarm-2",
        "bump.speedy",
        text,
        seeing("bump.update", "alarms", lambda u: u.alarms[::-1]),
    )
    text = "A bump test does not inhibit the outputs"
    add(
        "bump-no-inhibit",
        "bump.inhibits",
        text,
        instead("inhibited", lambda u, _: u.inhibit.running or u.warm_up.running),
    )
    text = "A zero or calibration can start during a bump test"
    free = instead("busy", lambda u, _: u.zero.timer.running or u.calibration.timer.running)
    add("bump-not-exclusive", "operations.exclusive", text, free)
