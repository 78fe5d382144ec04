"""The codec against traffic from real devices, as tshark decodes it."""

import json
import os
import struct
from pathlib import Path

import pytest

from pytest_gasdev.protocols.hart import ip
from pytest_gasdev.protocols.hart.frames import Kind, encode, scan
from pytest_gasdev.protocols.hart.identity import Identity
from pytest_gasdev.protocols.hart.types import unpack_ascii

BESIDE_CHECKOUT = Path(__file__).resolve().parents[3] / "shared" / "captures"
KINDS = {"request": Kind.REQUEST, "response": Kind.REPLY, "burst": Kind.BURST}


def records(name):
    path = Path(os.environ.get("GASDEV_CAPTURES") or BESIDE_CHECKOUT) / name
    if not path.is_file():
        pytest.skip("no captures of real devices here; GASDEV_CAPTURES names their folder")
    found = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
    assert found
    return found


def decoded(frame, wire):
    """Our values, under tshark's names and in its notation."""
    data = frame.data
    fields = {
        "delimiter": f"{wire[0]:#04x}",
        "command": frame.command,
        "length": len(frame.body),
        "checksum": f"{wire[-1]:#04x}",
    }
    if len(frame.address) == 5:
        fields["long_address"] = frame.address.hex(":")
    else:
        fields["short_addr"] = frame.device[0]
    if frame.kind is not Kind.REQUEST:
        fields |= {"response_code": frame.body[0], "device_status": f"{frame.body[1]:#04x}"}
    if data and frame.command == 0:
        identity = Identity.parse(data)
        fields |= {
            "rsp.expanded_device_type": f"{identity.device_type:#06x}",
            "rsp.manufacturer_Id": identity.manufacturer,
            "rsp.hart_univ_rev": identity.revision,
            "rsp.device_rev": identity.device_revision,
            "rsp.software_rev": identity.software_revision,
            "rsp.device_id": identity.device_id.to_bytes(3).hex(":"),
            "rsp.req_min_preambles": identity.request_preambles,
            "rsp.rsp_min_preambles": identity.reply_preambles,
            "rsp.configure_change": identity.config_changes,
            "rsp.device_profile": identity.profile,
        }
    if data and frame.command == 1:
        fields |= {"rsp.pv_units": data[0], "rsp.pv": f"{struct.unpack('>f', data[1:5])[0]:g}"}
    if data and frame.command in (12, 17):
        fields["rsp.message"] = unpack_ascii(data[:24])
    if data and frame.command in (13, 18):
        fields |= {"rsp.tag": unpack_ascii(data[:6]), "rsp.descriptor": unpack_ascii(data[6:18])}
    return {name: str(value) for name, value in fields.items()}


def test_every_frame_decodes_as_in_tshark_and_encodes_back():
    for record in records("frames.jsonl"):
        wire = bytes.fromhex(record["hex"])
        sighting = next(scan(ip.as_serial(wire)))
        assert sighting.intact == record["checksum_ok"], record
        assert sighting.frame.kind is KINDS[record["direction"]], record
        ours = decoded(sighting.frame, wire)
        assert ours == {name: record["tshark"].get(name) for name in ours}, record
        assert (encode(sighting.frame, 0) == wire) == record["checksum_ok"], record


def test_every_pass_through_message_splits_and_encodes_back():
    for record in records("frames.jsonl"):
        whole = bytes.fromhex(record["hartip_header"] + record["hex"])
        (message,), rest = ip.split(whole)
        assert (message.id, message.body.hex(), rest) == (3, record["hex"], b"")
        assert ip.encode(message) == whole
        assert (ip.parse_pass_through(message.body) is not None) == record["checksum_ok"]


def test_every_session_message_splits_and_encodes_back():
    ids = {"session_initiate": 0, "session_close": 1, "keep_alive": 2}
    for record in records("hartip-control.jsonl"):
        whole = bytes.fromhex(record["hex"])
        (message,), _ = ip.split(whole)
        assert message.id == ids[record["message"]]
        assert message.type == (record["direction"] == "response")
        assert ip.encode(message) == whole
