import pytest

from pytest_gasdev.errors import NotRun
from pytest_gasdev.links.trace import Outcome
from pytest_gasdev.protocols.hart.frames import Frame, Kind, encode, scan
from tests.links.scripted import Hart

ADDRESS = Hart.address
PASSWORD = b"SWORDFISH"


@pytest.fixture
def talk():
    return Hart()


def reply(body, command=9, address=ADDRESS, kind=Kind.REPLY, preambles=5):
    return encode(Frame(kind, address, command, body), preambles)


def test_preambles_are_chosen_and_counted(talk):
    talk.play(reply(b"\0\0", preambles=2), reply(b"\0\0", preambles=20)).link.preambles = 7
    assert [talk.ask().preambles, talk.ask(preambles=20).preambles] == [2, 20]
    assert [next(scan(wire)).preambles for wire in talk.port.written] == [7, 20]


def test_a_checksum_of_ff(talk):
    wire = next(w for n in range(256) if (w := talk.reply(bytes([n])))[-1] == 0xFF)
    assert talk.play(wire).ask().exchange.reply == wire


def test_an_error_reply_has_no_data_and_is_not_resent(talk):
    answer = talk.play(reply(b"\x40\0")).ask(attempts=3)
    assert (answer.frame.body, answer.attempts) == (b"\x40\0", 1)


def test_a_comm_error_is_resent_only_on_request(talk):
    assert talk.play(reply(b"\x88\0"), talk.reply()).ask().frame.body == b"\x88\0"
    assert talk.play(reply(b"\x88\0"), talk.reply()).ask(attempts=2).frame.data == b"good"


def test_bursts_are_skipped_and_the_burst_bit_is_ignored(talk):
    bursting = bytes([ADDRESS[0] | 0x40]) + ADDRESS[1:]
    burst = reply(b"\0\0evil", address=bursting, kind=Kind.BURST)
    assert talk.play(burst + reply(b"\0\0good", address=bursting)).ask().frame.data == b"good"
    assert talk.trace.noise == {"burst frames": 1}
    assert talk.play(burst).ask().exchange.outcome is Outcome.SILENCE


@pytest.mark.parametrize(
    ("wire", "outcome"),
    [
        (reply(b"\0\0", command=1), Outcome.FOREIGN),
        (reply(b"\0\0", address=b"\x20" + ADDRESS[1:]), Outcome.FOREIGN),
        (reply(b"\0"), Outcome.CORRUPT),
    ],
    ids=["other command", "other master", "no status"],
)
def test_frames_that_are_not_the_answer(talk, wire, outcome):
    assert talk.play(wire).ask().exchange.outcome is outcome


def test_noise_that_starts_like_a_long_frame_does_not_hide_the_reply(talk):
    assert talk.play(b"\xff\xff\x86" + talk.reply()).ask().frame.data == b"good"


def test_short_and_broadcast_addresses(talk):
    link = talk.play(reply(b"\0\0", 0, b"\x83"), reply(b"\0\0", 11)).link
    assert link.transact(Frame(Kind.REQUEST, b"\x83", 0)).frame.device == b"\x03"
    assert link.transact(Frame(Kind.REQUEST, b"\x80\0\0\0\0", 11)).frame.address == ADDRESS


def test_a_bad_checksum_on_purpose(talk):
    talk.play().ask(bad_checksum=True)
    (wire,) = talk.port.written
    assert (wire[:-1], next(scan(wire)).intact) == (talk.request()[:-1], False)
    assert talk.play(wire).ask(bad_checksum=True).exchange.outcome is Outcome.SILENCE
    talk.play().port.transparent = False
    with pytest.raises(NotRun):
        talk.ask(bad_checksum=True)
    assert not talk.port.written


def recorded(password, script, **options):
    """All that is traced of an unlock and two reads, with the line playing `script`."""
    unlock = Frame(Kind.REQUEST, ADDRESS, 137, password)
    steps = script(encode(unlock), reply(b"\0\0" + password, 137))
    talk = Hart().play(*steps, secret_commands=[137])
    answer = talk.link.transact(unlock, **options)
    talk.ask()
    talk.ask()
    return answer, [(e.sent, e.received, e.reply) for e in talk.exchanges]


def assert_reveals_nothing(script, **options):
    # Passwords with different checksums must leave the very same trace.
    assert recorded(PASSWORD, script, **options)[1] == recorded(b"OPENSESAM", script, **options)[1]


def test_a_secret_is_masked_in_the_trace_but_not_in_the_answer():
    answer, _ = recorded(PASSWORD, lambda request, answer: [request + answer])
    assert (answer.frame.data, answer.exchange.masked) == (PASSWORD, True)
    assert answer.exchange.sent == encode(Frame(Kind.REQUEST, ADDRESS, 137, b"*" * 9))
    assert answer.exchange.reply == reply(b"\0\0" + b"*" * 9, 137)
    assert_reveals_nothing(lambda request, answer: [request + answer])
    assert_reveals_nothing(lambda request, answer: [request], bad_checksum=True)


def test_a_secret_is_masked_however_it_is_damaged_or_delayed(talk):
    length = len(reply(b"\0\0" + PASSWORD, 137))
    for bit in range(8 * length):

        def flip(wire, bit=bit):
            return (int.from_bytes(wire) ^ 1 << bit).to_bytes(length)

        assert_reveals_nothing(lambda _, answer: [flip(answer)])
        assert_reveals_nothing(lambda _, answer: [b"", talk.reply(), flip(answer) + talk.reply()])
    for cut in range(length):
        assert_reveals_nothing(lambda _, answer, cut=cut: [answer[:cut], answer[cut:]])
    assert_reveals_nothing(lambda request, answer: [answer, request + answer[:-1]])


def test_other_traffic_is_left_alone(talk):
    exchange = talk.play(b"\0" + talk.reply(), secret_commands=[137]).ask().exchange
    assert (exchange.received, exchange.masked) == (b"\0" + talk.reply(), False)
