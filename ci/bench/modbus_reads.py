"""Modbus reads, back to back, by our link and by two other clients."""

import multiprocessing
import os
import socket
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import product
from multiprocessing.connection import Connection
from select import select
from statistics import median
from unittest.mock import patch

import minimalmodbus  # type: ignore[import-untyped]
import serial
from pymodbus.client import ModbusSerialClient

from pytest_gasdev.links.modbus import ModbusLink
from pytest_gasdev.links.opening import open_port
from pytest_gasdev.links.port import LineFormat, WallClock
from pytest_gasdev.links.trace import Trace
from pytest_gasdev.profiles.loader import bundled_profile
from pytest_gasdev.profiles.modbus import ModbusProfile
from pytest_gasdev.protocols.modbus.frames import encode_rtu
from pytest_gasdev.protocols.modbus.pdu import read_request
from pytest_gasdev.sim.serving.terminal import Terminal
from pytest_gasdev.sim.serving.threads import HOST, Stream

from .figure import Figure
from .workshop import Spoilt, Workshop

# Nothing is paced, so the rate sets only the silence: the standard's 4 ms and 1.75 ms. Our link is
# set up as for an XgardIQ. An IRmax needs a longer silence, which the other clients do not keep.
_BAUDS = (9600, 38400)
_REQUEST_BYTES = 8

Read = Callable[[], list[int]]


def _answer(stream: Stream) -> None:
    """At once, with each word's own number, so that the client's time is all there is."""
    replies: dict[bytes, bytes] = {}
    request = b""
    while select([stream], [], [])[0] and (received := stream.recv(_REQUEST_BYTES)):
        if len(request := request + received) == _REQUEST_BYTES:
            if request not in replies:
                words = b"".join(number.to_bytes(2) for number in range(request[5]))
                replies[request] = encode_rtu(1, bytes([3, len(words)]) + words)
            stream.sendall(replies[request])
            request = b""


def _serve(kind: str, parent: Connection) -> None:
    if kind == "pty":
        terminal = Terminal()
        parent.send(terminal.path)
        _answer(terminal)
    listener = socket.create_server((HOST, 0))
    parent.send(f"socket://{HOST}:{listener.getsockname()[1]}")
    while True:
        with listener.accept()[0] as client, suppress(ConnectionError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _answer(client)


@contextmanager
def _slave(kind: str) -> Iterator[str]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.Process(target=_serve, args=(kind, theirs), daemon=True)
    process.start()
    try:
        yield ours.recv()
    finally:
        process.terminate()
        process.join()


@contextmanager
def _ours(url: str, baud: int, words: int) -> Iterator[Read]:
    profile = bundled_profile("xgardiq", "modbus")
    assert isinstance(profile, ModbusProfile)
    with closing(open_port(url, LineFormat(baud, "N", 2))) as port:
        link = ModbusLink(port, WallClock(), Trace(), frame_gap=profile.line.frame_gap)

        def read() -> list[int]:
            reply = link.transact(1, read_request(1, words)).reply
            data = reply.data if reply else b""
            return [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]

        yield read


@contextmanager
def _pymodbus(url: str, baud: int, words: int) -> Iterator[Read]:
    with ModbusSerialClient(url, baudrate=baud, stopbits=2) as client:
        yield lambda: client.read_holding_registers(0, count=words).registers


@contextmanager
def _minimalmodbus(url: str, baud: int, words: int) -> Iterator[Read]:
    with serial.serial_for_url(url, baud, stopbits=2, timeout=1) as port:
        instrument = minimalmodbus.Instrument(port, 1)
        yield lambda: instrument.read_registers(0, words)


def _times(read: Read, words: int, seconds: float) -> Iterator[float]:
    """Milliseconds from each reply to the next."""
    read()
    began = last = time.perf_counter()
    while last - began < seconds:
        if read() != list(range(words)):
            raise Spoilt("a Modbus client read the wrong words")
        before, last = last, time.perf_counter()
        yield 1000 * (last - before)


def modbus_reads(shop: Workshop) -> Iterator[Figure]:
    """One read, beside the faster of pymodbus's serial client and minimalmodbus."""
    clients = {"ours": _ours, "pymodbus": _pymodbus, "minimalmodbus": _minimalmodbus}
    state = {"GASDEV_STATE_DIR": shop.environment["GASDEV_STATE_DIR"]}
    for (kind, words), baud in product([("pty", 1), ("socket", 40)], _BAUDS):
        times: defaultdict[str, list[float]] = defaultdict(list)
        with patch.dict(os.environ, state), _slave(kind) as url:
            for name in [*clients] * shop.size(2, 1):
                with clients[name](url, baud, words) as read:
                    times[name] += _times(read, words, 0.01 if shop.quick else 0.4)
        taken = {name: median(times[name]) for name in clients}
        ours = taken.pop("ours")
        note = ", ".join(f"{name} {each:.2f} ms" for name, each in taken.items())
        name = f"{words}-word read on a {kind}, at {baud} baud"
        yield Figure(name, ours, min(taken.values()), "ms", 1.0, note=note)
