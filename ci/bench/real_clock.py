"""Runs on simulators that pace their bytes. They mostly sleep, so they run side by side."""

import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from pytest_gasdev.results.journal import JOURNAL_NAME

from .figure import Figure
from .ledger import Ledger
from .workshop import Workshop

_UNITS = 16
# Seconds between starts, so that no run's start-up waits for another's.
_STAGGER = 2.0


def real_clock(shop: Workshop) -> Iterator[Figure]:
    """Wall time beside the floor, the forecast beside wall time, and 16 units beside one."""
    plans = ("readonly",) if shop.quick else ("eol", "readonly")
    cases = [(model, plan) for plan in plans for model in shop.models]
    count = shop.size(_UNITS, 2)
    forecasts = {case: _rehearse(shop, *case) for case in cases}
    runs: dict[tuple[str, str], Future[tuple[float, Ledger]]] = {}
    with ThreadPoolExecutor(len(cases) + 1) as pool:
        folder = shop.folder()
        many = pool.submit(_many, shop, *cases[0], count, folder)
        while not many.done() and _identified(folder) < count:
            time.sleep(_STAGGER)
        for case in cases:
            runs[case] = pool.submit(_one, shop, *case)
            time.sleep(_STAGGER)
    for (model, plan), run in runs.items():
        (wall, ledger), forecast = run.result(), forecasts[model, plan]
        wire, gas = _wire_floor(ledger, forecast), forecast.gas_response_seconds
        note = f"wire {wire:.1f} s, gas {gas:.1f} s"
        yield Figure(f"{model} {plan}: wall time / floor", wall, wire + gas, "s", 1.1, note=note)
        name = f"{model} {plan}: forecast / wall time"
        yield Figure(name, forecast.station_seconds, wall, "s", 1.05, least=0.95)
    name = f"{' '.join(cases[0])}: {count} units / one"
    yield Figure(name, many.result(), runs[cases[0]].result()[0], "s", 1.2)


def _identified(folder: Path) -> int:
    journals = folder.glob(f"*/*/{JOURNAL_NAME}")
    return sum(b'"unit_identified"' in journal.read_bytes() for journal in journals)


def _wire_floor(real: Ledger, forecast: Ledger) -> float:
    """Turnarounds are the virtual run's, since the real ones include this computer's delays."""
    turnarounds = sum(
        count * forecast.turnaround_seconds[protocol] / forecast.replies[protocol]
        for protocol, count in real.replies.items()
    )
    return sum(real.least_seconds.values()) + turnarounds


def _rehearse(shop: Workshop, model: str, plan: str) -> Ledger:
    with shop.served(model) as bench:
        return shop.probed(f"--bench={bench}", f"--plan={plan}", "--dry-run")[1]


def _one(shop: Workshop, model: str, plan: str) -> tuple[float, Ledger]:
    with shop.served(model) as bench:
        cost, ledger = shop.probed(f"--bench={bench}", f"--plan={plan}")
    return cost.seconds, ledger


def _many(shop: Workshop, model: str, plan: str, count: int, folder: Path) -> float:
    with shop.served(model, count=count) as bench:
        options = f"--bench={bench}", f"--plan={plan}", f"--jobs={count}", "--no-html"
        # Real units do not wait for this computer, so the simulators must not wait for the workers.
        return shop.run("pytest_gasdev", "run", *options, cwd=folder, nice=True).seconds
