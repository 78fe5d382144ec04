"""Keeps passwords off the terminal and out of logs, whoever writes them."""

import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pytest

from pytest_gasdev.results.secrets import scrub


@contextmanager
def secrets_hidden(config: pytest.Config, secrets: Callable[[], Collection[str]]) -> Iterator[None]:
    make_record = logging.getLogRecordFactory()

    def scrubbed_record(*args: Any, **kwargs: Any) -> logging.LogRecord:
        record = make_record(*args, **kwargs)
        if known := secrets():
            with suppress(TypeError, ValueError):  # a bad format is logging's to report
                if (hidden := scrub(record.getMessage(), known)) != record.getMessage():
                    record.msg, record.args = hidden, ()
        return record

    with pytest.MonkeyPatch.context() as patch:
        if config.pluginmanager.has_plugin("terminalreporter"):
            writer = config.get_terminal_writer()
            write = writer.write
            patch.setattr(writer, "write", lambda text, **how: write(scrub(text, secrets()), **how))
        logging.setLogRecordFactory(scrubbed_record)
        try:
            yield
        finally:
            logging.setLogRecordFactory(make_record)
