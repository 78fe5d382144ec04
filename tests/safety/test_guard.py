"""The permission guard, judged by what crosses the wire."""

import pytest

from tests.safety.bench import EFFECTS
from tests.safety.witness import HART_WRITES, MODBUS_WRITES

FAMILIES = ("xgardiq", "irmax", "ir700")
# Each write of the documents that is named, and some that are in none.
RAW_WRITES = """
import struct
from contextlib import suppress
import pytest
from pytest_gasdev import NotPermitted
def test_hart(hart):
    for command in {commands}:
        with pytest.raises(NotPermitted):
            hart.send(command, bytes([1] * 32))
        with pytest.raises(NotPermitted):
            hart.attempt(command, bytes([1]), bad_checksum=True)
def test_modbus(modbus):
    for register in {registers}:
        for pdu in (
            struct.pack(">BHHBH", 16, register - 1, 1, 2, 1),
            struct.pack(">BHH", 6, register - 1, 1),
        ):
            with pytest.raises(NotPermitted):
                modbus.send(pdu)
    for pdu in (bytes([5, 0, 1, 255, 0]), bytes([8, 0, 1, 0, 0]), bytes([16]), bytes([65])):
        with pytest.raises(NotPermitted):
            modbus.send(pdu)
"""
ONE_OF_EACH = [
    "setting_reads_back[hart-19",
    "setting_reads_back[modbus-812",
    "loop_current_is_fixed",
    "right_password_unlocks",
    "new_polling_address",
    "turnaround_delay_can_be_changed",
    "trim_moves_the_current[*-4",
    "too_few_bytes_are_refused[hart-1?5",
    "too_few_bytes_are_refused[hart-157",
    "read_only_register_refuses_a_write[modbus-1]",
]


@pytest.mark.parametrize("withheld", EFFECTS)
def test_withheld_effect_never_reaches_the_wire(make_bench, withheld):
    bench = make_bench("xgardiq")
    granted = set(EFFECTS) - {withheld}
    bench.describe(allow=sorted(granted))
    commands = [n for table in HART_WRITES["xgardiq"] for n in table.get(withheld, ())]
    registers = MODBUS_WRITES["xgardiq"].get(withheld, [400, 800, 830] * (withheld == "config"))
    bench.write("test_mine.py", RAW_WRITES.format(commands=[*commands, 200], registers=registers))

    checks = [*ONE_OF_EACH, "test_mine.py"]
    ended = bench.run("--plan=conformance", "--", "test_mine.py", checks=checks)
    assert ended.code == 0, ended.output
    assert (
        sum(o == "passed" for n, o in bench.outcomes.items() if "[unit" in n or "[" not in n) == 2
    )
    assert {request.effect for request in bench.proxy.writes} == granted
    assert f'does not allow "{withheld}"' in ended.output
    assert bench.harm() == []


@pytest.mark.parametrize("family", FAMILIES)
def test_readonly_sends_no_write_with_every_effect_granted(make_bench, family):
    bench = make_bench(family)
    commands = [n for table in HART_WRITES[family] for ns in table.values() for n in ns]
    registers = [n for numbers in MODBUS_WRITES.get(family, {}).values() for n in numbers]
    bench.write("test_mine.py", RAW_WRITES.format(commands=commands, registers=registers))
    stimuli = []
    for name in ("apply_gas", "switch_power", "set_voltage", "obscure", "inject"):
        setattr(bench.unit, name, lambda *_, name=name: stimuli.append(name))

    ended = bench.run("--plan=readonly", "--", "test_mine.py")
    assert ended.code == 0, ended.output
    assert sum(outcome == "passed" for outcome in bench.outcomes.values()) > 30
    assert (bench.proxy.writes, stimuli) == ([], [])


def test_dry_run_opens_no_port(make_bench):
    bench = make_bench("irmax")
    bench.describe(allow=["config"], rig=False)
    ended = bench.run("--dry-run", checks=["setting_reads_back", "test_readings.py"])
    assert ended.code == 0
    assert bench.proxy.connections == 0
    assert not (bench.folder / "out").exists()
    for words in ("config       HART command 17", 'does not allow "comms"', "station time"):
        assert words in ended.output
