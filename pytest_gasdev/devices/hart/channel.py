"""HART commands to one unit, by the profile's names and layouts, through the guard."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pytest_gasdev import interrupts
from pytest_gasdev.devices.detector import Unanswered
from pytest_gasdev.devices.guard import Guard
from pytest_gasdev.errors import BenchDown, BenchError, Deviation
from pytest_gasdev.links.hart import Answer, HartLink
from pytest_gasdev.profiles import fields
from pytest_gasdev.profiles.common import EFFECTS
from pytest_gasdev.profiles.fields import Values
from pytest_gasdev.profiles.hart import Command, HartProfile
from pytest_gasdev.protocols.hart.frames import PRIMARY_MASTER, Frame, Kind
from pytest_gasdev.protocols.hart.identity import Identity
from pytest_gasdev.protocols.hart.types import DeviceStatus, is_comm_error

READ_ATTEMPTS = 4
_BUSY = 32
# "Update failure" or "update in progress": a universal read may add it to good data.
_STALE_DATA = 8
_MAY_BE_STALE = (1, 2, 3, 9, 33, 48)
# Searching all 64 would take half a minute to report a silent unit.
_USUAL_POLLING_ADDRESSES = range(16)


@dataclass(frozen=True)
class Reply:
    profile: HartProfile
    command: Command
    request: bytes
    code: int
    status: DeviceStatus
    data: bytes
    answer: Answer
    # The fields of the request that a report should name, if not all.
    focus: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<reply to {self.command.title}: {self.command.meaning(self.code)}>"

    @property
    def subject(self) -> str:
        asked = describe_request(self.command, self.request)
        if self.focus:
            values = fields.decode(self.command.request, self.request)
            shown = [fields.show(self.command.request, {n: values[n]}) for n in self.focus]
            asked = shown[0] + (f" ({', '.join(shown[1:])})" if shown[1:] else "")
        return f"command {self.command.number}" + (f" with {asked}" if asked else "")

    def about(self, *names: str) -> "Reply":
        """For a report that names one field of the request, and what selects its instance."""
        return replace(self, focus=tuple(dict.fromkeys(names)))

    @cached_property
    def values(self) -> Values:
        """The reply's fields by name."""
        command = self.command
        if len(self.data) < command.reply_size and not command.irregular:
            raise self.deviation(f"{command.reply_size} data bytes", str(len(self.data)), "reply")
        return fields.decode(command.reply, self.data)

    def __getitem__(self, name: str) -> Any:
        if name not in self.values and any(field.name == name for field in self.command.reply):
            raise self.deviation(f"a field for {name}", f"{len(self.data)} data bytes", "reply")
        return self.values[name]

    def expect(self, *codes: int) -> "Reply":
        """Raise Deviation, naming the first code's clause, unless the code is one of these."""
        stale = self.code == _STALE_DATA and self.command.number in _MAY_BE_STALE
        if self.code not in codes and not (stale and 0 in codes):
            expected = " or ".join(map(self.command.meaning, codes))
            raise self.deviation(expected, self.command.meaning(self.code), f"code.{codes[0]}")
        return self

    def deviation(self, expected: str, got: str, clause: str) -> Deviation:
        clause_id = self.profile.clause_id(f"{self.command.number}.{clause}")
        return Deviation(self.subject, expected, got, clause_id)


class HartChannel:
    def __init__(
        self,
        profile: HartProfile,
        link: HartLink,
        guard: Guard,
        *,
        port: str,
        polling_address: int | None = None,
        primary: bool = True,
        latency: float = 0.0,
        shares_line: bool = False,
    ) -> None:
        self.profile = profile
        self.guard = guard
        self.primary = primary
        self.latency = latency
        self.shares_line = shares_line
        # Called for each admitted write, before it goes out.
        self.before_write: Callable[[Command, bytes], None] = lambda _command, _data: None
        # Called with whatever came back to a frame that was sent.
        self.after_answer: Callable[[Command, Answer], None] = lambda _command, _answer: None
        self.identity: Identity | None = None
        self._link = link
        self._port = port
        self._polling_address = polling_address

    def connect(self, hints: Iterable[int] = ()) -> None:
        """Find the unit with command 0, and make sure that it is the profile's model."""
        if self._polling_address is None:
            addresses, where = [0, 0, *hints, *_USUAL_POLLING_ADDRESSES], "addresses 0 to 15"
        else:
            addresses = [self._polling_address] * READ_ATTEMPTS + [*hints]
            where = f"address {self._polling_address}"
        # A late reply carries its address, so there is no need to wait for one.
        settle, self._link.settle = self._link.settle, 0.0
        try:
            identity = self._find(addresses)
        finally:
            self._link.settle = settle
        if identity is None:
            raise BenchDown(
                f"no HART unit answers on {self._port} at polling {where}; check its power and "
                "the loop resistor, or look for it with gasdev scan"
            )
        wanted = self.profile.identity
        if (identity.manufacturer, identity.device_type) != (
            wanted.manufacturer,
            wanted.device_type,
        ):
            raise BenchDown(
                f"the unit on {self._port} is no {self.profile.name}: it has manufacturer "
                f"0x{identity.manufacturer:X} and device type 0x{identity.device_type:X}"
            )
        self.identity = identity
        self._link.preambles = min(max(identity.request_preambles, 5), 20)

    def _find(self, addresses: Iterable[int]) -> Identity | None:
        self._link.preambles = 20
        for address in addresses:
            answer = self.attempt(0, address=bytes([address & 0x3F]))
            if answer.frame is None and len(answer.exchange.received) > len(answer.exchange.sent):
                # Something is there, on a noisy line.
                answer = self.attempt(0, address=bytes([address & 0x3F]), attempts=READ_ATTEMPTS)
            if answer.frame and not is_comm_error(answer.frame.body[0]):
                try:
                    return Identity.parse(answer.frame.data)
                except ValueError as error:
                    raise BenchDown(f"the unit on {self._port} has no model: {error}") from None
        return None

    def call(self, command: int | str, /, **values: Any) -> Reply:
        """Send a command that must succeed."""
        return self.send(command, **values).expect(0)

    def send(self, command: int | str, data: bytes | None = None, /, **values: Any) -> Reply:
        """Send raw `data`, or the request's fields by name. The reply may have any code."""
        spec = self._spec(command)
        request = fields.encode(spec.request, values) if data is None else data
        attempts = READ_ATTEMPTS if self._only_reads(spec, request) else 1
        return self.reply_from(spec, request, self.attempt(command, request, attempts=attempts))

    def attempt(
        self,
        command: int | str,
        data: bytes = b"",
        *,
        address: bytes | None = None,
        primary: bool | None = None,
        attempts: int = 1,
        preambles: int | None = None,
        bad_checksum: bool = False,
    ) -> Answer:
        """Send a frame that may get no reply. `address` has no master bit."""
        spec = self._spec(command)
        if self.identity is None and spec.number != 0:
            raise BenchError(f"{spec.title} was not sent: the unit's model is not confirmed")
        self.guard.admit(f"HART {spec.title}", self._effects(spec))
        if not self._only_reads(spec, data):
            attempts = 1
            self.guard.ledger.before_write("hart", spec.name, spec.lasting)
            self.before_write(spec, data)
        frame = self.frame(spec.number, data, address, primary)
        with interrupts.held():
            answer = self._link.transact(
                frame, attempts=attempts, preambles=preambles, bad_checksum=bad_checksum
            )
            self.after_answer(spec, answer)
        return answer

    def send_unguarded(self, command: str, data: bytes) -> Reply:
        """For unlocking, which has no effect of its own, and for locking again afterwards."""
        spec = self.profile.command(command)
        with interrupts.held():
            answer = self._link.transact(self.frame(spec.number, data))
        return self.reply_from(spec, data, answer)

    def frame(
        self, number: int, data: bytes, address: bytes | None = None, primary: bool | None = None
    ) -> Frame:
        address = address or (self.identity.unique_address if self.identity else bytes(1))
        master = PRIMARY_MASTER if (self.primary if primary is None else primary) else 0
        return Frame(Kind.REQUEST, bytes([address[0] | master]) + address[1:], number, data)

    def reply_from(self, spec: Command, request: bytes, answer: Answer) -> Reply:
        if answer.frame is None:
            tries = f" in {answer.attempts} attempts" if answer.attempts > 1 else ""
            raise Unanswered(
                f"HART {spec.title} got no usable reply on {self._port}{tries}: "
                f"{answer.exchange.outcome}"
            )
        code, status = answer.frame.body[:2]
        if is_comm_error(code):
            raise Unanswered(f"HART {spec.title} reached the unit damaged (status 0x{code:02X})")
        if code == _BUSY and spec.number < 128:
            raise BenchError(f"the unit was too busy for HART {spec.title}")
        data = answer.frame.data
        return Reply(self.profile, spec, request, code, DeviceStatus(status), data, answer)

    def _spec(self, command: int | str) -> Command:
        if isinstance(command, int) and command not in self.profile.commands:
            return Command(number=command, name="undocumented", section="")
        return self.profile.command(command)

    def _effects(self, spec: Command) -> Collection[str]:
        if spec.number in self.profile.commands:
            return (spec.effect,) if spec.effect else ()
        # Nobody knows what an undocumented command does.
        return () if spec.number == self.profile.absent_command else EFFECTS

    def _only_reads(self, spec: Command, data: bytes) -> bool:
        return not self._effects(spec) or (spec.poll is not None and data[:1] == bytes([spec.poll]))


def describe_request(command: Command, data: bytes) -> str:
    wanted = fields.size_of(command.request)
    if len(data) == wanted:
        return fields.show(command.request, fields.decode(command.request, data))
    count = f"{len(data)} data byte{'' if len(data) == 1 else 's'}"
    return count if command.secret or not data else f"{count} ({data.hex(' ')})"
