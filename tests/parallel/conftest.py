from contextlib import ExitStack

import pytest

from tests.parallel.station import Station


@pytest.fixture
def station(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("GASDEV_STATE_DIR", str(tmp_path / "state"))
    # Other installed plugins would double the time that each worker takes to start.
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.setenv("PYTEST_ADDOPTS", "-p gasdev -p allure_pytest -p xdist")
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    monkeypatch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.getbasetemp() / "bytecode"))
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)
    with ExitStack() as resources:
        yield Station(tmp_path, resources)
