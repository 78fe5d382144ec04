"""What all real ports share: a name, a line format, a lock and one way to fail."""

from dataclasses import replace

from filelock import BaseFileLock

from pytest_gasdev.errors import BenchDown
from pytest_gasdev.links.port import LineFormat


class BasePort:
    transparent = True
    sets_baud = False

    def __init__(self, name: str, line: LineFormat, lock: BaseFileLock) -> None:
        self.name = name
        self._line = line
        self._lock = lock

    @property
    def character_time(self) -> float:
        start_and_data_bits = 9
        bits = start_and_data_bits + (self._line.parity != "N") + self._line.stop_bits
        return bits / self._line.baud

    def set_baud(self, baud: int) -> None:
        self._line = replace(self._line, baud=baud)

    def close(self) -> None:
        self._lock.release()

    def _cannot_open(self, cause: object) -> BenchDown:
        return BenchDown(f"cannot open port {self.name}: {_one_line(cause)}")

    def _gone(self, cause: object) -> BenchDown:
        return BenchDown(f"port {self.name} is gone: {_one_line(cause)}")


def _one_line(cause: object) -> str:
    return " ".join(str(getattr(cause, "strerror", None) or cause).split())
