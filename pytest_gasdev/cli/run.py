"""`gasdev run`: pytest, with the reports switched on."""

import argparse
import io
import sys
from collections.abc import Generator
from importlib.util import find_spec
from pathlib import Path

import pytest

from pytest_gasdev.cli import EXIT_BAD_INPUT, EXIT_INCOMPLETE
from pytest_gasdev.errors import GasdevError, InputError
from pytest_gasdev.plugin import OPTIONS
from pytest_gasdev.plugin.running import Run
from pytest_gasdev.results.allure_page import build_page


def configure(parser: argparse.ArgumentParser) -> None:
    unit = parser.add_mutually_exclusive_group(required=True)
    for name, settings in OPTIONS.items():
        (unit if name in ("sim", "bench") else parser).add_argument(f"--{name}", **settings)
    add = parser.add_argument
    add("--jobs", metavar="N", type=_jobs, help="test up to N units at once, or auto")
    add("--no-html", action="store_true", help="do not build the Allure page")
    add("pytest_args", nargs="*", metavar="PYTEST_ARGS", help="after --, passed on to pytest")


def _jobs(text: str) -> str:
    if text != "auto" and not (text.isascii() and text.isdecimal() and 1 <= int(text) <= 256):
        raise argparse.ArgumentTypeError("should be 1 to 256, or auto")
    return text


class _Watcher:
    run: Run | None = None

    @pytest.hookimpl(wrapper=True)
    def pytest_cmdline_main(self) -> Generator[None, int, int]:
        try:
            return (yield)
        except pytest.UsageError as error:
            for message in error.args:
                print(f"gasdev: {str(message).removeprefix('gasdev: ')}", file=sys.stderr)
            return pytest.ExitCode.USAGE_ERROR

    def pytest_sessionstart(self, session: pytest.Session) -> None:
        self.run = session.config.pluginmanager.get_plugin(Run.NAME)
        if self.run:
            self.run.prints_summary = False


def run(args: argparse.Namespace) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A unit's text may not fit the console's code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    results = Path(args.out) / "allure-results"
    watcher = _Watcher()
    status = pytest.main(_pytest_arguments(args, results), plugins=[watcher])
    outcome = watcher.run
    if outcome is None or outcome.exit_code is None:
        return {pytest.ExitCode.OK: 0, pytest.ExitCode.USAGE_ERROR: EXIT_BAD_INPUT}.get(
            pytest.ExitCode(status), EXIT_INCOMPLETE
        )
    if not args.no_html and any(record.unit.serial is not None for record in outcome.records):
        try:
            print(f"Allure page: {build_page(results, Path(args.out) / 'allure-report')}")
        except GasdevError as error:
            print(f"gasdev: {error}", file=sys.stderr)
    print("", *outcome.summary, sep="\n")
    return outcome.exit_code


def _pytest_arguments(args: argparse.Namespace, results: Path) -> list[str]:
    arguments = []
    for name in OPTIONS:
        given = vars(args)[name.replace("-", "_")]
        if given is True:
            arguments.append(f"--gasdev-{name}")
        elif given is not None and given is not False:
            values = given if isinstance(given, list) else [given]
            arguments += [f"--gasdev-{name}={value}" for value in values]
    if args.jobs not in (None, "1"):
        if not find_spec("xdist"):
            raise InputError('--jobs needs pytest-xdist: pip install "pytest-gasdev[parallel]"')
        arguments.append(f"--numprocesses={args.jobs}")
    if not args.dry_run:
        # The page shows this run alone. `gasdev report` builds one of all the runs in a folder.
        arguments += [f"--alluredir={results}", "--clean-alluredir"]
    quiet = ["-q", "--no-header", "--tb=short", "-rN", "-p", "no:cacheprovider"]
    # This package was imported before pytest could offer to rewrite it.
    quiet += ["-W", "ignore::pytest.PytestAssertRewriteWarning"]
    if not args.pytest_args:
        # Its fixtures are for users' own tests, and loading it takes a second.
        quiet += ["-p", "no:labgrid"]
    return [*arguments, *quiet, *args.pytest_args]
