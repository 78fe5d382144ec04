import pytest

from pytest_gasdev.bench.file import DeviceConfig, load_bench
from pytest_gasdev.bench.sharing import groups
from pytest_gasdev.errors import InputError


def device(port, **keys):
    return DeviceConfig(model="irmax", modbus={"port": port}, **keys)


def meter(resource):
    return {"rig": {"loop": {"provider": "scpi", "resource": resource}}}


def relays(port):
    return {"rig": {"relays": {"provider": "modbus", "port": port, "inputs": {"fault": 0}}}}


def own_class(**options):
    return {"rig": {"optics": {"provider": "rig.py:Shutter", "options": options}}}


@pytest.mark.parametrize(
    ("one", "other", "shared"),
    [
        (device("COM3"), device(r"\\.\com3"), True),
        (device("COM3"), device("COM4"), False),
        (device("COM3"), device("COM3", host="ssh=rack"), False),
        (device("socket://localhost:7"), device("rfc2217://127.0.0.1:7?ign_set_control"), True),
        (device("modbustcp://rack"), device("modbustcp://RACK:502", host="ssh=rack"), True),
        (device("labgrid://rack/left"), device("labgrid://rack/left"), True),
        (device("labgrid://rack/right"), device("labgrid://rack/left"), False),
        (device("COM3", shares=["Gas"]), device("COM4", shares=["gas"]), True),
        (device("COM3", **meter("GPIB0::5::INSTR")), device("COM4", **meter("gpib::5")), True),
        (device("COM3", **meter("GPIB::5")), device("COM4", **meter("GPIB::6")), False),
        (
            device("COM3", **meter("TCPIP::dmm::INSTR")),
            device("COM4", **meter("TCPIP0::dmm::5025::SOCKET")),
            True,
        ),
        (device("COM3", **relays("COM9")), device("COM4", **relays("COM9")), True),
        (device("COM3", **relays("COM4")), device("COM4"), True),
        (device("COM3", **own_class(n=1)), device("COM4", **own_class(n=1)), True),
        (device("COM3", **own_class(n=1)), device("COM4", **own_class(n=2)), False),
    ],
)
def test_what_counts_as_shared(one, other, shared):
    assert groups({"a": one, "b": other}) == ([["a", "b"]] if shared else [["a"], ["b"]])


def test_a_later_unit_joins_two_groups_in_the_order_of_the_file():
    devices = {
        "z": device("COM1"),
        "alone": device("COM2"),
        "y": device("COM3", shares=["gas"]),
        "x": device("COM1", shares=["gas"]),
    }
    assert groups(devices) == [["z", "y", "x"], ["alone"]]


def bench(tmp_path, *tables):
    path = tmp_path / "bench.toml"
    lines = [f'devices.d{n} = {{ model = "irmax", {table} }}' for n, table in enumerate(tables)]
    path.write_text("\n".join(lines), encoding="utf-8")
    return load_bench(path).devices.values()


def test_each_unit_knows_the_other_addresses_on_its_line(tmp_path):
    devices = bench(
        tmp_path,
        'modbus = { port = "COM3", address = 1 }',
        'modbus = { port = "com3", address = 2 }',
        'modbus = { port = "COM3", address = 9 }',
        'modbus = { port = "COM3", address = 1 }, host = "ssh=rack"',
    )
    assert [d.modbus.neighbours for d in devices] == [{2, 9}, {1, 9}, {1, 2}, set()]


def test_one_unit_under_two_spellings_of_its_port_is_refused(tmp_path):
    with pytest.raises(InputError, match="share a port"):
        bench(tmp_path, 'hart.port = "socket://localhost:7"', 'hart.port = "socket://127.0.0.1:7"')


def test_a_file_cannot_set_neighbours(tmp_path):
    with pytest.raises(InputError, match="neighbours: unknown key"):
        bench(tmp_path, 'modbus = { port = "COM3", neighbours = [2] }')
