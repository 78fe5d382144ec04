"""`gasdev profile check`: say what is wrong with a profile."""

import argparse
from pathlib import Path

from pytest_gasdev.devices.registry import driver_class
from pytest_gasdev.errors import InputError
from pytest_gasdev.profiles.loader import load_profile
from pytest_gasdev.results.text import one_line


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("check",))
    parser.add_argument("file", metavar="FILE", type=Path)


def run(args: argparse.Namespace) -> int:
    profile = load_profile(args.file, every=True)
    try:
        driver = driver_class(profile).__name__
    except InputError as error:
        cause = str(error).removeprefix(f"{profile.title} profile: ")
        raise InputError(f"{args.file}: {cause}") from None
    clauses = len(profile.all_clauses)
    print(one_line(f"{args.file}: {profile.title}, {clauses} clauses, driver {driver}"))
    return 0
