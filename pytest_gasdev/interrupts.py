"""Ctrl-C and SIGTERM stop a run, but never in mid-exchange and never while a unit is restored."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import FrameType

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


@dataclass
class _State:
    received: str | None = None
    raised: bool = False
    holds: int = 0


_state = _State()


def received() -> str | None:
    """The name of the signal that asked the run to stop."""
    return _state.received


@contextmanager
def handled(on_repeat: Callable[[], None]) -> Iterator[None]:
    """Turn the first signal into KeyboardInterrupt. Later ones only call `on_repeat`."""

    def handle(number: int, _frame: FrameType | None) -> None:
        if _state.received:
            on_repeat()
        else:
            _state.received = signal.Signals(number).name
            _raise_if_due()

    _state.received, _state.raised = None, False
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
    previous = {
        number: signal.signal(number, handle)
        for number in numbers
        # Under nohup a hang-up is meant to be ignored.
        if in_main_thread and (number.name, signal.getsignal(number)) != ("SIGHUP", signal.SIG_IGN)
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        _state.received = None


@contextmanager
def held() -> Iterator[None]:
    """Put off an interrupt until the block ends."""
    _state.holds += 1
    try:
        yield
    finally:
        _state.holds -= 1
    _raise_if_due()


def ask_for_patience() -> None:
    # print() is not safe inside a signal handler.
    with suppress(OSError):
        os.write(2, b"\ngasdev: putting the unit back as it was found; please wait\n")


def stop_raising() -> None:
    """The run is ending anyway: from here on a signal is only noted."""
    _state.raised = True


def _raise_if_due() -> None:
    if _state.received and not _state.raised and not _state.holds:
        _state.raised = True
        raise KeyboardInterrupt(_state.received)
