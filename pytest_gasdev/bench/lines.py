"""Telling when two names of a port lead to the same line."""

import os
import re
from contextlib import suppress
from urllib.parse import urlsplit

from pytest_gasdev.protocols.hart import ip
from pytest_gasdev.protocols.modbus import tcp

_DEFAULT_PORTS = {"hartip": ip.PORT, "modbustcp": tcp.PORT}


def line_of(port: str, host: str | None) -> str:
    """The same for every spelling of one port, as seen from `host` (None is this computer)."""
    with suppress(ValueError):
        url = urlsplit(port)
        if url.scheme == "labgrid":
            return port.casefold()
        if url.hostname:
            local = url.hostname in ("localhost", "127.0.0.1", "::1")
            where = f"{host} loopback" if local else url.hostname
            return f"{where}:{url.port or _DEFAULT_PORTS.get(url.scheme)}"
    if com := re.fullmatch(r"(?:\\\\\.\\)?(COM\d+)", port, re.IGNORECASE):
        return f"{host} {com[1].upper()}"
    return f"{host} {port if host else os.path.realpath(port)}"
