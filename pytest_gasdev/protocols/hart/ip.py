"""HART-IP version 1 messages, for clients and servers alike."""

import struct
from dataclasses import dataclass
from enum import IntEnum

from pytest_gasdev.protocols.hart.frames import PREAMBLE, Frame, scan

PORT = 5094
VERSION = 1

_HEADER = struct.Struct(">BBBBHH")
_INITIATE = struct.Struct(">BI")


class MessageType(IntEnum):
    REQUEST = 0
    RESPONSE = 1
    PUBLISH = 2
    NAK = 15


class MessageId(IntEnum):
    INITIATE = 0
    CLOSE = 1
    KEEP_ALIVE = 2
    PASS_THROUGH = 3


class Status(IntEnum):
    """Of a response to INITIATE. The session opens with OK and with the two warnings."""

    OK = 0
    BAD_MASTER_TYPE = 2
    TOO_SHORT = 5
    DEVICE_SPECIFIC = 6
    TIMER_ADJUSTED = 8
    SECURITY_NOT_SET_UP = 9
    VERSION_UNSUPPORTED = 14
    NO_FREE_SESSION = 15
    ACCESS_RESTRICTED = 16


SESSION_OPENED = frozenset({Status.OK, Status.TIMER_ADJUSTED, Status.VERSION_UNSUPPORTED})


@dataclass(frozen=True, slots=True)
class Message:
    """The numbers are plain integers, because a peer may send any."""

    type: int
    id: int
    sequence: int
    body: bytes = b""  # of PASS_THROUGH: one frame from delimiter to checksum, with no preambles
    status: int = 0
    version: int = VERSION

    def response(self, body: bytes = b"", status: int = 0) -> "Message":
        return Message(MessageType.RESPONSE, self.id, self.sequence, body, status)


def encode(message: Message) -> bytes:
    length = _HEADER.size + len(message.body)
    head = (message.version, message.type, message.id, message.status, message.sequence, length)
    return _HEADER.pack(*head) + message.body


def split(stream: bytes) -> tuple[list[Message], bytes]:
    """The whole messages at the start of a stream or datagram, and the bytes left over.

    Raises ValueError at an impossible length, after which a stream cannot be followed.
    """
    messages = []
    position = 0
    while len(stream) - position >= _HEADER.size:
        version, kind, id_, status, sequence, length = _HEADER.unpack_from(stream, position)
        if length < _HEADER.size:
            raise ValueError(f"a HART-IP message cannot be {length} bytes long")
        if position + length > len(stream):
            break
        body = stream[position + _HEADER.size : position + length]
        messages.append(Message(kind & 0x0F, id_, sequence, body, status, version))
        position += length
    return messages, stream[position:]


def initiate_body(inactivity_ms: int, master_type: int = 1) -> bytes:
    """Master type 1 is primary, 0 secondary."""
    return _INITIATE.pack(master_type, inactivity_ms)


def parse_initiate(body: bytes) -> tuple[int, int]:
    """The master type, and the inactivity time in milliseconds."""
    if len(body) < _INITIATE.size:
        raise ValueError(f"a HART-IP initiate body has {_INITIATE.size} bytes, not {len(body)}")
    master_type, inactivity_ms = _INITIATE.unpack_from(body)
    return master_type, inactivity_ms


def as_serial(body: bytes, preambles: int = 5) -> bytes:
    """A pass-through body as it would cross a serial line."""
    return PREAMBLE * preambles + body


def parse_pass_through(body: bytes) -> Frame | None:
    """The frame in a pass-through body, if it is whole and its checksum is right."""
    first = next(scan(as_serial(body, 2)), None)
    return first.frame if first and first.intact and first.start == 2 else None
