"""Modbus framing. The only module that knows pymodbus's encoding calls."""

from functools import cache, lru_cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pymodbus.framer import FramerRTU


@cache
def _framer() -> "FramerRTU":
    # pymodbus brings all of asyncio, which a bench with only HART should not wait for.
    from pymodbus.framer import FramerRTU
    from pymodbus.pdu import DecodePDU

    return FramerRTU(DecodePDU(is_server=False))


# The CRC is worked out in Python, and most frames are polls that repeat.
@lru_cache(maxsize=256)
def encode_rtu(address: int, pdu: bytes) -> bytes:
    """Frame any bytes at all, so that illegal requests can be sent on purpose."""
    return _framer().encode(pdu, address, 0)


@lru_cache(maxsize=256)
def crc_ok(frame: bytes) -> bool:
    return len(frame) >= 4 and _framer().compute_CRC(frame[:-2]) == int.from_bytes(frame[-2:])
