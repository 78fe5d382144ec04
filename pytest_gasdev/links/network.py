"""Sockets, and the port that is raw serial bytes over TCP."""

import socket
import time

from filelock import BaseFileLock

from pytest_gasdev.links.base_port import BasePort
from pytest_gasdev.links.port import LineFormat

CONNECT_SECONDS = 3.0
_MOST_BYTES = 65535


class Stream:
    """A TCP connection. Every failure is an OSError."""

    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.create_connection((host, port), CONNECT_SECONDS)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    def send(self, data: bytes) -> None:
        self._socket.settimeout(CONNECT_SECONDS)
        self._socket.sendall(data)

    def receive(self, timeout: float) -> bytes:
        self._socket.settimeout(max(timeout, 0.0))
        try:
            data = self._socket.recv(_MOST_BYTES)
        except BlockingIOError:
            return b""
        except TimeoutError as error:
            # With a number it is the connection that timed out, not this wait.
            if error.errno is not None:
                raise
            return b""
        if not data:
            raise ConnectionError("the other end closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()


class Datagrams:
    """UDP with one host, which may move the conversation to another port in its first reply."""

    def __init__(self, host: str, port: int) -> None:
        family, kind, _, _, peer = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        self._socket = socket.socket(family, kind)
        self._peer = peer
        self._answered = False

    def send(self, data: bytes) -> None:
        self._socket.settimeout(CONNECT_SECONDS)
        self._socket.sendto(data, self._peer)

    def receive(self, timeout: float) -> bytes:
        deadline = time.perf_counter() + timeout
        while True:
            self._socket.settimeout(max(deadline - time.perf_counter(), 0.0))
            try:
                data, sender = self._socket.recvfrom(_MOST_BYTES)
            except (BlockingIOError, TimeoutError):
                return b""
            if data and sender[0] == self._peer[0]:
                if not self._answered:
                    self._peer, self._answered = sender, True
                return data
            if time.perf_counter() >= deadline:
                return b""

    def close(self) -> None:
        self._socket.close()


class SocketPort(BasePort):
    """socket://. pyserial's own reads a byte at a time, delays writes and is slow to close."""

    def __init__(
        self, name: str, line: LineFormat, lock: BaseFileLock, host: str, port: int
    ) -> None:
        super().__init__(name, line, lock)
        try:
            self._stream = Stream(host, port)
        except OSError as error:
            raise self._cannot_open(error) from None

    def write(self, data: bytes) -> None:
        try:
            self._stream.send(data)
        except OSError as error:
            raise self._gone(error) from None

    def read(self, timeout: float) -> bytes:
        try:
            return self._stream.receive(timeout)
        except OSError as error:
            raise self._gone(error) from None

    def close(self) -> None:
        self._stream.close()
        super().close()
