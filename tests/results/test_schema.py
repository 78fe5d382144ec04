import json
import math

import pytest
from jsonschema import Draft202012Validator

from pytest_gasdev import shipped
from pytest_gasdev.results.events import Curve
from pytest_gasdev.results.record import Record
from pytest_gasdev.results.schema import record_schema
from pytest_gasdev.results.stored import read_record
from tests.results.journals import finding, measured, published, run_of, waiver

SCHEMA = json.loads((shipped.PLANS.parent / "record.schema.json").read_bytes())


def test_the_shipped_schema_is_the_models():
    remedy = "python -m pytest_gasdev.results.schema > fixtures/record.schema.json"
    assert record_schema() == SCHEMA, remedy
    Draft202012Validator.check_schema(SCHEMA)


def test_a_real_record_is_valid(simulated_run):
    record = json.loads((simulated_run / "record.json").read_bytes())
    Draft202012Validator(SCHEMA).validate(record)
    assert record["operator"] == "Day shift"


@pytest.fixture
def odd_record(tmp_path):
    end = {
        "outcome": "failed",
        "finding": finding("a"),
        "measurements": [measured(math.nan, -math.inf, 1, passed=False)],
        "curves": [Curve(name="gas", points=[(0, math.inf)])],
    }
    return published(tmp_path, run_of({"a": end}, waivers=[waiver()])) / "record.json"


def test_numbers_that_json_lacks_are_valid_and_read_back(odd_record):
    Draft202012Validator(SCHEMA).validate(json.loads(odd_record.read_bytes()))
    record = read_record(Record, odd_record)
    assert math.isnan(record.checks[0].measurements[0].value)
    assert record.curves[0].points == ((0, math.inf),)


@pytest.mark.parametrize("wrong", [{"verdict": "OK"}, {"format": 2}, {"checks": [{"id": "a"}]}])
def test_the_schema_refuses_a_wrong_record(odd_record, wrong):
    assert not Draft202012Validator(SCHEMA).is_valid(json.loads(odd_record.read_bytes()) | wrong)
