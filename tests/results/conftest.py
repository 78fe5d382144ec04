import pytest

from tests.results.journals import gasdev


@pytest.fixture(scope="session")
def simulated_run(tmp_path_factory):
    """The folder of a real run of the readonly plan."""
    out = tmp_path_factory.mktemp("simulated")
    unit = ["--sim", "xgardiq", "--interface", "hart", "--operator", "Day shift"]
    done = gasdev("run", *unit, "--plan", "readonly", "--no-html", cwd=out)
    assert done.returncode == 0, done.stdout + done.stderr
    [record] = out.glob("gasdev-results/*/record.json")
    return record.parent
