import os
import signal
import sys

import pytest

from tests.parallel.station import wait_for

CRASH = """
    import os

    def test_gas(gasdev_session, detector, rig):
        with open("began", "a") as log:
            print(gasdev_session.name, file=log)
        detector.inhibit(True)
        rig.gas.apply(20)
        if gasdev_session.name == "bad":
            os._exit(1)
"""
STUCK_VALVE = """
class Valve:
    def apply_gas(self, concentration, gas=None):
        pass

    def stop_gas(self):
        raise OSError("the valve is stuck")
"""
WAIT = """
    import time
    from pathlib import Path

    def test_waits_on_gas(gasdev_session, detector, rig):
        detector.inhibit(True)
        rig.gas.apply(20)
        Path(f"{gasdev_session.name}.waiting").touch()
        time.sleep(100)
"""
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def watch_gas(unit):
    """The gas that the unit is given, with None for each stop."""
    steps, apply, stop = [], unit.apply_gas, unit.stop_gas
    unit.apply_gas = lambda level, gas=None: (steps.append(level), apply(level, gas))[1]
    unit.stop_gas = lambda: (steps.append(None), stop())[1]
    return steps


def saved_states(station):
    return list(station.folder.glob("state/as-found/*.json"))


def test_a_crash_is_incomplete_is_put_back_and_leaves_the_others_alone(station):
    gas = watch_gas(station.add("bad", shares=["line"]))
    station.add("next", shares=["line"])
    station.add("apart")

    assert station.run("--jobs", "2", *station.own_tests(CRASH)) == 3

    assert station.verdicts == {"bad": "INCOMPLETE", "next": "PASS", "apart": "PASS"}
    assert station.records["bad"]["stopped"].startswith("its worker crashed")
    assert station.records["bad"]["unrestored"] == []
    assert sorted((station.folder / "began").read_text().split()) == ["apart", "bad", "next"]
    assert (gas[0], gas[-1]) == (20, None)
    assert not saved_states(station)


@pytest.mark.parametrize(("first", "jobs"), [("bad", "2"), ("good", "2"), ("good", "1")])
def test_no_unit_starts_on_a_rig_that_could_not_be_made_safe(station, first, jobs):
    (station.folder / "valve.py").write_text(STUCK_VALVE, encoding="utf-8")
    for name in (first, "next"):
        station.add(name)
        station.devices[name]["rig"]["gas"] = "valve.py:Valve"

    assert station.run("--jobs", jobs, *station.own_tests(CRASH)) == 3

    assert station.verdicts == {first: "INCOMPLETE", "next": "INCOMPLETE"}
    assert f"shares a rig with {first}" in station.records["next"]["stopped"]
    assert (station.folder / "began").read_text().split() == [first]
    assert "the valve is stuck" in station.output
    assert first != "bad" or "gasdev restore" in station.output


@posix_only
@pytest.mark.parametrize("how", ["Ctrl-C", "SIGTERM"])
def test_stopping_the_controller_puts_every_unit_back(station, how):
    gas = [watch_gas(station.add(name)) for name in ("a", "b")]
    station.add("waiting")
    run = station.spawn(station.command("--jobs", "2", *station.own_tests(WAIT)))
    wait_for(lambda: len(list(station.folder.glob("*.waiting"))) == 2)
    assert len(saved_states(station)) == 2

    if how == "Ctrl-C":
        os.killpg(run.pid, signal.SIGINT)
    else:
        run.terminate()

    assert station.finish(run) == 3
    assert station.verdicts == dict.fromkeys(["a", "b", "waiting"], "INCOMPLETE")
    for record in station.records.values():
        assert (record["stopped"][:14], record["unrestored"]) == ("interrupted by", [])
    assert [steps[-1] for steps in gas] == [None, None]
    assert not saved_states(station)


@posix_only
def test_a_worker_whose_controller_is_killed_puts_its_unit_back(station):
    gas = watch_gas(station.add("a"))
    run = station.spawn(station.command("--jobs", "2", *station.own_tests(WAIT)))
    wait_for((station.folder / "a.waiting").exists)
    run.kill()
    wait_for(lambda: not saved_states(station))
    assert gas[-1] is None
