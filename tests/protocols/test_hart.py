from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_gasdev.protocols.hart import ip, types
from pytest_gasdev.protocols.hart.frames import Frame, Kind, encode, scan
from pytest_gasdev.protocols.hart.identity import Identity

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
frames = st.builds(
    Frame,
    st.sampled_from(Kind),
    st.binary(min_size=1, max_size=1) | st.binary(min_size=5, max_size=5),
    st.integers(0, 255),
    st.binary(max_size=255),
    st.binary(max_size=3),
)
streams = st.lists(
    st.binary(max_size=8) | st.sampled_from([b"\xff\xff\x86", b"\xff\xff\x06", b"\x01\x00"])
).map(b"".join)


@seeded
@given(frames, st.integers(2, 25), st.binary(max_size=4))
def test_a_frame_is_found_again(frame, preambles, after):
    first = next(scan(b"\x00" + encode(frame, preambles) + after))
    assert (first.frame, first.preambles, first.intact) == (frame, preambles, True)


@seeded
@given(streams)
def test_any_stream_is_scanned_to_its_end(stream):
    sightings = list(scan(stream))
    assert len(sightings) <= len(stream)
    for sighting in sightings:
        if sighting.intact:
            assert encode(sighting.frame, 0) == stream[sighting.start : sighting.end]


@seeded
@given(streams)
def test_any_bytes_are_parsed_or_refused(stream):
    with suppress(ValueError):
        messages, rest = ip.split(stream)
        assert sum(8 + len(message.body) for message in messages) + len(rest) == len(stream)
    with suppress(ValueError):
        assert len(Identity.parse(stream).unique_address) == 5
    assert len(types.unpack_ascii(stream)) == len(stream) * 4 // 3


@seeded
@given(st.text([chr(code) for code in range(0x20, 0x60)], max_size=32))
def test_packed_ascii_round_trips(text):
    assert types.unpack_ascii(types.pack_ascii(text, 24)) == text.ljust(32)


def test_packed_ascii_is_padded_with_spaces():
    assert types.pack_ascii("TAG1", 6) == bytes.fromhex("5011F1 820820")


@pytest.mark.parametrize(("text", "size"), [("tag", 3), ("TAG12", 3), ("É", 3), ("A", 4)])
def test_what_cannot_be_packed_is_refused(text, size):
    with pytest.raises(ValueError, match="packed ASCII"):
        types.pack_ascii(text, size)


def test_response_codes():
    assert [code for code in range(96) if types.is_warning(code)] == [8, 14, 24, 25, 26, 27, 30, 31]
    assert [types.is_comm_error(code) for code in (0x7F, 0x88)] == [False, True]
    assert [types.code_meaning(code) for code in (7, 9)] == ["write protected", ""]


HART_5 = "FE DF 88 05 05 01 02 08 00 123456"
HART_6 = "FE DF 88 05 06 01 02 08 00 123456 07 01 0102 00"
HART_7 = "FE E0 FC 05 07 01 02 08 00 123456 07 01 0102 00 6031 6031 01"


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (HART_5, Identity(223, 136, 5, 1, 2, 0x123456, 5, None, None, None, b"\x1f\x88\x124V")),
        (HART_6, Identity(223, 136, 6, 1, 2, 0x123456, 5, 7, 258, None, b"\x1f\x88\x124V")),
        (HART_7, Identity(24625, 57596, 7, 1, 2, 0x123456, 5, 7, 258, 1, b"\x20\xfc\x124V")),
    ],
)
def test_identity_of_each_revision(data, expected):
    assert Identity.parse(bytes.fromhex(data) + b"extra") == expected
    with pytest.raises(ValueError, match="bytes"):
        Identity.parse(bytes.fromhex(data)[:-1])


def test_hart_ip_stream_is_split_by_length():
    initiate = ip.Message(ip.MessageType.REQUEST, ip.MessageId.INITIATE, 2, ip.initiate_body(30000))
    wire = bytes.fromhex("01 00 00 00 0002 000d 01 00007530")
    assert ip.encode(initiate) == wire
    assert ip.split(wire * 2 + wire[:9]) == ([initiate] * 2, wire[:9])
    assert ip.parse_initiate(initiate.body) == (1, 30000)
    with pytest.raises(ValueError, match="7 bytes"):
        ip.split(bytes.fromhex("01 00 02 00 0001 0007"))
