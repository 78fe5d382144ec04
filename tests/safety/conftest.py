from contextlib import ExitStack
from itertools import count

import pytest

from tests.safety.bench import Bench


@pytest.fixture
def make_bench(tmp_path):
    numbers = count()
    with ExitStack() as benches:
        yield lambda model, **options: benches.enter_context(
            Bench(tmp_path / str(next(numbers)), model, **options)
        )
