"""Keys as they are pressed, with no echo, so that the screen can be redrawn meanwhile."""

import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

ENTER, BACKSPACE, NEXT, PREVIOUS, CLEAR, END = "\n", "\b", "\t", "previous", "\x1b", "\x04"

_KEY = re.compile(r"\x1b[\[O][ABCDZ]|\r\n|.", re.DOTALL)
_NAMES = {"\r": ENTER, "\r\n": ENTER, "\x7f": BACKSPACE, "\x15": CLEAR, "\x1a": END}
_ARROWS = {"A": PREVIOUS, "D": PREVIOUS, "Z": PREVIOUS, "B": NEXT, "C": NEXT}


def pressed(patience: float) -> list[str]:
    """Raises EOFError or OSError once the terminal is gone."""
    text = _read(patience)
    keys = [
        _ARROWS[key[2]] if len(key) == 3 else _NAMES.get(key, key) for key in _KEY.findall(text)
    ]
    # An escape among other characters was scanned, not pressed, and is kept as text.
    return [r"\x1b" if key == CLEAR and CLEAR in text and len(text) > 1 else key for key in keys]


if sys.platform == "win32":
    import msvcrt
    import signal

    _SPECIAL = {"H": "\x1b[A", "P": "\x1b[B", "M": "\x1b[C", "K": "\x1b[D"}

    @contextmanager
    def taken() -> Iterator[None]:
        yield

    def _read(patience: float) -> str:
        if not msvcrt.kbhit():
            time.sleep(patience)
        text = ""
        while msvcrt.kbhit():
            key = msvcrt.getwch()
            if key == "\x03":
                signal.raise_signal(signal.SIGINT)
            else:
                text += _SPECIAL.get(msvcrt.getwch(), "") if key in "\0\xe0" else key
        return text

else:
    import codecs
    import os
    import select
    import termios
    import tty
    from contextlib import suppress

    _decoder = codecs.getincrementaldecoder("utf-8")("backslashreplace")

    @contextmanager
    def taken() -> Iterator[None]:
        found = termios.tcgetattr(0)
        tty.setcbreak(0)
        try:
            yield
        finally:
            with suppress(termios.error):
                termios.tcsetattr(0, termios.TCSAFLUSH, found)

    def _read(patience: float) -> str:
        if not select.select([0], [], [], patience)[0]:
            return ""
        if not (data := os.read(0, 4096)):
            raise EOFError
        return _decoder.decode(data)
