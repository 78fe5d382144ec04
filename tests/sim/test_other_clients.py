"""Modbus clients that we did not write, against both Crowcon models over a pty."""

import re
import subprocess
import sys

import pytest
from pymodbus.client import ModbusSerialClient

from pytest_gasdev.sim.models import build
from pytest_gasdev.sim.serving.server import Server
from tests.tools import require_tool

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no ptys")

# Register numbers from each model's Modbus document.
MODELS = {
    "irmax": {"name": "IRmax", "gas": 101, "inhibit": 302},
    "xgardiq": {"name": "XgardIQ", "gas": 302, "inhibit": 505},
}


@pytest.fixture(params=MODELS)
def served(request):
    unit = build(request.param)
    unit.apply_gas(12.5)
    unit.advance(300)
    with Server(unit, pty=True) as server:
        yield server.ports["modbus"], unit.interfaces["modbus"].baud, MODELS[request.param]


def test_mbpoll(served):
    port, baud, model = served

    def mbpoll(*options, values=()):
        line = ["-m", "rtu", "-b", baud, "-P", "none", "-s", 2, "-1"]
        command = map(str, [require_tool("mbpoll"), *line, *options, port, *values])
        done = subprocess.run(list(command), capture_output=True, encoding="utf-8", timeout=20)
        return re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE) or done.stderr

    words = mbpoll("-r", 1, "-c", 8, "-t", "4:hex")
    assert bytes.fromhex("".join(word[2:] for word in words)).startswith(model["name"].encode())
    (gas,) = mbpoll("-r", model["gas"], "-t", "4:float", "-B")
    assert float(gas) == pytest.approx(12.5, abs=0.1)
    assert "Illegal data address" in mbpoll("-r", 1, "-c", 3)
    # mbpoll writes a single word with function 6, which neither model has.
    assert "Illegal function" in mbpoll("-r", model["inhibit"], values=[1])
    assert "timed out" in mbpoll("-r", 1, "-c", 8, "-o", 0.2, "-a", 2)


def test_pymodbus(served):
    port, baud, model = served
    with ModbusSerialClient(port, baudrate=baud, stopbits=2, retries=0) as client:
        words = client.read_holding_registers(model["gas"] - 1, count=2).registers
        gas = client.convert_from_registers(words, client.DATATYPE.FLOAT32)
        assert gas == pytest.approx(12.5, abs=0.1)
        assert not client.write_registers(model["inhibit"] - 1, [1]).isError()
        assert client.read_holding_registers(model["inhibit"] - 1).registers == [1]
        assert client.write_registers(model["inhibit"] - 1, [9]).exception_code == 3
        assert client.write_registers(0, [0] * 8).exception_code == 2
