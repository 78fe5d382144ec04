"""Overwriting the bytes of HART traffic that may hold a password."""

from collections.abc import Container

from pytest_gasdev.protocols.hart.frames import Kind, Sighting, checksum, scan

FILL = b"*"


def mask(stream: bytes, commands: Container[int], *, strays: bool) -> bytes:
    """Overwrite the data of frames with these commands, keeping every byte in its place.

    A real checksum would give away a byte of the secret, so intact frames get that of the fill.
    Damage can hide where a frame starts and which command it has: with `strays`, all that is
    outside intact frames is overwritten too.
    """
    masked = bytearray(FILL * len(stream) if strays else stream)
    sightings = list(scan(stream))
    for sighting in sightings:
        if not sighting.intact:
            _mask_damaged(masked, stream, sighting, commands)
    for sighting in sightings:
        if sighting.intact and (frame := sighting.frame):
            first, last = sighting.start - sighting.preambles, sighting.end - 1
            masked[first : sighting.end] = stream[first : sighting.end]
            if frame.command in commands:
                masked[last - len(frame.data) : last] = FILL * len(frame.data)
                masked[last] = checksum(bytes(masked[sighting.start : last]))
    return bytes(masked)


def _mask_damaged(
    masked: bytearray, stream: bytes, sighting: Sighting, commands: Container[int]
) -> None:
    delimiter = stream[sighting.start]
    command_at = sighting.start + (6 if delimiter & 0x80 else 2) + (delimiter >> 5 & 3)
    if command_at < len(stream) and stream[command_at] in commands:
        # The byte count may be what was damaged, so it cannot say where to stop.
        data_at = command_at + (2 if delimiter & 7 == Kind.REQUEST else 4)
        masked[data_at:] = FILL * len(stream[data_at:])
