import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_gasdev.links.modbus import ModbusLink
from pytest_gasdev.links.trace import Trace
from pytest_gasdev.protocols.modbus import tcp
from pytest_gasdev.protocols.modbus.frames import encode_rtu
from pytest_gasdev.protocols.modbus.pdu import (
    Reply,
    exception_name,
    parse_reply,
    read_request,
    write_request,
)
from tests.links.scripted import ScriptedPort

PATH = Path(__file__).parents[2] / "fixtures" / "frames" / "modbus-examples.toml"
EXAMPLES = tomllib.loads(PATH.read_text(encoding="utf-8"))["example"]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example["source"])
def test_the_documents_examples_byte_for_byte(example):
    request, reply = bytes.fromhex(example["request"]), bytes.fromhex(example["reply"])
    if "write" in example:
        pdu = write_request(example["register"], bytes.fromhex(example["write"]))
        data = request[2:6]
    else:
        pdu = read_request(example["register"], example["words"])
        data = bytes.fromhex(example["data"])
    port = ScriptedPort([reply])
    answer = ModbusLink(port, port.clock, Trace()).transact(1, pdu)
    assert port.written == [request]
    assert answer.reply == Reply(None, data)
    assert encode_rtu(1, reply[1:-2]) == reply


def test_an_illegal_word_count_can_be_stated():
    assert write_request(1, b"\x00\x01", words=3) == bytes.fromhex("10 0000 0003 02 0001")
    assert read_request(65536, 0) == bytes.fromhex("03 FFFF 0000")


def test_what_does_not_fit_the_wire_is_refused():
    with pytest.raises(ValueError, match="from 1"):
        read_request(0, 1)
    with pytest.raises(ValueError, match="whole number"):
        write_request(1, b"\x00")
    with pytest.raises(ValueError, match="byte count"):
        parse_reply(b"\x03\x04\x00\x00")


def test_an_exception():
    assert exception_name(parse_reply(b"\x90\x06").exception) == "slave device busy"


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.binary(max_size=4) | st.just(b"\0\0\0\0\0\x03")).map(b"".join))
def test_any_bytes_are_parsed_or_refused(stream):
    with suppress(ValueError):
        messages, rest = tcp.split(stream)
        assert b"".join(map(tcp.encode, messages)) + rest == stream
    with suppress(ValueError):
        assert stream.endswith(parse_reply(stream).data)
