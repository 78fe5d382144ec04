import sys
from itertools import groupby

import pytest

from tests.parallel import bus
from tests.parallel.station import IDENTITY

MIXED = ["xgardiq", "irmax", "ir700", "xgardiq:toxic"] * 2


def test_eight_mixed_units_with_one_defect_give_one_fail(station):
    units = [station.add(f"slot{n}", model) for n, model in enumerate(MIXED)]
    units[4].interfaces["hart"].identity.device_revision = 9
    # Pairs, to save starting eight workers.
    for n, device in enumerate(station.devices.values()):
        device["shares"] = [f"gas line {n // 2}"]

    assert station.run("--jobs", "auto", "--pcap", *IDENTITY) == 1

    assert station.verdicts == {f"slot{n}": "FAIL" if n == 4 else "PASS" for n in range(8)}
    assert station.output.splitlines()[-1] == "FAIL  8 units: 1 FAIL, 7 PASS  SIMULATED"
    captures = station.folder.glob("gasdev-results/*/traffic.pcap")
    assert sum(path.stat().st_size > 100 for path in captures) == 8


def on_one_bus(station, count):
    units = [station.add(f"slot{n}", over="modbus") for n in range(count)]
    line = station.resources.enter_context(bus.joined(station.servers.values()))
    for n, unit in enumerate(units):
        unit.interfaces["modbus"].address = n + 1
        station.devices[f"slot{n}"]["modbus"] |= {"port": line.port, "address": n + 1}
    return units, line


def test_checks_of_addresses_leave_a_neighbour_alone(station):
    _, line = on_one_bus(station, 2)
    checks = ["address_can_be_changed", "another_address", "broadcast_write"]

    assert station.run("--device", "slot0", *(f"--check=*::test_{c}*" for c in checks)) == 0

    addressed = {request[0] for request in line.requests}
    assert addressed > {1}
    assert not addressed & {0, 2}


def test_four_units_on_one_bus_take_turns_and_give_one_fail(station):
    units, line = on_one_bus(station, 4)
    units[2].interfaces["modbus"].registers[2].read = lambda: "Crowcom"

    assert station.run("--jobs", "4", "--check", "*::test_unit_names_its_model*") == 1

    assert station.verdicts == {f"slot{n}": "FAIL" if n == 2 else "PASS" for n in range(4)}
    assert [address for address, _ in groupby(r[0] for r in line.requests)] == [1, 2, 3, 4]
    assert line.collisions == 0


def test_separate_units_run_at_once_under_plain_pytest(station):
    station.add("a")
    station.add("b")
    station.write_bench()
    station.own_tests("""
        import time
        from pathlib import Path

        def test_meets_the_other(gasdev_session):
            Path(f"{gasdev_session.name}.here").touch()
            deadline = time.monotonic() + 60
            while len(list(Path().glob("*.here"))) < 2:
                assert time.monotonic() < deadline
                time.sleep(0.1)

        def test_without_a_unit_runs_once():
            Path("once").touch(exist_ok=False)
    """)
    command = [sys.executable, "-m", "pytest", "-n", "2", "--gasdev-bench", "bench.toml"]

    assert station.finish(station.spawn([*command, "test_own.py"])) == 0

    assert station.verdicts == {"a": "PASS", "b": "PASS"}
    assert "3 passed" in station.output


def test_units_run_one_after_another_without_xdist(station, monkeypatch):
    monkeypatch.setenv("PYTEST_ADDOPTS", "-p gasdev -p allure_pytest")
    station.add("a")
    station.add("b", "ir700")
    assert station.run(*IDENTITY) == 0
    assert station.verdicts == {"a": "PASS", "b": "PASS"}


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        *(
            (["--dist", mode, "-n", "2"], f"--dist {mode} would split or repeat")
            for mode in ("each", "loadscope", "loadfile", "worksteal")
        ),
        (["--tx", "socket=127.0.0.1:9"], "a unit must run where it is connected"),
    ],
)
def test_unsafe_distribution_is_refused(station, arguments, complaint):
    station.add("a")
    assert station.run("--", *arguments) == 2
    assert complaint in station.output
    assert not station.records
