"""HART frames: building them, and finding them in a stream of bytes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache, reduce
from operator import xor
from typing import NamedTuple

PREAMBLE = b"\xff"
PRIMARY_MASTER = 0x80
BURST_MODE = 0x40
_LONG_ADDRESS = 0x80

# Two preambles are all that a receiver may count on. The delimiter that follows is FSK, with
# either address length and up to three expansion bytes.
_DELIMITERS = bytes(high | kind for high in range(0, 0x100, 0x20) for kind in (1, 2, 6))
_FRAME_START = re.compile(b"\xff\xff[" + re.escape(_DELIMITERS) + b"]")


class Kind(IntEnum):
    BURST = 1
    REQUEST = 2
    REPLY = 6


@dataclass(frozen=True, slots=True)
class Frame:
    kind: Kind
    address: bytes  # 1 or 5 bytes, with the master and burst bits
    command: int
    body: bytes = b""  # all that the byte count covers, a reply's two status bytes included
    expansion: bytes = b""

    @property
    def primary(self) -> bool:
        return bool(self.address[0] & PRIMARY_MASTER)

    @property
    def device(self) -> bytes:
        """The address without the master and burst bits."""
        return bytes([self.address[0] & 0x3F]) + self.address[1:]

    @property
    def data(self) -> bytes:
        return self.body if self.kind is Kind.REQUEST else self.body[2:]


class Sighting(NamedTuple):
    """Something in a stream that starts like a frame."""

    start: int  # of the delimiter
    end: int  # past the checksum, or the end of the stream
    preambles: int
    frame: Frame | None  # None while bytes are missing
    intact: bool  # whole, with the right checksum


def checksum(data: bytes) -> int:
    return reduce(xor, data, 0)


def encode(frame: Frame, preambles: int = 5) -> bytes:
    if len(frame.address) not in (1, 5):
        raise ValueError(f"a HART address has 1 or 5 bytes, not {len(frame.address)}")
    if len(frame.body) > 255:
        raise ValueError(f"a HART frame holds at most 255 bytes, not {len(frame.body)}")
    long = _LONG_ADDRESS if len(frame.address) == 5 else 0
    delimiter = long | len(frame.expansion) << 5 | frame.kind
    head = bytes([delimiter, *frame.address, *frame.expansion, frame.command, len(frame.body)])
    return PREAMBLE * preambles + head + frame.body + bytes([checksum(head + frame.body)])


def scan(stream: bytes) -> Iterator[Sighting]:
    """Every frame and would-be frame, in order.

    Noise can look like the start of a long frame, so the search goes on inside anything that is
    not intact.
    """
    return iter(_sightings(stream))


# A reply is searched as it comes in, when it is judged and when it is masked, and polls repeat.
@lru_cache(maxsize=256)
def _sightings(stream: bytes) -> tuple[Sighting, ...]:
    found, position = [], 0
    while match := _FRAME_START.search(stream, position):
        start = match.end() - 1
        preambles = start - position - len(stream[position:start].rstrip(PREAMBLE))
        sighting = _read(stream, start, preambles)
        found.append(sighting)
        position = sighting.end if sighting.intact else start + 1
    return tuple(found)


def _read(stream: bytes, start: int, preambles: int) -> Sighting:
    delimiter = stream[start]
    expansion_at = start + (6 if delimiter & _LONG_ADDRESS else 2)
    command_at = expansion_at + (delimiter >> 5 & 3)
    body_at = command_at + 2
    if body_at > len(stream) or (end := body_at + stream[body_at - 1] + 1) > len(stream):
        return Sighting(start, len(stream), preambles, None, intact=False)
    frame = Frame(
        Kind(delimiter & 7),
        address=stream[start + 1 : expansion_at],
        command=stream[command_at],
        body=stream[body_at : end - 1],
        expansion=stream[expansion_at:command_at],
    )
    return Sighting(start, end, preambles, frame, intact=checksum(stream[start:end]) == 0)
