"""Modbus TCP messages."""

import struct
from dataclasses import dataclass

PORT = 502

_HEADER = struct.Struct(">HHH")


@dataclass(frozen=True, slots=True)
class Message:
    transaction: int
    address: int
    pdu: bytes


def encode(message: Message) -> bytes:
    body = bytes([message.address]) + message.pdu
    return _HEADER.pack(message.transaction, 0, len(body)) + body


def split(stream: bytes) -> tuple[list[Message], bytes]:
    """The whole messages at the start of a stream, and the bytes left over.

    Raises ValueError at an impossible header, after which a stream cannot be followed.
    """
    messages = []
    position = 0
    while (body_at := position + _HEADER.size) <= len(stream):
        transaction, protocol, length = _HEADER.unpack_from(stream, position)
        if protocol != 0 or length < 2:
            raise ValueError("the header is not that of Modbus TCP")
        if body_at + length > len(stream):
            break
        position = body_at + length
        messages.append(Message(transaction, stream[body_at], stream[body_at + 1 : position]))
    return messages, stream[position:]
