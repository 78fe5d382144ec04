"""Small loopback servers. Each takes a read of the socket to be one request."""

import select
import socket
import threading
from contextlib import suppress


class Server:
    """Sends what `respond` makes of each request: a list of pieces, or None to hang up."""

    def __init__(self, respond, udp=False):
        self.requests = []
        self._respond = respond
        self._stopping = False
        self._peers = []
        if udp:
            # Like some gateways, it answers from a second port and stays there.
            self._peers = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(2)]
            for peer in self._peers:
                peer.bind(("127.0.0.1", 0))
        self._listener = None if udp else socket.create_server(("127.0.0.1", 0))
        self.where = f"127.0.0.1:{(self._listener or self._peers[0]).getsockname()[1]}"
        self.at_second_port = 0
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        listeners = [self._listener] if self._listener else []
        while not self._stopping:
            for ready in select.select(listeners + self._peers, [], [], 0.01)[0]:
                if ready is self._listener:
                    self._peers.append(ready.accept()[0])
                else:
                    (self._stream if self._listener else self._datagram)(ready)
        for each in listeners + self._peers:
            each.close()

    def _answer(self, request):
        self.requests.append(request)
        return self._respond(request)

    def _stream(self, peer):
        with suppress(OSError):
            if (request := peer.recv(4096)) and (pieces := self._answer(request)) is not None:
                for piece in pieces:
                    peer.sendall(piece)
                return
        self._peers.remove(peer)
        peer.close()

    def _datagram(self, peer):
        request, sender = peer.recvfrom(4096)
        self.at_second_port += peer is self._peers[1]
        for piece in self._answer(request) or []:
            self._peers[1].sendto(piece, sender)

    def hang_up(self):
        for peer in list(self._peers):
            peer.shutdown(socket.SHUT_RDWR)

    def stop(self):
        self._stopping = True
        self._thread.join()
