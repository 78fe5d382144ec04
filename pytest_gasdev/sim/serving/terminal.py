"""A pseudo-terminal that clients open as a serial port. The simulator's only POSIX calls."""

import os
import sys
from contextlib import suppress

from pytest_gasdev.errors import InputError

if sys.platform == "win32":

    def _open() -> tuple[int, int, str]:
        raise InputError("Windows has no ptys: serve the unit on TCP ports instead")

else:
    import tty

    def _open() -> tuple[int, int, str]:
        ours, theirs = os.openpty()
        os.set_blocking(ours, False)
        tty.setraw(theirs)
        return ours, theirs, os.ttyname(theirs)


class Terminal:
    def __init__(self) -> None:
        # Keeping the client's end open too lets clients come and go.
        self._ours, self._theirs, self.path = _open()

    def fileno(self) -> int:
        return self._ours

    def recv(self, size: int, /) -> bytes:
        return os.read(self._ours, size)

    def sendall(self, data: bytes, /) -> None:
        # As on a real line, what nobody reads is lost.
        with suppress(BlockingIOError):
            os.write(self._ours, data)

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)
