import os
import socket
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import pytest
import serial
from serial.rfc2217 import PortManager

from pytest_gasdev.errors import BenchDown, InputError
from pytest_gasdev.links.locks import state_folder
from pytest_gasdev.links.port import HART_LINE, LineFormat, WallClock
from pytest_gasdev.links.trace import Outcome
from tests.links.scripted import Clock


@pytest.fixture
def pty(cleanup):
    if not hasattr(os, "openpty"):
        pytest.skip("this system has no ptys")
    far, near = (cleanup.enter_context(os.fdopen(fd, "r+b", 0)) for fd in os.openpty())
    return SimpleNamespace(far=far, name=os.ttyname(near.fileno()))


def test_a_pty_works_again_and_again_with_parity_and_rts_asked_for(talk, pty, opened):
    for _ in range(2):
        port = opened(pty.name, rts=True)
        port.set_baud(9600)
        unit = threading.Thread(target=lambda: pty.far.read(99) and pty.far.write(talk.reply()))
        unit.start()
        assert talk.value(talk.connect(port, WallClock(), latency=2).ask()) == b"good"
        unit.join()
        assert (port.sets_baud, port.character_time, port.read(0.01)) == (False, 11 / 9600, b"")
        port.close()


def test_an_unplugged_port(pty, opened):
    port = opened(pty.name)
    pty.far.close()
    for call in (lambda: port.read(0), lambda: port.read(1), lambda: port.write(b"x")):
        with pytest.raises(BenchDown, match=r"^port \S+ is gone: .+$"):
            call()


def test_a_missing_port(tmp_path, opened):
    for _ in range(2):
        with pytest.raises(BenchDown, match=r"^cannot open port .*"):
            opened(str(tmp_path / "ttyUSB9"))


def test_a_port_that_another_program_holds(pty, opened):
    with serial.Serial(pty.name, exclusive=True), pytest.raises(BenchDown, match="another program"):
        opened(pty.name)


def test_the_lock_sees_through_a_symlink(pty, opened, tmp_path):
    (tmp_path / "alias").symlink_to(pty.name)
    opened(pty.name)
    with pytest.raises(BenchDown, match="another gasdev run"):
        opened(str(tmp_path / "alias"))


def test_the_lock_dies_with_its_process(serve, opened):
    url = f"socket://{serve(lambda request: [request]).where}"
    hold = (
        "import sys; from pytest_gasdev.links.opening import open_port;"
        "from pytest_gasdev.links.port import HART_LINE;"
        "port = open_port(sys.argv[1], HART_LINE); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, url], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(BenchDown, match="another gasdev run"):
            opened(url)
        holder.kill()
    port = opened(url)
    port.write(b"x")
    assert port.read(5) == b"x"


def test_a_state_folder_that_cannot_be_made(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GASDEV_STATE_DIR", str(tmp_path / "file" / "state"))
    with pytest.raises(BenchDown, match="GASDEV_STATE_DIR"):
        state_folder()


@pytest.mark.parametrize(
    "url",
    [
        "",
        "COM\t3",
        "socket://127.0.0.1",
        "socket://127.0.0.1:99999",
        "rfc2217://127.0.0.1:port",
        "hartip://",
        "hartip://[::1",
        "hartip://a..b",
        "modbustcp://127.0.0.1:1?udp",
        "nonsense://127.0.0.1:1",
    ],
)
def test_names_that_cannot_be_ports(url, opened, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("tried to connect"))
    with pytest.raises(InputError, match=r"^[^\n]*port[^\n]*$"):
        opened(url)


@pytest.mark.parametrize("scheme", ["socket", "rfc2217", "hartip", "modbustcp"])
def test_a_refused_connection(scheme, opened):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        with pytest.raises(BenchDown, match=r"^cannot open port [^\n]+$"):
            opened(f"{scheme}://127.0.0.1:{not_listening.getsockname()[1]}")


def test_a_socket_with_a_clock_that_waiting_does_not_move(talk, serve, opened):
    steps = iter([[], [talk.reply()[:3], talk.reply()[3:]], None])
    port, clock = opened(f"socket://{serve(lambda _: next(steps)).where}"), Clock()
    port.set_baud(38400)
    link = talk.connect(port, clock).link
    link.reply_timeout, link.settle = 0.01, 0.08
    assert talk.ask().exchange.outcome is Outcome.SILENCE
    assert clock.time == pytest.approx(0.14 + len(talk.request()) * port.character_time)
    link.settle = 5
    assert talk.value(talk.ask()) == b"good"
    with pytest.raises(BenchDown, match="is gone"):
        talk.ask()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_rfc2217_carries_bytes_and_the_line_format(serve, opened):
    remote, outgoing = serial.serial_for_url("loop://"), []
    manager = PortManager(remote, SimpleNamespace(write=outgoing.append))

    def loop_back(request):
        outgoing.append(b"".join(manager.escape(b"".join(manager.filter(request)))))
        pieces, outgoing[:] = list(outgoing), []
        return pieces

    port = opened(f"rfc2217://{serve(loop_back).where}?ign_set_control", LineFormat(9600, "N", 2))
    port.set_baud(19200)
    port.write(b"\xff\x02")
    heard = port.read(5)
    assert heard + port.read(5 if len(heard) < 2 else 0) == b"\xff\x02"
    assert (port.sets_baud, remote.baudrate, remote.stopbits) == (True, 19200, 2)


def test_rts_is_held_from_before_the_first_byte_until_the_last_has_left(opened, monkeypatch):
    levels, written = [], []
    loop = type(serial.serial_for_url("loop://", do_not_open=True))
    monkeypatch.setattr(
        loop, "_update_rts_state", lambda self: levels.append((self.rts, time.perf_counter()))
    )
    monkeypatch.setattr(loop, "write", lambda self, data: written.append(self.rts))
    port = opened("loop://", HART_LINE, rts=True)
    port.write(bytes(10))
    assert ([level for level, _ in levels], written) == ([False, True, False], [True])
    assert levels[2][1] - levels[1][1] >= 10 * 11 / 1200
