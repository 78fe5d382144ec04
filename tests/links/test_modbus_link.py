import pytest

from pytest_gasdev.errors import NotRun
from pytest_gasdev.links.trace import Outcome
from pytest_gasdev.protocols.modbus.frames import crc_ok, encode_rtu
from pytest_gasdev.protocols.modbus.pdu import Reply, read_request, write_request
from tests.links.scripted import Modbus

READ, WRITE = read_request(1, 2), write_request(505, b"\0\1")


@pytest.fixture
def talk():
    return Modbus()


def rtu(text):
    return encode_rtu(1, bytes.fromhex(text))


def test_an_exception_is_an_answer(talk):
    answer = talk.play(rtu("83 02")).ask(attempts=3)
    assert (answer.reply, answer.attempts, answer.mismatch) == (Reply(2), 1, None)


@pytest.mark.parametrize("data", [b"\x7f\xc0\0\0", b"a\0\xe9 ", b"\x01\x83\x02\xc0"])
def test_data_passes_untouched(talk, data):
    assert talk.play(talk.reply(data)).ask().reply.data == data


@pytest.mark.parametrize(
    ("pdu", "reply", "words"),
    [
        (READ, "04 04 00000000", "function 4 in reply to function 3"),
        (READ, "90 02", "function 144"),
        (READ, "03 02 0000", "2 data bytes instead of 4"),
        (READ, "03 04 1122334455", "byte count"),
        (READ, "03 08 11223344", "byte count"),
        (READ, "83 02 01", "exception of 3 bytes"),
        (WRITE, "10 01F9 0001", "10 01 F9 00 01 instead of 10 01 F8 00 01"),
        (WRITE, "10 01F8 0002", "acknowledgement"),
    ],
)
def test_an_intact_frame_of_the_wrong_shape_is_a_mismatch(talk, pdu, reply, words):
    answer = talk.play(rtu(reply)).link.transact(1, pdu, attempts=3)
    assert (answer.reply, answer.attempts, answer.exchange.received) == (None, 1, rtu(reply))
    assert words in answer.mismatch


def test_a_late_reply_of_another_shape_is_not_a_mismatch(talk):
    talk.play(b"", rtu("10 01F8 0001")).link.transact(1, WRITE)
    answer = talk.ask()
    assert (answer.exchange.outcome, answer.mismatch) == (Outcome.SILENCE, None)
    assert talk.trace.noise == {"late replies": 1}


def test_a_cut_reply_whose_crc_still_holds_is_not_a_mismatch(talk):
    reply = next(r for n in range(9999) if (r := talk.reply(n.to_bytes(4)))[-1] == 0)
    assert crc_ok(reply[:-1])
    answer = talk.play(reply[:-1]).ask()
    assert (answer.exchange.outcome, answer.mismatch) == (Outcome.CUT_SHORT, None)


def test_an_echo_that_begins_like_the_acknowledgement_is_not_taken_for_it(talk):
    register, ack = next(
        (n, ack) for n in range(1, 9999) if (ack := rtu(f"10 {n - 1:04x} 0001"))[6] == 2
    )
    pdu = write_request(register, bytes([ack[7], 0]))
    echo = encode_rtu(1, pdu)
    assert echo.startswith(ack)
    answer = talk.play([(0, echo[:8]), (0.02, echo[8:])]).link.transact(1, pdu)
    assert answer.exchange.outcome is Outcome.SILENCE
    assert talk.play(ack).link.transact(1, pdu).exchange.reply == ack


def test_a_unit_that_accepts_function_6_is_told_from_an_echo(talk):
    single = bytes.fromhex("06 01F8 0001")
    copy = encode_rtu(1, single)
    talk.play(talk.reply(), copy).ask()
    assert talk.link.transact(1, single).reply == Reply(None, single[1:])
    talk.play(talk.request() + talk.reply(), [(0, copy), (0.03, rtu("86 01"))]).ask()
    assert talk.link.transact(1, single).reply == Reply(1)


def test_a_bad_crc_on_purpose(talk):
    talk.play().ask(bad_crc=True)
    (wire,) = talk.port.written
    assert (wire[:-2], crc_ok(wire)) == (talk.request()[:-2], False)
    talk.play().port.transparent = False
    with pytest.raises(NotRun):
        talk.ask(bad_crc=True)
    assert not talk.port.written


def test_the_silence_grows_at_low_baud_rates(talk):
    talk.play(talk.reply(), talk.reply()).port.set_baud(1200)
    first = talk.ask()
    talk.ask()
    assert talk.port.written_at[1] - first.exchange.ended == pytest.approx(3.5 * 11 / 1200)


def test_listening_to_a_quiet_line_counts_as_the_silence(talk):
    first = talk.play(b"", talk.reply()).ask()
    talk.ask()
    assert talk.port.written_at[1] == pytest.approx(first.exchange.ended)
