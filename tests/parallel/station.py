"""Served units, a bench file for them, and runs of the real command."""

import json
import subprocess
import sys
import textwrap
import time

from pytest_gasdev.sim import models
from pytest_gasdev.sim.serving.server import Server

GASDEV = [sys.executable, "-c", "from pytest_gasdev.cli import main; raise SystemExit(main())"]
IDENTITY = ["--check", "*::test_identity_is_as_documented*"]
PATIENCE = 120
EFFECTS = ["config", "outputs", "password", "comms", "calibration"]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


class Station:
    def __init__(self, folder, resources):
        self.folder = folder
        self.resources = resources
        self.devices = {}
        self.servers = {}

    def add(self, name, model="xgardiq", over="hart", pty=False, **keys):
        """Returns the simulated unit, which may be changed until a run starts."""
        unit = models.build(model)
        server = self.servers[name] = self.resources.enter_context(Server(unit, pty=pty))
        self.devices[name] = {
            "model": model,
            "simulated": True,
            "allow": EFFECTS,
            over: {"port": server.ports[over], "latency": 0},
            "rig": {"simulator": server.control},
            **keys,
        }
        return unit

    def write_bench(self):
        lines = [f"devices.{name} = {_toml(device)}" for name, device in self.devices.items()]
        (self.folder / "bench.toml").write_text("\n".join(lines), encoding="utf-8")

    def own_tests(self, source):
        """Returns the arguments that run them."""
        (self.folder / "test_own.py").write_text(textwrap.dedent(source), encoding="utf-8")
        return ["--", "test_own.py"]

    def command(self, *arguments):
        self.write_bench()
        return [*GASDEV, "run", "--bench", "bench.toml", "--no-html", *arguments]

    def spawn(self, command, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
        process = subprocess.Popen(command, cwd=self.folder, start_new_session=True, **options)
        self.resources.enter_context(process)
        self.resources.callback(_end, process)
        return process

    def finish(self, process):
        self.output = process.communicate(timeout=PATIENCE)[0]
        print(self.output)
        assert "Traceback" not in self.output
        return process.returncode

    def run(self, *arguments):
        return self.finish(self.spawn(self.command(*arguments)))

    @property
    def records(self):
        paths = list(self.folder.glob("gasdev-results/*/record.json"))
        records = [json.loads(path.read_bytes()) for path in paths]
        by_name = {record["unit"]["device"]: record for record in records}
        assert len(by_name) == len(paths)
        return by_name

    @property
    def verdicts(self):
        return {name: record["verdict"] for name, record in self.records.items()}


def _end(process):
    process.terminate()
    try:
        process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()
