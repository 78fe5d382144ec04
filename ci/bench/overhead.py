"""What the plugin costs, beside plain pytest."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from .figure import Figure
from .workshop import Cost, Workshop

_TRIVIAL = """
import allure
import pytest

@pytest.mark.parametrize("number", range({count}))
def test_trivial(number):
    with allure.step("step"):
        allure.attach("text", name="attachment")
"""


def _project(shop: Workshop, source: str) -> Path:
    folder = shop.folder()
    (folder / "test_it.py").write_text(source, encoding="utf-8")
    return folder


def full_run(shop: Workshop) -> Iterator[Figure]:
    """A full run with Allure results, beside as many trivial tests under allure-pytest."""
    for model in shop.models:
        ours: list[Cost] = []
        plain: list[Cost] = []
        for _ in range(shop.size(3, 1)):
            ours.append(shop.gasdev("run", f"--sim={model}", "--no-html"))
            project = _project(shop, _TRIVIAL.format(count=ours[0].tests))
            plain.append(shop.run("pytest", "-q", "-pno:gasdev", "--alluredir=out", cwd=project))
        seconds = [median(cost.seconds for cost in costs) for costs in (ours, plain)]
        memory = [median(cost.megabytes for cost in costs) for costs in (ours, plain)]
        note = f"{ours[0].tests} tests"
        yield Figure(f"{model}: wall time", seconds[0], seconds[1], "s", 2.0, note=note)
        yield Figure(f"{model}: peak memory", memory[0], memory[1], "MB", 1.5)


def start_up(shop: Workshop) -> Iterator[Figure]:
    """An unrelated pytest run of one test, beside the same with the plugin disabled."""
    project = _project(shop, "def test_nothing():\n    pass\n")
    variants = [(), ("-pno:gasdev",), ("-pno:gasdev", "-pno:allure_pytest")]
    rounds = [
        [shop.run("pytest", "-q", *options, cwd=project).seconds for options in variants]
        for _ in range(shop.size(15, 1))
    ]
    enabled, disabled, bare = map(median, zip(*rounds, strict=True))
    yield Figure("enabled / disabled", enabled, disabled, "s", 1.05)
    yield Figure("enabled / disabled with allure-pytest too", enabled, bare, "s")
