"""Rows that are read off the virtual clock, and so are the same on every machine."""

from collections.abc import Iterator

from pytest_gasdev.results.text import duration

from .figure import Figure
from .workshop import Spoilt, Workshop

_PLANS = ("conformance", "regression", "eol", "readonly")
_UPKEEP = ("saving", "restoring", "polling")


def breakdown(shop: Workshop) -> Iterator[Figure]:
    """Where the station time of conformance goes."""
    model = shop.models[0]
    ledger = shop.forecast(model, "conformance")
    for purpose, seconds in sorted(ledger.seconds_by_purpose.items(), key=lambda row: -row[1]):
        name = f"{model} conformance: {purpose}"
        yield Figure(name, seconds, ledger.station_seconds, "s", note=duration(seconds))


def overlap(shop: Workshop) -> Iterator[Figure]:
    """Station time of conformance with shared waits, beside the same checks one by one."""
    for model in shop.models:
        shared = shop.forecast(model, "conformance")
        alone = shop.probed(f"--sim={model}", "--one-by-one")[1]
        if shared.checks_run != alone.checks_run:
            raise Spoilt(f"{shared.checks_run} checks ran, but {alone.checks_run} one by one")
        times = shared.station_seconds, alone.station_seconds
        target = 0.5 if model == "xgardiq" else None
        yield Figure(model, *times, "s", target, note=" / ".join(map(duration, times)))


def traffic(shop: Workshop) -> Iterator[Figure]:
    """Bytes for saving, restoring and polling, beside all bytes; and each plan's station time."""
    for model in shop.models:
        for plan in _PLANS:
            ledger = shop.forecast(model, plan)
            total = sum(ledger.bytes_by_purpose.values())
            upkeep = {purpose: ledger.bytes_by_purpose.get(purpose, 0) for purpose in _UPKEEP}
            shares = ", ".join(f"{purpose} {size / total:.0%}" for purpose, size in upkeep.items())
            note = f"{shares}; {ledger.checks_run} checks in {duration(ledger.station_seconds)}"
            yield Figure(f"{model} {plan}", sum(upkeep.values()), total, "bytes", 0.25, note=note)
