"""What real lines do, on both protocols."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_gasdev.links.trace import Outcome
from tests.links.scripted import TURNAROUND, Hart, Modbus

both_clocks = pytest.mark.parametrize("remote", [False, True], ids=["moving", "remote"])


def test_a_clean_exchange_ends_with_the_replys_last_byte(talk):
    answer = talk.play(talk.reply()).ask(attempts=3)
    exchange = answer.exchange
    assert (talk.value(answer), answer.attempts, talk.exchanges) == (b"good", 1, [exchange])
    assert (exchange.sent, exchange.reply) == (talk.request(), talk.reply())
    assert exchange.delay == pytest.approx(TURNAROUND)
    wire_time = len(exchange.sent + exchange.reply) * talk.port.character_time
    assert talk.port.clock.time == exchange.ended == pytest.approx(wire_time + TURNAROUND)
    assert not talk.trace.noise


def test_the_silence_between_frames_is_kept_with_few_looks_at_the_clock(talk):
    first = talk.play(talk.reply(), talk.reply()).ask()
    talk.port.clock.calls = 0
    talk.ask()
    assert talk.port.written_at[1] - first.exchange.ended >= talk.silence - 1e-9
    assert talk.port.clock.calls <= 4


@both_clocks
def test_an_echo_is_skipped_and_not_timed(talk, remote):
    talk.play([(-1, talk.request()), (0.04, talk.reply())], remote=remote)
    answer = talk.ask()
    assert talk.value(answer) == b"good"
    assert answer.exchange.received == talk.request() + talk.reply()
    assert answer.exchange.delay == pytest.approx(0.04)
    assert talk.trace.noise == {"echo": 1}


def test_any_stray_byte_before_or_after_is_harmless(talk):
    for stray in (bytes([value]) for value in range(255)):
        answer = talk.play(stray + talk.reply() + stray).ask()
        assert (talk.value(answer), answer.exchange.reply) == (b"good", talk.reply())
        assert talk.trace.noise == {"stray bytes": 2}


def test_a_stray_byte_that_trails_is_drained_before_the_next_request(talk):
    talk.play([(0.03, talk.reply()), (0.5, b"\0")], talk.reply(b"next")).ask()
    talk.port.clock.sleep(1)
    answer = talk.ask()
    assert (talk.value(answer), answer.exchange.received) == (b"next", b"\0" + talk.reply(b"next"))
    assert talk.trace.noise == {"stale bytes": 1}


@both_clocks
def test_a_reply_in_pieces_may_outlast_the_timeout(talk, remote):
    reply = talk.reply()
    step = 0.016 + 11 / talk.baud
    pieces = [(0.29 + 4 * n * step / 3, reply[n : n + 1]) for n in range(len(reply))]
    talk.play(pieces, remote=remote).link.settle = 0
    answer = talk.ask()
    assert talk.value(answer) == b"good"
    assert answer.exchange.delay == pytest.approx(0.29)


def test_another_units_frame_may_come_first(talk):
    answer = talk.play(talk.reply(b"evil", other_unit=True) + talk.reply()).ask()
    assert talk.value(answer) == b"good"
    assert talk.trace.noise == {"other frames": 1}


@both_clocks
@pytest.mark.parametrize(
    ("heard", "outcome"),
    [
        (lambda talk: b"", Outcome.SILENCE),
        (lambda talk: talk.request() + b"\0", Outcome.SILENCE),
        (lambda talk: talk.reply()[:-1], Outcome.CUT_SHORT),
        (lambda talk: talk.reply()[:4], Outcome.CUT_SHORT),
        (lambda talk: talk.reply().replace(b"good", b"gooe"), Outcome.CORRUPT),
        (lambda talk: b"wrong baud rate", Outcome.CORRUPT),
        (lambda talk: talk.reply(other_unit=True), Outcome.FOREIGN),
    ],
)
def test_each_failure_is_named_carries_its_bytes_and_is_resent_only_on_request(
    talk, heard, outcome, remote
):
    answer = talk.play(heard(talk), talk.reply(), remote=remote).ask()
    exchange = answer.exchange
    assert (exchange.outcome, exchange.received, exchange.reply) == (outcome, heard(talk), b"")
    assert (talk.value(answer), len(talk.port.written)) == (None, 1)
    # Both clocks end up having spent the same time.
    expected = len(exchange.sent) * talk.port.character_time + 0.6
    assert talk.port.clock.time == exchange.ended == pytest.approx(expected, abs=0.1)

    answer = talk.play(heard(talk), talk.reply(), remote=remote).ask(attempts=3)
    assert (talk.value(answer), answer.attempts, talk.trace.noise["retries"]) == (b"good", 2, 1)
    assert [exchange.outcome for exchange in talk.exchanges] == [outcome, Outcome.REPLY]


def test_attempts_run_out(talk):
    assert talk.play().ask(attempts=3).attempts == len(talk.port.written) == 3


def test_no_flipped_bit_or_cut_gives_a_wrong_value_or_blames_the_unit(talk):
    reply = talk.reply()
    flipped = [
        (int.from_bytes(reply) ^ 1 << bit).to_bytes(len(reply)) for bit in range(8 * len(reply))
    ]
    for damaged in flipped + [reply[:length] for length in range(2, len(reply))]:
        answer = talk.play(damaged).ask()
        assert talk.value(answer) in (None, b"good"), damaged.hex()
        assert answer.exchange.outcome not in (Outcome.SILENCE, Outcome.FOREIGN), damaged.hex()


def test_a_slightly_late_reply_stays_with_its_own_request(talk):
    answer = talk.play([(0.5, talk.reply())]).ask()
    assert talk.value(answer) == b"good"
    assert answer.exchange.delay == pytest.approx(0.5)
    assert talk.trace.noise == {"late replies": 1}


@both_clocks
def test_a_late_reply_that_is_waiting_is_drained(talk, remote):
    talk.play([(1, talk.reply(b"late"))], remote=remote).ask(1)
    talk.port.clock.sleep(10)
    answer = talk.ask(2)
    assert (talk.value(answer), answer.exchange.outcome) == (None, Outcome.SILENCE)
    assert answer.exchange.received == talk.reply(b"late")


@both_clocks
def test_a_late_reply_during_the_next_request_gives_way_to_the_real_one(talk, remote):
    talk.play(b"", [(0.01, talk.reply(b"late")), (0.3, talk.reply())], remote=remote).ask(1)
    assert talk.value(talk.ask(2)) == b"good"
    assert talk.trace.noise == {"late replies": 1}


def test_a_lone_reply_that_could_be_the_late_one_is_confirmed_by_reading_again(talk):
    talk.play(b"", talk.reply(b"late"), talk.reply()).ask(1)
    answer = talk.ask(2, attempts=3)
    assert (talk.value(answer), answer.attempts) == (b"good", 2)


@pytest.mark.parametrize("lateness", [0.6, 0.7, 0.9, 1.2, 1.5, 2.0, 2.5])
def test_a_unit_that_is_always_slow_never_shifts_the_answers(talk, lateness):
    replies = {talk.request(n): talk.reply(n.to_bytes(4)) for n in range(1, 30)}
    talk.play().port.step = lambda request: [(lateness, replies[request])]
    for n in range(1, 30):
        assert talk.value(talk.ask(n, attempts=3)) in (None, n.to_bytes(4))


def test_a_reply_before_the_echo_is_not_the_answer(talk):
    answer = talk.play(talk.reply(b"late") + talk.request()).ask()
    assert answer.exchange.outcome is Outcome.SILENCE


def test_doubt_ends_soon_after_one_lost_reply(talk):
    talk.play(b"", *[talk.reply()] * 99).ask(1, attempts=3)
    attempts = [talk.ask(n % 3 + 1, attempts=3).attempts for n in range(1, 30)]
    assert attempts[2:] == [1] * 27


@pytest.mark.parametrize("clock_moves", [False, True])
def test_a_line_that_never_goes_quiet_is_given_up(talk, clock_moves):
    port = talk.play().port

    def babble(timeout):
        port.clock.time += 0.02 * clock_moves
        return b"\x55"

    port.read = babble
    assert talk.ask().exchange.outcome is Outcome.CORRUPT
    assert port.clock.time < 20


def test_a_gateway_hides_the_delay(talk):
    talk.play(talk.reply()).port.transparent = False
    answer = talk.ask()
    assert (talk.value(answer), answer.exchange.delay) == (b"good", None)


@pytest.mark.parametrize("protocol", [Hart, Modbus])
@settings(derandomize=True, deadline=None, database=None, max_examples=120)
@given(data=st.data())
def test_no_stream_crashes_or_stalls_a_link(protocol, data):
    talk = protocol()
    whole = st.sampled_from([talk.reply(), talk.request(), talk.reply(b"else", other_unit=True)])
    part = st.builds(lambda wire, a, b: wire[a:b], whole, st.integers(0, 6), st.integers(0, 20))
    step = st.lists(st.tuples(st.floats(0, 1), whole | part | st.binary(max_size=9)), max_size=5)
    talk.play(*data.draw(st.lists(step, max_size=4)), remote=data.draw(st.booleans()))
    for question in (1, 2):
        answer = talk.ask(question, attempts=2)
        assert (answer.exchange.outcome is Outcome.REPLY) == (talk.value(answer) is not None)
        assert answer.exchange.reply in answer.exchange.received
    assert talk.port.clock.time < 20
