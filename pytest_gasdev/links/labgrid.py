"""A serial port that labgrid lends: labgrid://PLACE, or labgrid://PLACE/RESOURCE."""

import asyncio
import os
from typing import Any

from pytest_gasdev.errors import BenchDown, InputError

_PATIENCE = 15.0


def lent_url(url: str) -> str:
    """Where the port is served now. The user must have acquired the place."""
    place, _, name = url.partition("://")[2].partition("/")
    if not place:
        raise InputError(f"port {url}: expected labgrid://PLACE or labgrid://PLACE/RESOURCE")
    try:
        from labgrid.remote.client import Error
    except ImportError:
        raise InputError(f'port {url}: needs pip install "pytest-gasdev[labgrid]"') from None
    coordinator = os.environ.get("LG_COORDINATOR", "127.0.0.1:20408")
    try:
        ports = asyncio.run(asyncio.wait_for(_serial_ports(coordinator, place), _PATIENCE))
    except (Error, OSError) as error:
        cause = str(error).removeprefix("Error: ") or "no answer"
        raise BenchDown(f"port {url}: labgrid at {coordinator}: {cause}") from None
    chosen = [port for key, port in ports.items() if name in ("", key)]
    if len(chosen) != 1:
        names = ", ".join(sorted(ports)) or "none"
        raise BenchDown(f"port {url}: should name one serial port; the place has {names}")
    host, number = chosen[0].get("host"), chosen[0].get("port")
    if not (host and number):
        raise BenchDown(f"port {url}: labgrid's exporter does not serve it; is it plugged in?")
    if chosen[0].get("protocol") == "raw":
        return f"socket://{host}:{number}"
    return f"rfc2217://{host}:{number}?ign_set_control"


async def _serial_ports(coordinator: str, place: str) -> dict[str, dict[str, Any]]:
    from labgrid.remote.client import ClientSession, UserError
    from labgrid.util.proxy import proxymanager

    address = proxymanager.get_grpc_address(coordinator, default_port=20408)
    session = ClientSession(address, asyncio.get_running_loop())
    try:
        await session.start()
        # labgrid would take part of a name, and so could lend another unit's port.
        if place not in session.places:
            raise UserError(f"there is no place {place}")
        resources = session.get_target_resources(session.get_acquired_place(place))
    finally:
        await session.stop()
        await session.close()
    return {key: r.args for (key, kind), r in resources.items() if kind == "NetworkSerialPort"}
