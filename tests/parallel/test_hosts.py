import os
import re
import socket
import sys

from tests.parallel.station import IDENTITY, wait_for

WHERE = """
    import os
    import time
    from pathlib import Path

    def test_runs_on_its_host(gasdev_session, detector):
        assert os.environ.get("HOST_NAME", "here") == gasdev_session.name.partition("_")[0]

    def test_goes_on_once_seen(gasdev_session, detector):
        detector.inhibit(True)
        if gasdev_session.name.endswith("crash"):
            os._exit(1)
        while not Path("seen").exists():
            time.sleep(0.1)
"""


def start_host(station, name):
    command = [sys.executable, "-u", "-m", "execnet.script.socketserver", "127.0.0.1:0"]
    server = station.spawn(command, env=os.environ | {"HOST_NAME": name})
    return "socket=127.0.0.1:" + re.search(r", (\d+)\)", server.stdout.readline())[1]


def test_workers_run_where_their_unit_is_and_journals_come_back_as_written(station):
    station.add("here")
    station.add("left", host=start_host(station, "left"))
    station.add("right_crash", host="rack")
    station.add("right", host="rack")
    rack = ["--tx", f"3*id=rack//{start_host(station, 'right')}"]
    run = station.spawn(station.command(*station.own_tests(WHERE), *rack))

    def first_check_is_back():
        journals = station.folder.glob("gasdev-results/*-left/journal.jsonl")
        return run.poll() is not None or any(b"check_ended" in j.read_bytes() for j in journals)

    wait_for(first_check_is_back)
    (station.folder / "seen").touch()

    assert station.finish(run) == 3
    passed = dict.fromkeys(["here", "left", "right"], "PASS")
    assert station.verdicts == passed | {"right_crash": "INCOMPLETE"}
    assert station.records["right_crash"]["unrestored"] == []
    assert station.records["right"]["bench"]["rig"]["host"] == "rack"


def test_the_bundled_checks_pass_on_a_host_and_a_dead_host_costs_only_its_unit(station):
    station.add("there", host=start_host(station, "there"))
    closed = station.resources.enter_context(socket.socket())
    closed.bind(("127.0.0.1", 0))
    station.add("lost", host=f"socket=127.0.0.1:{closed.getsockname()[1]}")

    assert station.run(*IDENTITY) == 3

    assert station.verdicts == {"there": "PASS", "lost": "INCOMPLETE"}
    assert "lost: cannot reach host socket=127.0.0.1" in station.output


def test_an_unknown_host_is_refused(station):
    station.add("a", host="rack")
    assert station.run() == 2
    assert 'devices.a.host: "rack" should be ssh=HOST' in station.output
