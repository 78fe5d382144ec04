"""No password is in anything that a run prints or writes, in any spelling."""

import base64
import random
import re

from tests.safety.bench import OWN_PASSWORD
from tests.safety.faults import HARMFUL, HARMLESS, NoisyLine

TEMPORARY = "GasdevTemporary1"
CARELESS = """
import base64, logging
import pytest
@pytest.fixture
def password(detector):
    return detector.password.protect()
def test_shows_it(detector, hart, password):
    reply = hart.send("unlock", enable=1, password=password)
    print(password, password.hex(), password.hex(" "), base64.b64encode(password))
    logging.warning("sent %r", reply.request)
    assert password == b"another"
def test_raises_it(password):
    as_text = password.decode()
    raise ValueError(as_text)
def test_skips_with_it(password):
    pytest.skip(password.decode())
def test_passes_after_printing_it(password, record_property, measure):
    print(password)
def test_is_interrupted(password):
    raise KeyboardInterrupt(password)
"""


def leaks(bench, output, password):
    """Even half of it, in a file, or in base64 within a file."""
    files = {p: p.read_bytes() for p in bench.folder.rglob("*") if p.is_file()}
    found = []
    for name, content in {"the terminal": output.encode(), **files}.items():
        runs = re.findall(rb"[A-Za-z0-9+/]{16,}", content)
        decoded = [base64.b64decode(run[: len(run) // 4 * 4]) for run in runs]
        squeezed = re.sub(rb"\\x|0x|[\s,:]", b"", content).lower()
        for half in (password[:7].encode(), password[-7:].encode()):
            if any(half in part for part in (content, *decoded)) or half.hex().encode() in squeezed:
                at = content.find(half)
                found.append((str(name), content[max(at - 60, 0) : at + 30]))
    return found


def test_careless_tests_do_not_give_away_the_units_own_password(make_bench):
    bench = make_bench("irmax", password=OWN_PASSWORD)
    loud = ["-l", "-vvv", "-rA", "--tb=long", "--junitxml=pytest.xml"]
    loud += ["--log-cli-level=INFO", "--log-file=pytest.log"]
    ended = bench.run_tests(CARELESS, *loud, options=["--pcap"])
    assert list(bench.outcomes.values())[:4] == ["failed", "error", "not_run", "passed"]
    assert any(OWN_PASSWORD.encode() in request.data for request in bench.proxy.requests)
    assert leaks(bench, ended.output, OWN_PASSWORD) == []


def test_temporary_password_is_in_no_output_even_on_a_noisy_line(make_bench):
    bench = make_bench("irmax")
    harmful, harmless = NoisyLine(HARMFUL, 0.4, 1), NoisyLine(HARMLESS, 1, 1)
    dice = random.Random(1)

    def line(request, deliver, send):
        secret = TEMPORARY.encode() in request.data
        (harmful if secret and dice.random() < 0.7 else harmless)(request, deliver, send)

    bench.proxy.meddle = line
    ended = bench.run("--pcap", "--", "-l", "-vv", checks=["password_does", "password_unlocks"])
    assert harmful.made
    assert leaks(bench, ended.output, TEMPORARY) == []
    assert bench.harm() == []


def test_saved_state_does_not_hold_the_units_own_password(make_bench):
    bench = make_bench("xgardiq", password=OWN_PASSWORD)
    ended = bench.run_tests("""
import os
def test_killed(detector):
    detector.password.write(b"for a while")
    detector.password.write(detector.password.bench_password)
    detector.password.write(detector.password.bench_password[:-3])
    detector.password.lock()
    os._exit(9)
""")
    assert len(bench.saved_states) == 1
    assert leaks(bench, ended.output, OWN_PASSWORD) == []
    assert bench.restore().code == 0
    assert bench.harm() == []
