"""labgrid's exporter starts ser2net on every interface, so it runs only where there is just lo."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.parallel.station import IDENTITY, PATIENCE, wait_for
from tests.tools import require_tool

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs network namespaces")
COORDINATOR = "127.0.0.1:20408"


def test_a_port_lent_by_labgrid_reaches_pass(tmp_path):
    pytest.importorskip("labgrid")
    require_tool("ser2net")
    # Its own process ids too, so that nothing outlives the test.
    isolated = [require_tool("unshare"), "--map-root-user", "--net", "--pid", "--kill-child"]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("this user cannot make a network namespace")
    inner = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    inner += ["-o", "python_functions=inside_*", f"--basetemp={tmp_path / 'inner'}"]
    result = subprocess.run(
        [*isolated, *inner], capture_output=True, text=True, timeout=2 * PATIENCE
    )
    assert "1 passed" in result.stdout, result.stdout + result.stderr


def labgrid(tool, *arguments):
    return [str(Path(sys.executable).with_name(f"labgrid-{tool}")), *arguments]


def client(*arguments):
    return subprocess.run(labgrid("client", *arguments), capture_output=True, text=True)


def inside_the_namespace(station, monkeypatch):
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    subprocess.run([require_tool("ip"), "link", "set", "lo", "up"], check=True)
    # ser2net listens only where the resolver sees some address besides 127.0.0.1.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    monkeypatch.setenv("LG_COORDINATOR", COORDINATOR)
    station.add("lent", pty=True)
    hart = station.devices["lent"]["hart"]
    exports = f"rack:\n  RawSerialPort:\n    port: {hart['port']}\n    speed: 1200\n"
    (station.folder / "exporter.yaml").write_text(exports, encoding="utf-8")
    hart |= {"port": "labgrid://slot1", "latency": 0.2}
    station.spawn(labgrid("coordinator", "--listen", COORDINATOR))
    wait_for(lambda: client("-p", "slot1", "create").returncode == 0)
    station.spawn(labgrid("exporter", "--hostname", "127.0.0.1", "-n", "pc", "exporter.yaml"))
    wait_for(lambda: "pc/rack" in client("resources").stdout)
    assert client("-p", "slot1", "add-match", "pc/rack/*").returncode == 0

    assert station.run("--out", "refused", *IDENTITY) == 3
    assert "slot1 is not acquired" in station.output

    assert client("-p", "slot1", "acquire").returncode == 0
    assert station.run(*IDENTITY) == 0
    assert station.verdicts == {"lent": "PASS"}
    assert station.records["lent"]["bench"]["ports"] == {"hart": "labgrid://slot1"}
