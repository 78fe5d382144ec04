import time

import pytest

from pytest_gasdev.errors import BenchDown, BenchError
from pytest_gasdev.links import gateways
from pytest_gasdev.links.port import WallClock
from tests.links.scripted import Hart, Modbus

INITIATE, CLOSE, KEEP_ALIVE, PASS_THROUGH = range(4)
both_transports = pytest.mark.parametrize("udp", [False, True], ids=["tcp", "udp"])


def hart_ip(request, body=b"", kind=1, status=0, sequence=None):
    head = bytes([1, kind, request[2], status]) + (sequence or request[4:6])
    return head + (8 + len(body)).to_bytes(2) + body


def hart_gateway(request):
    if request[2] != PASS_THROUGH:
        return [hart_ip(request, request[8:])]
    wrong = Hart().reply(b"evil")[5:]
    return [
        hart_ip(request, wrong, kind=2),
        hart_ip(request, wrong, sequence=b"\xee\xee"),
        hart_ip(request, Hart().reply()[5:]),
    ]


def modbus_tcp(transaction, pdu):
    return transaction + b"\0\0" + (1 + len(pdu)).to_bytes(2) + b"\x01" + pdu


def modbus_gateway(request):
    reply = modbus_tcp(request[:2], b"\x03\x04good")
    return [modbus_tcp(b"\xee\xee", b"\x03\x04evil"), reply[:5], reply[5:]]


@pytest.fixture
def hart(serve, opened):
    def start(respond=hart_gateway, udp=False):
        server = serve(respond, udp)
        port = opened(f"hartip://{server.where}{'?udp' * udp}")
        return Hart().connect(port, WallClock()), server

    return start


@pytest.fixture
def modbus(serve, opened):
    def start(respond=modbus_gateway):
        server = serve(respond)
        return Modbus().connect(opened(f"modbustcp://{server.where}"), WallClock()), server

    return start


def ids(server):
    return [request[2] for request in server.requests]


@both_transports
def test_a_hart_ip_session(hart, udp):
    talk, server = hart(udp=udp)
    answer = talk.ask()
    talk.port.close()
    assert (answer.frame.data, answer.exchange.delay) == (b"good", None)
    assert ids(server) == [INITIATE, PASS_THROUGH, CLOSE]
    assert server.requests[1][8:] == talk.request()[5:]
    assert server.at_second_port == 2 * udp
    with pytest.raises(BenchDown, match="closed"):
        talk.ask()


@both_transports
def test_a_session_is_renewed_after_20_silent_minutes(hart, udp, monkeypatch):
    talk, server = hart(udp=udp)
    later = time.time() + 1200
    monkeypatch.setattr(time, "time", lambda: later)
    assert talk.ask().frame.data == b"good"
    assert ids(server) == [INITIATE, CLOSE, INITIATE, PASS_THROUGH]


def test_a_connection_dropped_while_idle_is_made_again(hart, modbus):
    for talk, server in (hart(), modbus()):
        talk.ask()
        server.hang_up()
        time.sleep(0.05)
        assert talk.value(talk.ask()) == b"good"


def test_a_connection_dropped_during_a_request_is_not_resent(modbus):
    talk, server = modbus(lambda request: None)
    with pytest.raises(BenchDown, match="is gone"):
        talk.ask()
    assert len(server.requests) == 1


def test_over_udp_a_silent_unit_is_told_from_a_dead_gateway(hart, monkeypatch):
    answered = {INITIATE, KEEP_ALIVE}
    talk, server = hart(lambda r: hart_gateway(r) if r[2] in answered else [], udp=True)
    talk.port.write(talk.request())
    talk.port.write(talk.request())
    assert ids(server)[:3] == [INITIATE, PASS_THROUGH, KEEP_ALIVE]
    answered.clear()
    monkeypatch.setattr(gateways, "CONNECT_SECONDS", 0.05)
    monkeypatch.setattr(gateways, "_KEEP_ALIVE_SECONDS", 0.05)
    with pytest.raises(BenchDown, match="no answer"):
        talk.port.write(talk.request())


def test_a_refused_session(hart):
    with pytest.raises(BenchDown, match=r"status 15 \(no free session\)"):
        hart(lambda request: [hart_ip(request, status=15)])


def test_a_refused_request_is_the_benchs_fault(hart):
    talk, _ = hart(lambda r: [hart_ip(r, kind=15)] if r[2] == PASS_THROUGH else hart_gateway(r))
    with pytest.raises(BenchError, match="refused"):
        talk.ask()


def test_modbus_tcp(modbus):
    talk, server = modbus()
    assert talk.ask().reply.data == b"good"
    assert server.requests == [bytes.fromhex("0001 0000 0006 01 03 0000 0002")]


def test_a_gateways_own_timeout_is_silence_not_the_units_exception(modbus):
    talk, _ = modbus(lambda request: [modbus_tcp(request[:2], b"\x83\x0b")])
    talk.port.write(talk.request())
    assert talk.port.read(0.2) == b""


def test_a_server_of_another_kind(modbus):
    talk, _ = modbus(lambda request: [b"HTTP/1.1 400 Bad Request\r\n"])
    with pytest.raises(BenchDown, match="not that of Modbus TCP"):
        talk.ask()
