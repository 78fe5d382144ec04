"""A pytest plugin that makes ten checks of each."""

import pytest


@pytest.hookimpl(trylast=True)
def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    metafunc.fixturenames.append("copy_number")
    metafunc.parametrize("copy_number", range(10))
