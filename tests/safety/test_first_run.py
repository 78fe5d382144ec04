"""A port and no rig, as in the first hour with a real unit."""

import sys

import pytest

from pytest_gasdev.sim import models
from pytest_gasdev.sim.serving.server import Server


def test_bench_with_no_rig_lists_what_it_could_not_verify(make_bench):
    bench = make_bench("ir700")
    # The clock stays virtual, or this would take a quarter of an hour.
    bench.unit.capabilities = frozenset()
    ended = bench.run()
    record = bench.record
    assert (ended.code, record["verdict"]) == (0, "PASS")
    assert 100 < record["clauses_verified"] < record["clauses_applicable"] - 30
    assert {"gas", "power"} <= set(ended.output.partition("Not run")[2].replace(",", " ").split())
    assert bench.harm() == []


@pytest.mark.parametrize(
    "serving",
    [
        pytest.param("pty", marks=pytest.mark.skipif(sys.platform == "win32", reason="no ptys")),
        "hart_ip",
    ],
)
def test_run_on_the_real_clock(make_bench, serving):
    bench = make_bench("xgardiq")
    with Server(models.build("xgardiq"), virtual=False, **{serving: True}) as server:
        port = server.ports["hart"]
        bench.write("bench.toml", f'[devices.a]\nmodel = "xgardiq"\nhart.port = "{port}"\n')
        # Command 140 has the longest reply.
        ended = bench.run(checks=["read_is_answered[hart-140]", "healthy_unit"])
    assert ended.code == 0, ended.output
    assert set(bench.outcomes.values()) == {"passed"}
    assert "retries" not in bench.record["noise"]
