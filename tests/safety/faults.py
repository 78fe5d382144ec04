"""What real lines do to replies, at seeded moments."""

import random
import time
from collections import Counter
from itertools import pairwise

from tests.safety.witness import hart_frame, hart_parts, rtu

HARMLESS = (
    "echo",
    "zero before",
    "byte before",
    "zero after",
    "byte after",
    "pieces",
    "another unit first",
    "few preambles",
    "burst first",
)
HARMFUL = ("late", "cut short", "bit flipped", "reply lost", "request lost", "error reply")
_HART_ONLY = ("few preambles", "burst first", "error reply")


class NoisyLine:
    """A proxy's `meddle`. Each exchange suffers one of the faults, at the given rate."""

    def __init__(self, faults, rate, seed):
        self.made = Counter()
        self._faults = faults
        self._rate = rate
        self._dice = random.Random(seed)
        self._late = {}

    def __call__(self, request, deliver, send):
        hart = request.interface == "hart"
        fault = self._pick(request.interface) if self._dice.random() < self._rate else None
        request.spoilt = fault in HARMFUL
        send(self._late.pop(request.interface, b""))
        if fault == "echo":
            send(request.data)
        if fault == "error reply":
            # The unit hears a damaged request, and says so with no data.
            sent, request.data = request.data, request.data[:-1] + bytes([request.data[-1] ^ 4])
            reply, request.data = deliver(), sent
        elif not (reply := b"" if fault == "request lost" else deliver()):
            return
        if fault == "late":
            self._late[request.interface] = reply
        elif fault == "pieces":
            for start in range(0, len(reply), size := len(reply) // 3 + 1):
                send(reply[start : start + size])
                time.sleep(0.016)
        else:
            send(self._spoil(fault, reply, hart))

    def _pick(self, interface):
        """The least used so far, so that a short run meets them all."""
        faults = [f for f in self._faults if interface == "hart" or f not in _HART_ONLY]
        if not faults:
            return None
        fault = min(faults, key=lambda f: (self.made[interface, f], self._dice.random()))
        self.made[interface, fault] += 1
        return fault

    def _spoil(self, fault, reply, hart):
        dice = self._dice
        at = dice.randrange(len(reply) - len(reply.lstrip(b"\xff")) if hart else 0, len(reply))
        flipped = bytes([reply[at] ^ 1 << dice.randrange(8)])
        return {
            "zero before": lambda: b"\0" + reply,
            "byte before": lambda: dice.randbytes(1) + reply,
            "zero after": lambda: reply + b"\0",
            "byte after": lambda: reply + dice.randbytes(1),
            "another unit first": lambda: _from_another_unit(reply, hart) + reply,
            "few preambles": lambda: b"\xff\xff" + reply.lstrip(b"\xff"),
            "burst first": lambda: _burst(reply) + reply,
            "cut short": lambda: reply[:at],
            "bit flipped": lambda: reply[:at] + flipped + reply[at + 1 :],
            "reply lost": lambda: b"",
        }.get(fault, lambda: reply)()


def _from_another_unit(reply, hart):
    """The same answer with other values, from the next address."""
    if not hart:
        return rtu(bytes([reply[0] + 1]) + reply[1:3] + bytes(len(reply) - 5))
    head, command, counted = hart_parts(reply)
    head = head[:-1] + bytes([head[-1] ^ 0x20])
    return hart_frame(head + bytes([command, len(counted)]) + bytes(len(counted)))


def _burst(reply):
    """The unit's own address and the same command, with other values."""
    head, command, counted = hart_parts(reply)
    head = bytes([head[0] & 0x80 | 1, head[1] | 0x40]) + head[2:]
    return hart_frame(head + bytes([command, len(counted)]) + bytes(len(counted)))


def blind_resends(requests):
    """Writes that went out again straight after their reply was spoilt, with no read between."""
    return [
        earlier.data.hex()
        for earlier, later in pairwise(requests)
        if earlier.effect and earlier.spoilt and later.data == earlier.data
    ]
