"""Modbus framing. The only module that knows pymodbus's encoding calls."""

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

_RTU = FramerRTU(DecodePDU(is_server=False))


def encode_rtu(address: int, pdu: bytes) -> bytes:
    """Frame any bytes at all, so that illegal requests can be sent on purpose."""
    return _RTU.encode(pdu, address, 0)


def crc_ok(frame: bytes) -> bool:
    return len(frame) >= 4 and FramerRTU.compute_CRC(frame[:-2]) == int.from_bytes(frame[-2:])
