from contextlib import ExitStack, closing

import pytest

from pytest_gasdev.links.opening import open_port
from pytest_gasdev.links.port import HART_LINE
from tests.links.scripted import Hart, Modbus
from tests.links.servers import Server


@pytest.fixture(autouse=True)
def state_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GASDEV_STATE_DIR", str(tmp_path / "state"))


@pytest.fixture(params=[Hart, Modbus])
def talk(request):
    return request.param()


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(cleanup):
    def start(respond, udp=False):
        server = Server(respond, udp)
        cleanup.callback(server.stop)
        return server

    return start


@pytest.fixture
def opened(cleanup):
    def start(url, line=HART_LINE, **options):
        return cleanup.enter_context(closing(open_port(url, line, **options)))

    return start
