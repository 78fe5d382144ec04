"""The operator's one input line, which takes serial numbers and answers to the runs' questions."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from pytest_gasdev.errors import BenchError, InputError
from pytest_gasdev.station import keyboard
from pytest_gasdev.station.slots import Slot, Station

_LONGEST_LINE = 200
# An Enter this soon after a question appears was meant for something else.
_TIME_TO_READ = 0.4


@dataclass(eq=False)
class Question:
    text: str
    secret: bool
    answer: str = ""
    answered: threading.Event = field(default_factory=threading.Event)


class Desk:
    def __init__(self, station: Station) -> None:
        self.station = station
        self.question: Question | None = None
        self.focus: Slot | Question | None = station.slots[0]
        self.typed = ""
        self.notice = ""
        self.closing = False
        self._offered: Question | None = None
        self._focused_at = 0.0

    def ask(self, text: str, secret: bool, abandoned: Callable[[], bool]) -> str:
        """Called from the relay's thread."""
        self.question = question = Question(text, secret)
        try:
            while not question.answered.wait(0.1):
                if abandoned():
                    raise BenchError("the station's question was not answered")
            return question.answer
        finally:
            self.question = None

    def settle(self) -> None:
        """Give the line to a new question, but never in the middle of a serial number."""
        places = self._places()
        if self.focus not in places:
            self._move(places[0] if places else None)
        first = places[0] if places else None
        if isinstance(first, Question) and first is not self._offered and not self.typed:
            self._offered = first
            self._move(first)

    def press(self, key: str) -> None:
        if key == keyboard.ENTER:
            self._enter()
        elif key in (keyboard.NEXT, keyboard.PREVIOUS):
            if self.focus in (places := self._places()):
                step = 1 if key == keyboard.NEXT else -1
                self._move(places[(places.index(self.focus) + step) % len(places)])
        elif key == keyboard.END:
            self.closing = True
        elif key == keyboard.CLEAR:
            self.typed = ""
        elif key == keyboard.BACKSPACE:
            self.typed = self.typed[:-1]
        elif self.focus is None:
            self.notice = "No slot is free, so that was ignored"
        else:
            self.typed, self.notice = (self.typed + key)[:_LONGEST_LINE], ""

    def _places(self) -> list[Slot | Question]:
        question = self.question
        places: list[Slot | Question] = []
        if question and not question.answered.is_set():
            places.append(question)
        if not (self.closing or self.station.stopping):
            places += [slot for slot in self.station.slots if slot.free]
        return places

    def _move(self, place: Slot | Question | None) -> None:
        if not (isinstance(place, Slot) and isinstance(self.focus, Slot)):
            self.typed = ""
        self.focus, self._focused_at = place, time.monotonic()

    def _enter(self) -> None:
        typed, self.typed, focus = self.typed, "", self.focus
        if isinstance(focus, Question):
            if typed or time.monotonic() - self._focused_at > _TIME_TO_READ:
                focus.answer = typed
                focus.answered.set()
        elif focus and typed.strip():
            self._load(focus, typed)

    def _load(self, slot: Slot, serial: str) -> None:
        if other := self.station.testing(serial):
            self.notice = f"That unit is already under test in {other.name}"
            return
        try:
            self.station.load(slot, serial)
        except InputError as error:
            self.notice = f"Not started: {error}"
            return
        slots = self.station.slots
        at = slots.index(slot)
        self._move(next((other for other in slots[at:] + slots[:at] if other.free), None))
