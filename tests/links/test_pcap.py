import subprocess
from contextlib import closing

import pytest

from pytest_gasdev.errors import InputError
from pytest_gasdev.links.pcap import PcapWriter
from tests.links.scripted import Hart, Modbus
from tests.tools import require_tool

FIELDS = [
    "_ws.col.Protocol",
    "hart_ip.pt.command",
    "hart_ip.pt.length",
    "modbus.reference_num",
    "modbus.regval_uint16",
    "data.data",
    "_ws.expert.message",
    "frame.time_relative",
]


def test_tshark_decodes_both_protocols_with_no_settings(tmp_path):
    path = tmp_path / "traffic.pcap"
    hart, modbus = Hart(), Modbus()
    hart.play(hart.reply(bytes(13)), b"\xff\xff\x86")
    modbus.play(modbus.reply(b"\0\1\0\2"), b"", modbus.reply(b"\0\3\0\4"))
    with closing(PcapWriter(path)) as writer:
        for talk in (hart, modbus):
            talk.trace.listeners.append(writer)
        first = hart.ask().exchange
        hart.ask()
        modbus.port.clock.sleep(5)
        modbus.ask(302)
        modbus.ask(505, attempts=2)
        # Read before it is closed, as after a killed run.
        command = [require_tool("tshark"), "-n", "-r", path, "-Tfields"]
        command += [f"-e{field}" for field in FIELDS]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = [line.split() for line in output.splitlines()]
    assert [[row[0].lower(), *row[1:-1]] for row in rows] == [
        ["hart_ip", "9", "1"],
        ["hart_ip", "9", "15"],
        ["hart_ip", "9", "1"],
        ["udp", "ffff86"],
        ["modbus/tcp", "301"],
        ["modbus/tcp", "1,2"],
        ["modbus/tcp", "504"],
        ["modbus/tcp", "504"],
        ["modbus/tcp", "3,4"],
    ]
    assert float(rows[1][-1]) == pytest.approx(first.ended - first.started, abs=1e-5)


def test_a_path_that_cannot_be_written(tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        PcapWriter(tmp_path / "missing" / "traffic.pcap")
