"""`gasdev restore` after a run that died in the middle of a unit's own operations."""

import os
import subprocess
import sys

from pytest_gasdev.sim import models
from pytest_gasdev.sim.ir700.modes import Mode
from pytest_gasdev.sim.serving.server import Server


def python(folder, *arguments):
    done = subprocess.run(
        [sys.executable, "-m", *arguments],
        cwd=folder,
        env=os.environ | {"GASDEV_STATE_DIR": str(folder / "state")},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=120,
        check=False,
    )
    return done.returncode, done.stdout + done.stderr


def die_after(folder, server, *steps):
    server.write_bench(folder / "bench.toml")
    lines = ["import os", "def test_dies(hart):", *(f"    {s}" for s in (*steps, "os._exit(9)"))]
    (folder / "test_dies.py").write_text("\n".join(lines), encoding="utf-8")
    status, output = python(folder, "pytest", "--gasdev-bench", "bench.toml", "test_dies.py")
    assert status == 9, output


def restore(folder):
    status, output = python(folder, "pytest_gasdev", "restore", "--bench", "bench.toml")
    assert status == 0, output


def test_an_irmax_zero_is_waited_for_and_never_asked_about(tmp_path):
    unit, requests = models.build("irmax"), []
    zero = unit.interfaces["hart"].commands[129]
    run = zero.run
    zero.run = lambda data: requests.append(data) or run(data)
    with Server(unit) as server:
        die_after(tmp_path, server, 'hart.send("zero")')
        assert unit.adjustment.running
        restore(tmp_path)
    assert len(requests) == 1
    assert not unit.adjustment.running


def test_an_ir700_gets_back_its_mode_meter_and_solenoid(tmp_path):
    unit = models.build("ir700")
    settings, lead = dict(unit.settings), unit.timekeeper.run_time() - unit.now
    with Server(unit) as server:
        die_after(
            tmp_path,
            server,
            'hart.call("set_run_time", seconds=5)',
            'hart.call("set_calibration_line", calibration_line=1)',
            'hart.call("set_solenoid", state=2)',
            'hart.call("calibrate")',
        )
        assert unit.modes.mode is Mode.APPLY_GAS
        restore(tmp_path)
    assert unit.modes.mode is Mode.RUN
    assert unit.settings == settings
    assert abs(unit.timekeeper.run_time() - unit.now - lead) < 3
