"""Values as bytes, the way both protocols carry them."""

import math
import struct

NO_VALUE = bytes.fromhex("7fa00000")


def pack_float(*values: float) -> bytes:
    return b"".join(map(_single, values))


def unpack_float(data: bytes, offset: int = 0) -> float:
    value: float = struct.unpack_from(">f", data, offset)[0]
    return value


def single(value: float) -> float:
    """Round as a 32-bit float does, so that a limit compares equal to itself off the wire."""
    return unpack_float(pack_float(value))


def pack_text(text: str | bytes, width: int) -> bytes:
    data = text.encode("latin-1") if isinstance(text, str) else text
    return data[:width].ljust(width, b"\0")


def pack_ascii(text: str, characters: int) -> bytes:
    """HART's packed ASCII: six bits a character."""
    bits = 0
    for character in text.ljust(characters):
        bits = bits << 6 | ord(character) & 0x3F
    return bits.to_bytes(characters * 3 // 4)


def _single(value: float) -> bytes:
    try:
        return struct.pack(">f", value)
    except OverflowError:
        return struct.pack(">f", math.copysign(math.inf, value))
