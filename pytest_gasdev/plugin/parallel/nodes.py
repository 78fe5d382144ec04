"""Starts and ends xdist's workers. All use of its inner parts is here."""

import pickle
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib.metadata import version
from typing import Any

import execnet
import pytest
from xdist.workermanage import Marker, NodeManager, WorkerController

from pytest_gasdev.errors import BenchDown
from pytest_gasdev.plugin.parallel.job import CHANNEL, JOB, VERSION, Job
from pytest_gasdev.results.text import first_line

_CONNECT_SECONDS = 20.0
_EXIT_SECONDS = 10.0

# Given a message's kind and contents, in another thread.
Listener = Callable[[str, Any], None]


class Node:
    """A fresh process that runs one job, and ends with "workerfinished" or "errordown"."""

    def __init__(self, control: Any, job: Job, listener: Listener) -> None:
        config, gateway = control.config, control.gateway
        self._control = control
        self._channel = gateway.newchannel()
        self._channel.setcallback(lambda message: listener(message[0], message[1:]))
        control.workerinput |= {
            JOB: pickle.dumps(job),
            CHANNEL: self._channel,
            VERSION: version("pytest-gasdev"),
        }
        # Not `control.setup()`, which would give another computer this one's sys.path.
        gateway._rinfo()
        config.hook.pytest_configure_node(node=control)
        control.channel = gateway.remote_exec(config.hook.pytest_xdist_getremotemodule())
        arguments = [str(argument) for argument in config.invocation_params.args]
        control.channel.send((control.workerinput, arguments, {}, None if job.remote else sys.path))
        control.channel.setcallback(control.process_from_remote, endmarker=Marker.END)
        with suppress(OSError):
            control.send_runtest_all()
        control.shutdown()

    def send(self, *message: object) -> None:
        # A worker's death is reported by itself.
        with suppress(OSError):
            self._channel.send(message)

    def is_ready(self, facts: dict[str, Any]) -> None:
        # pytest prints these above a failure.
        gateway = self._control.gateway
        self._control.workerinfo = facts | {"id": gateway.id, "spec": gateway.spec}
        self._control.config.hook.pytest_testnodeready(node=self._control)

    def release(self, error: object) -> None:
        self._control.config.hook.pytest_testnodedown(node=self._control, error=error)
        with suppress(OSError):
            self._control.ensure_teardown()


class Nodes:
    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._manager = NodeManager(config, specs=[])
        # A group for each host, so that one that hangs cannot keep the others from closing.
        self._hosts: dict[str, execnet.Group | str] = {}

    def connect(self, hosts: dict[str, str]) -> None:
        attempts = {host: _in_background(_open_host, spec) for host, spec in hosts.items()}
        for host, attempt in attempts.items():
            try:
                self._hosts[host] = attempt.result(_CONNECT_SECONDS)
            except TimeoutError:
                self._hosts[host] = f"no answer within {_CONNECT_SECONDS:g} s"
            except Exception as error:
                self._hosts[host] = first_line(str(error)) or type(error).__name__

    def start(self, host: str | None, job: Job, listener: Listener) -> Node:
        group = self._manager.group if host is None else self._hosts[host]
        if isinstance(group, str):
            raise BenchDown(f"cannot reach host {host}: {group}")
        spec = execnet.XSpec(f"execmodel=main_thread_only//popen{'//via=host' if host else ''}")
        self._manager.group.allocate_id(spec)
        try:
            gateway = group.makegateway(spec)
            control = WorkerController(
                self._manager, gateway, self._config, lambda event: listener(*event)
            )
            return Node(control, job, listener)
        except (OSError, EOFError, execnet.RemoteError) as error:
            where = f" on host {host}" if host else ""
            raise BenchDown(f"cannot start a worker{where}: {first_line(str(error))}") from None

    def close(self) -> None:
        for group in (self._manager.group, *self._hosts.values()):
            if not isinstance(group, str):
                with suppress(OSError, EOFError):
                    group.terminate(_EXIT_SECONDS)


def _open_host(spec: str) -> execnet.Group:
    """The gateway only starts workers, so that it outlives their crashes."""
    if sys.platform != "win32":
        # ssh inherits this. Ctrl-C must not cut the line over which a unit is put back.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    group = execnet.Group()
    group.makegateway(f"id=host//{spec}")
    return group


def _in_background(call: Callable[[str], execnet.Group], spec: str) -> Future[execnet.Group]:
    future: Future[execnet.Group] = Future()

    def run() -> None:
        try:
            future.set_result(call(spec))
        except Exception as error:
            future.set_exception(error)

    # An executor's thread would keep the process alive while a host stays silent.
    threading.Thread(target=run, daemon=True).start()
    return future
