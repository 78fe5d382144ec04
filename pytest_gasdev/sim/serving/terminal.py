"""A pseudo-terminal that clients open as a serial port. The simulator's only POSIX calls."""

import os
import sys
from contextlib import suppress

from pytest_gasdev.errors import InputError

if sys.platform == "win32":

    def _open(baud: int) -> tuple[int, int, str]:
        raise InputError("Windows has no ptys: serve the unit on TCP ports instead")

    def _baud(terminal: int) -> int:
        raise InputError("Windows has no ptys")

else:
    import termios
    import tty

    _SPEEDS = {baud: getattr(termios, f"B{baud}") for baud in (1200 << n for n in range(6))}
    _SPEEDS |= {57600: termios.B57600, 115200: termios.B115200}
    _BAUDS = {speed: baud for baud, speed in _SPEEDS.items()}

    def _open(baud: int) -> tuple[int, int, str]:
        ours, theirs = os.openpty()
        os.set_blocking(ours, False)
        tty.setraw(theirs)
        settings = termios.tcgetattr(theirs)
        settings[tty.ISPEED] = settings[tty.OSPEED] = _SPEEDS[baud]
        termios.tcsetattr(theirs, termios.TCSANOW, settings)
        return ours, theirs, os.ttyname(theirs)

    def _baud(terminal: int) -> int:
        return _BAUDS.get(termios.tcgetattr(terminal)[tty.OSPEED], 0)


class Terminal:
    def __init__(self, baud: int) -> None:
        # Keeping the client's end open too lets clients come and go.
        self._ours, self._theirs, self.path = _open(baud)

    def baud(self) -> int:
        """The rate that the client has set, or 0 if it is one that no unit uses."""
        return _baud(self._theirs)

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
