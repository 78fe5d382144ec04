"""Saving traffic for Wireshark, which decodes HART and Modbus only on their network ports."""

import struct
import time
from pathlib import Path

from pytest_gasdev.errors import InputError
from pytest_gasdev.links.trace import Exchange
from pytest_gasdev.protocols.hart import ip
from pytest_gasdev.protocols.hart.frames import PREAMBLE
from pytest_gasdev.protocols.modbus import tcp

_RAW_IP = 101
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, _RAW_IP)
# Addresses set aside for documentation.
_MASTER, _UNIT = bytes([192, 0, 2, 1]), bytes([192, 0, 2, 2])
_MASTER_PORT, _UNCLAIMED_PORT = 49152, 49153
_TCP, _UDP = 6, 17
_PUSH_AND_ACK = 0x18


class PcapWriter:
    """A Trace listener. Each exchange is on disk when the call returns."""

    def __init__(self, path: str | Path) -> None:
        try:
            self._file = Path(path).open("wb")  # noqa: SIM115
            self._file.write(_FILE_HEADER)
            self._file.flush()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        self._epoch: float | None = None
        self._number = 0
        self._tcp_sent = {_MASTER: 1, _UNIT: 1}

    def __call__(self, exchange: Exchange) -> None:
        if self._epoch is None:
            self._epoch = time.time() - exchange.started
        self._number = (self._number + 1) & 0xFFFF
        wrap = self._hart if exchange.protocol == "hart" else self._modbus
        self._record(self._epoch + exchange.started, wrap(_MASTER, exchange.sent))
        if exchange.reply:
            self._record(self._epoch + exchange.ended, wrap(_UNIT, exchange.reply))
        elif exchange.received:
            # Damaged bytes must not be shown as a good reply, so they go as plain data.
            packet = _datagram(_UNIT, _UNCLAIMED_PORT, exchange.received)
            self._record(self._epoch + exchange.ended, packet)
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def _hart(self, source: bytes, frame: bytes) -> bytes:
        kind = ip.MessageType.REQUEST if source == _MASTER else ip.MessageType.RESPONSE
        message = ip.Message(kind, ip.MessageId.PASS_THROUGH, self._number, frame.lstrip(PREAMBLE))
        return _datagram(source, ip.PORT, ip.encode(message))

    def _modbus(self, source: bytes, frame: bytes) -> bytes:
        payload = tcp.encode(tcp.Message(self._number, frame[0], frame[1:-2]))
        sequence, acknowledged = self._tcp_sent[source], self._tcp_sent[_peer(source)]
        self._tcp_sent[source] = (sequence + len(payload)) & 0xFFFFFFFF
        header = struct.pack(">IIBBHHH", sequence, acknowledged, 5 << 4, _PUSH_AND_ACK, 65535, 0, 0)
        return _packet(source, _TCP, _ports(source, tcp.PORT) + header + payload)

    def _record(self, when: float, packet: bytes) -> None:
        seconds, microseconds = divmod(round(when * 1e6), 1_000_000)
        header = struct.pack("<IIII", seconds, microseconds, len(packet), len(packet))
        self._file.write(header + packet)


def _peer(source: bytes) -> bytes:
    return _UNIT if source == _MASTER else _MASTER


def _ports(source: bytes, service: int) -> bytes:
    pair = (_MASTER_PORT, service) if source == _MASTER else (service, _MASTER_PORT)
    return struct.pack(">HH", *pair)


def _datagram(source: bytes, service: int, payload: bytes) -> bytes:
    header = _ports(source, service) + struct.pack(">HH", 8 + len(payload), 0)
    return _packet(source, _UDP, header + payload)


def _packet(source: bytes, protocol: int, payload: bytes) -> bytes:
    """IPv4. Checksums are left 0, as network cards that offload them do in any capture."""
    header = struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(payload), 0, 0, 64, protocol, 0)
    return header + source + _peer(source) + payload
