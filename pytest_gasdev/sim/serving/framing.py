"""Where requests end in a stream of bytes.

Sockets and ptys do not keep the gaps between frames, so a request ends where its content says.
A pause ends only what never becomes a request.
"""

from typing import Protocol

from pytest_gasdev.protocols.hart import frames as hart
from pytest_gasdev.protocols.modbus.frames import crc_ok

# Long enough for a busy host, and shorter than any master waits for a reply.
_UNFINISHED_PAUSE = 0.2
_MODBUS_PAUSE = 0.005
_READ, _WRITE = 3, 16


class Framing(Protocol):
    def end(self, stream: bytes) -> int:
        """How many leading bytes go to the unit as one request. 0 means wait for more."""

    def pause(self, stream: bytes) -> float:
        """The idle seconds after which these bytes are taken as they are."""


class HartFraming:
    def end(self, stream: bytes) -> int:
        sightings = list(hart.scan(stream))
        for sighting in sightings:
            if sighting.intact:
                # Whatever lies before a good frame goes to the unit apart from it.
                return sighting.start - sighting.preambles or sighting.end
        if sightings and all(sighting.frame for sighting in sightings):
            return sightings[0].end
        return 0

    def pause(self, stream: bytes) -> float:
        return _UNFINISHED_PAUSE


class ModbusFraming:
    def end(self, stream: bytes) -> int:
        for start in range(len(stream)):
            length = _modbus_length(stream[start : start + 7])
            if 0 < length <= len(stream) - start and crc_ok(stream[start : start + length]):
                return start or length
        return 0

    def pause(self, stream: bytes) -> float:
        unfinished = len(stream) < max(2, _modbus_length(stream)) and not crc_ok(stream)
        return _UNFINISHED_PAUSE if unfinished else _MODBUS_PAUSE


def _modbus_length(head: bytes) -> int:
    """The least length of a request that starts so, or 0 if its function code does not tell."""
    if len(head) < 2 or head[1] not in (_READ, _WRITE):
        return 0
    if head[1] == _READ:
        return 8
    return 9 + (head[6] if len(head) > 6 else 0)


FRAMINGS: dict[str, Framing] = {"hart": HartFraming(), "modbus": ModbusFraming()}
