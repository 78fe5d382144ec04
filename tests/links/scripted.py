"""A port that plays a script, and the same conversation in each protocol."""

from pytest_gasdev.links.hart import HartLink
from pytest_gasdev.links.modbus import ModbusLink
from pytest_gasdev.links.trace import Trace
from pytest_gasdev.protocols.hart.frames import Frame, Kind, encode
from pytest_gasdev.protocols.modbus.frames import encode_rtu
from pytest_gasdev.protocols.modbus.pdu import read_request

TURNAROUND = 0.03


class Clock:
    def __init__(self):
        self.time = 0.0
        self.calls = 0

    def now(self):
        self.calls += 1
        return self.time

    def sleep(self, seconds):
        self.calls += 1
        self.time += seconds


class ScriptedPort:
    """Each write takes the next step: bytes, or a list of (seconds after the request, bytes).

    A step's time is when its bytes begin. With `remote`, waiting in vain leaves the clock alone.
    """

    transparent = sets_baud = True

    def __init__(self, script, baud=9600, remote=False):
        self.clock = Clock()
        self.character_time = 11 / baud
        self.written, self.written_at, self.pending = [], [], []
        self.reads = 0
        self._script = iter(script)
        self._remote = remote
        self._waited = 0.0

    def write(self, data):
        self.written.append(data)
        self.written_at.append(self.clock.time)
        self._waited = 0.0
        sent = self.clock.time + len(data) * self.character_time
        step = self.step(data)
        for delay, piece in [(TURNAROUND, step)] if isinstance(step, bytes) else step:
            if piece:
                self.pending.append((sent + delay + len(piece) * self.character_time, piece))
        self.pending.sort(key=lambda item: item[0])

    def step(self, data):
        return next(self._script, b"")

    def read(self, timeout):
        self.reads += 1
        assert self.reads < 50_000, "the link has stalled"
        if self.pending:
            due, piece = self.pending[0]
            begins = due - len(piece) * self.character_time
            if begins <= self.clock.time + self._waited + timeout:
                self.clock.time, self._waited = max(self.clock.time, due), 0.0
                return self.pending.pop(0)[1]
        if self._remote:
            self._waited += timeout
        else:
            self.clock.time += timeout
        return b""

    def set_baud(self, baud):
        self.character_time = 11 / baud

    def close(self):
        self.pending.clear()


class Talk:
    """Question n is answered with four bytes. All questions' replies have the same shape."""

    def connect(self, port, clock, **options):
        self.port, self.trace, self.exchanges = port, Trace(), []
        self.trace.listeners.append(self.exchanges.append)
        self.link = self.link_class(port, clock, self.trace, **options)
        return self

    def play(self, *script, remote=False, **options):
        port = ScriptedPort(script, self.baud, remote)
        return self.connect(port, port.clock, **options)


class Hart(Talk):
    link_class, baud, silence = HartLink, 1200, 0.075
    address = bytes.fromhex("A0FC123456")

    def frame(self, question=1):
        return Frame(Kind.REQUEST, self.address, 9, bytes([question]))

    def request(self, question=1):
        return encode(self.frame(question))

    def reply(self, value=b"good", other_unit=False):
        address = bytes.fromhex("A0FC654321") if other_unit else self.address
        return encode(Frame(Kind.REPLY, address, 9, b"\0\0" + value))

    def ask(self, question=1, **options):
        return self.link.transact(self.frame(question), **options)

    def value(self, answer):
        return answer.frame and answer.frame.data


class Modbus(Talk):
    link_class, baud, silence = ModbusLink, 9600, 0.005

    def request(self, question=1):
        return encode_rtu(1, read_request(question, 2))

    def reply(self, value=b"good", other_unit=False):
        return encode_rtu(2 if other_unit else 1, bytes([3, len(value)]) + value)

    def ask(self, question=1, **options):
        return self.link.transact(1, read_request(question, 2), **options)

    def value(self, answer):
        return answer.reply and answer.reply.data
