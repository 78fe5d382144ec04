"""An RS-485 line: every unit hears every request."""

import socket
from contextlib import contextmanager

from pytest_gasdev.sim.serving.threads import Threads
from pytest_gasdev.sim.serving.wire import Wire


class Bus(Wire):
    def __init__(self, servers, threads):
        super().__init__(servers[0].shared, "modbus", threads)
        self._drops = [Wire(server.shared, "modbus", threads) for server in servers]
        self.requests = []
        self.collisions = 0

    def exchange(self, request, send):
        self.requests.append(request)
        replies = []
        for drop in self._drops:
            drop.exchange(request, replies.append)
        if len(replies) > 1:
            self.collisions += 1
        elif replies:
            send(replies[0])


@contextmanager
def joined(servers):
    threads = Threads()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        bus = Bus(list(servers), threads)
        bus.port = f"socket://127.0.0.1:{listener.getsockname()[1]}"
        threads.accept(listener, bus.serve)
        try:
            yield bus
        finally:
            threads.stop()
