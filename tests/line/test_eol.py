import re
import subprocess
import sys
from pathlib import Path

import pytest

from pytest_gasdev.results.journal import read_journal
from pytest_gasdev.results.record import build_record
from pytest_gasdev.sim.models import MODELS, build
from pytest_gasdev.sim.serving.server import Server

from .benches import EOL, bench, cylinders, slot, write

FULL_RUN = EOL.replace("stop_at_first_failure = true", "")
ADJUSTING = EOL.replace("adjust = false", "adjust = true").replace(
    'effects = ["outputs"]', 'effects = ["outputs", "calibration"]'
)
WITHOUT_GAS = 'exclude = ["*::test_span*", "*::test_response_time*", "*_on_gas*"]'
CYLINDERS = dict.fromkeys(MODELS, 50) | {
    "xgardiq:oxygen": 12,
    "xgardiq:co2": 2.5,
    "ir700": 3500,
}


def run(unit, *options, plan=EOL, rig=""):
    with Server(unit) as server:
        files = ["--bench", bench(slot("a", server, rig)), "--plan", write("plan.toml", plan)]
        done = subprocess.run(
            [sys.executable, "-m", "pytest_gasdev", "run", *files, "--no-html", *options],
            capture_output=True,
            check=False,
        )
    folders = sorted(Path("gasdev-results").glob("2*"))
    assert folders, done.stderr
    return build_record(read_journal(folders[-1]))


def failed(record):
    return {re.search(r"::test_(\w+)", check.id)[1] for check in record.with_outcome("failed")}


def values(record):
    return {m.name: m.value for check in record.checks for m in check.measurements}


def gas_applied(record):
    lines = (line for check in record.checks for line in check.log if line.source == "rig")
    return sum(line.action.startswith("apply") for line in lines)


@pytest.mark.parametrize("model", MODELS)
def test_good_unit_passes_on_one_cylinder(model):
    unit = build(model)
    level = unit.sensor.range / 2 if model == "xgardiq:toxic" else CYLINDERS[model]
    record = run(unit, rig=cylinders(level))
    assert record.verdict == "PASS", record.reasons
    assert gas_applied(record) == len(record.curves) == 1
    assert values(record)["t90"] == pytest.approx(unit.sensor.t90, abs=1.5)
    assert {"zero as found", "zero as left", "span as found", "span as left"} <= set(values(record))


def test_missing_cylinder_is_said_before_anything_is_moved():
    record = run(build("irmax"), rig=cylinders(25))
    assert record.verdict == "INCOMPLETE"
    assert '"Alarms on gas", which cannot run: needs a cylinder' in record.stopped
    assert not record.with_outcome("passed")
    assert gas_applied(record) == 0


def test_model_that_the_plan_does_not_name_is_refused():
    record = run(build("irmax"), plan=EOL.replace("expected.irmax", "expected.irmx"))
    assert (record.verdict, record.stopped) == (
        "INCOMPLETE",
        "the eol plan has no [expected.irmax] table",
    )


def test_wrong_label_stops_the_run_before_any_gas():
    record = run(build("irmax"), "--serial", "IRM100002")
    assert failed(record) == {"serial_number"}
    assert gas_applied(record) == 0


def test_each_fault_fails_its_own_step():
    unit = build("xgardiq")
    unit.set_voltage(17)
    unit.sensor.drift, unit.sensor.sensitivity, unit.sensor.t90 = 4, 1.1, 64
    true_current, true_relay = unit.loop_milliamps, unit.relay_energised
    unit.loop_milliamps = lambda: true_current() * 1.03
    unit.relay_energised = lambda relay: relay != "alarm2" and true_relay(relay)
    expected = '[expected.xgardiq]\nfirmware = ["V9"]\ndefaults.alarm_1 = { latching = true }'
    record = run(unit, plan=FULL_RUN.replace("[expected.xgardiq]", expected))
    assert failed(record) == {
        *("firmware", "default_settings", "supply", "loop_accuracy", "relays", "zero", "span"),
        *("response_time", "loop_on_gas", "alarms_on_gas"),
    }
    assert values(record)["t90"] == pytest.approx(64, abs=2)


def test_warning_fails_the_status():
    unit = build("irmax")
    unit.obscure(80)
    unit.advance(5)
    assert failed(run(unit)) == {"clean_status"}


def test_dead_sensor_fails_every_step_on_gas_that_judges_it():
    unit = build("ir700")
    unit.apply_gas = lambda *_: None
    assert failed(run(unit, plan=FULL_RUN)) == {"span", "response_time", "alarms_on_gas"}


@pytest.mark.parametrize(
    ("method", "wrong", "subject"),
    [
        ("is_reached", lambda level: False, "alarm 2 (set at"),
        ("is_reached", lambda level: level > 25, "reading once alarm 2 was on"),
        ("delay_seconds", lambda: 12, "alarm 2 lag"),
        ("is_clear", lambda level: False, "alarm 2 back in clean air"),
    ],
    ids=["never", "early", "late", "stuck"],
)
def test_wrong_alarm_fails_with_the_step_run_alone(method, wrong, subject):
    unit = build("xgardiq")
    unit.sensor.t90 = 30
    setattr(unit.alarms[1], method, wrong)
    [check] = run(unit, "--check", "*::test_alarms_on_gas*").with_outcome("failed")
    assert check.finding.subject.startswith(subject)


def test_alarm_that_logs_no_event_fails():
    unit = build("ir700")
    record_event = unit.events.record
    unit.events.record = lambda log, *a, **k: log == "alarm" or record_event(log, *a, **k)
    assert failed(run(unit)) == {"alarms_on_gas"}


def test_delayed_latching_alarm_passes_and_is_left_clear():
    unit = build("xgardiq")
    alarm = unit.alarms[1]
    alarm.settings.latching, alarm.settings.on_delay, alarm.settings.off_delay = True, 40, 20
    assert run(unit).verdict == "PASS"
    assert not alarm.raised


@pytest.mark.parametrize("model", ["irmax", "ir700", "xgardiq:oxygen"])
def test_adjustment_shows_as_found_and_as_left(model):
    unit = build(model)
    unit.sensor.sensitivity = 1.12
    record = run(unit, plan=ADJUSTING)
    assert record.verdict == "PASS", record.reasons
    assert values(record)["span as found"] / values(record)["span as left"] == pytest.approx(
        1.12, abs=0.02
    )


def test_zero_waits_for_a_reading_that_was_still_moving_in_earlier_steps():
    unit = build("xgardiq")
    unit.sensor.level, unit.sensor.t90 = 15, 55
    only_air = EOL.replace('# To drop a step: exclude = ["*::test_relays*"]', WITHOUT_GAS)
    record = run(unit, plan=only_air)
    assert record.verdict == "PASS", record.reasons
    assert values(record)["zero as left"] < 1


def test_zero_judges_a_reading_taken_after_the_earlier_steps():
    unit = build("xgardiq")
    true_relay = unit.relay_energised

    def drift_once_the_relays_are_read(relay):
        unit.sensor.drift = 4
        return true_relay(relay)

    unit.relay_energised = drift_once_the_relays_are_read
    assert failed(run(unit)) == {"zero"}
