import pytest

from pytest_gasdev.bench.file import DeviceConfig
from pytest_gasdev.bench.password import find_password
from pytest_gasdev.errors import InputError

pytestmark = pytest.mark.usefixtures("no_terminal")


def find(**keys):
    return find_password(DeviceConfig(model="irmax", hart={"port": "COM3"}, **keys), "slot1")


def test_no_source_gives_none():
    assert find() is None


@pytest.mark.parametrize("password", ["x", " Spaced ", "é" * 16])
def test_the_environment_comes_first_and_is_taken_as_it_is(monkeypatch, password):
    monkeypatch.setenv("UNIT_SECRET", password)
    assert find(password_env="UNIT_SECRET", password_prompt=True) == password


@pytest.mark.parametrize(
    ("ending", "cause"), [("x" * 10, "longer than 16"), ("€", "Latin-1"), ("\r", "line ending")]
)
def test_an_impossible_password_is_refused_and_not_shown(monkeypatch, ending, cause):
    monkeypatch.setenv("UNIT_SECRET", "hunter2" + ending)
    with pytest.raises(InputError, match=cause) as caught:
        find(password_env="UNIT_SECRET")
    product = caught.traceback[-1].frame.f_locals
    assert "hunter2" not in f"{caught.value} {product}"


def test_an_unset_variable_is_an_error_that_does_not_repeat_the_name():
    with pytest.raises(InputError, match=r"slot1\.password_env: .* is not set") as caught:
        find(password_env="hunter2")
    assert "hunter2" not in str(caught.value)


def test_a_prompt_needs_a_terminal():
    with pytest.raises(InputError, match=r"no terminal.*use password_env"):
        find(password_prompt=True)
