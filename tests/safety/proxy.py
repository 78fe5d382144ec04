"""Stands between gasdev and a served unit: notes each request, and can spoil what comes back."""

import socket
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import serial
import serial.rfc2217

from pytest_gasdev.sim.serving.threads import HOST, Threads
from pytest_gasdev.sim.serving.wire import Wire
from tests.safety.witness import effect_of


@dataclass
class Request:
    interface: str
    data: bytes
    effect: str | None
    spoilt: bool = False


class Proxy:
    """`meddle(request, deliver, send)` stands for the line: by default, `send(deliver())`."""

    def __init__(self, server, family, *, rfc2217=False):
        self.server = server
        self.requests = []
        self.meddle = self.pass_on
        self.unplugged = False
        self.ports = {}
        self._family = family
        self._threads = Threads()
        self._listeners = []
        self._clients = []
        for name in server.ports:
            listener = socket.create_server((HOST, 0))
            # Only RFC 2217 carries a change of baud rate.
            telnet = rfc2217 and name == "modbus"
            self._threads.accept(listener, partial(self._serve, name, telnet))
            self._listeners.append(listener)
            scheme = "rfc2217" if telnet else "socket"
            self.ports[name] = f"{scheme}://{HOST}:{listener.getsockname()[1]}"

    @staticmethod
    def pass_on(_request, deliver, send):
        send(deliver())

    @property
    def writes(self):
        return [request for request in self.requests if request.effect]

    @property
    def connections(self):
        return len(self._clients)

    def unplug(self):
        self.unplugged = True
        for client in self._clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def mend(self):
        self.unplugged, self.meddle = False, self.pass_on

    def close(self):
        self._threads.stop()
        for listener in self._listeners:
            listener.close()

    def _serve(self, name, telnet, client):
        self._clients.append(client)
        line = manager = None
        if telnet:
            line = serial.serial_for_url("loop://")
            manager = serial.rfc2217.PortManager(line, SimpleNamespace(write=client.sendall))

        def send(data):
            if data and not self.unplugged:
                client.sendall(b"".join(manager.escape(data)) if manager else data)

        with self._threads.watching(client) as readable:
            # A master sends each request in one piece, and then waits.
            while not self.unplugged and readable(None) and (data := client.recv(4096)):
                if data := b"".join(manager.filter(data)) if manager else data:
                    request = Request(name, data, effect_of(self._family, name, data))
                    self.requests.append(request)
                    self.meddle(request, partial(self._deliver, request, line), send)

    def _deliver(self, request, line):
        replies = []
        if line is None or line.baudrate == self.server.unit.interfaces[request.interface].baud:
            wire = Wire(self.server.shared, request.interface, self._threads)
            wire.exchange(request.data, replies.append)
        return b"".join(replies)
