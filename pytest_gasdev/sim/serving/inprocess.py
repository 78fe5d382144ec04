"""A simulated unit's clock and ports, for a client in the same process."""

from collections import deque
from dataclasses import dataclass

from pytest_gasdev.errors import BenchDown, InputError
from pytest_gasdev.sim.unit import Unit

# Start bit, eight data bits, and either parity and a stop bit or two stop bits.
CHARACTER_BITS = 11
# Sums of character times are not exact, and a byte due now must count as here.
_ROUNDING = 1e-9


class VirtualClock:
    """The unit's own time, which passes only when someone waits."""

    virtual = True

    def __init__(self, unit: Unit) -> None:
        self._unit = unit

    def now(self) -> float:
        return self._unit.now

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._unit.advance(seconds)


@dataclass(slots=True)
class _Reply:
    data: bytes
    start: float
    character_time: float
    taken: int = 0

    def arrival(self, count: int) -> float:
        return self.start + count * self.character_time

    def take(self, now: float) -> bytes:
        arrived = int((now + _ROUNDING - self.start) / self.character_time)
        data = self.data[self.taken : max(arrived, 0)]
        self.taken += len(data)
        return data


class SimPort:
    """A line to one interface, on which traffic costs the time that it would on the wire."""

    transparent = True
    sets_baud = True

    def __init__(self, unit: Unit, interface_name: str, clock: VirtualClock, baud: int) -> None:
        if interface_name not in unit.interfaces:
            raise InputError(f"the simulated {unit.model} has no {interface_name} interface")
        self._unit = unit
        self._name = interface_name
        self._clock = clock
        self._baud = baud
        self._replies: deque[_Reply] = deque()
        self._closed = False

    @property
    def character_time(self) -> float:
        return CHARACTER_BITS / self._baud

    def write(self, data: bytes) -> None:
        """Send one whole request."""
        self._check_open()
        self._clock.sleep(len(data) * self.character_time)
        interface = self._unit.interfaces[self._name]
        answer = interface.receive(data) if interface.baud == self._baud else None
        if answer is not None and answer.data:
            start = self._clock.now() + answer.delay
            self._replies.append(_Reply(answer.data, start, self.character_time))

    def read(self, timeout: float) -> bytes:
        self._check_open()
        if not self._replies:
            self._clock.sleep(timeout)
            return b""
        reply = self._replies[0]
        # The first byte comes alone, so that the reader can time the start of the reply.
        wanted = len(reply.data) if reply.taken else 1
        self._clock.sleep(min(timeout, reply.arrival(wanted) - self._clock.now()))
        data = reply.take(self._clock.now())
        if reply.taken == len(reply.data):
            self._replies.popleft()
        return data

    def set_baud(self, baud: int) -> None:
        self._check_open()
        self._baud = baud

    def close(self) -> None:
        self._closed = True

    def _check_open(self) -> None:
        if self._closed:
            raise BenchDown(f"the simulated {self._name} port is closed")
