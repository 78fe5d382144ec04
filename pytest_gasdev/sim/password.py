"""Crowcon's HART password lock."""

from pytest_gasdev.sim.timers import Clock

LENGTH = 16


class PasswordLock:
    def __init__(self, clock: Clock, relock_after: float) -> None:
        self.enabled = False
        self.locked = False
        self.password = b""
        self.relock = clock.timer(relock_after, self.engage)

    def configure(self, enabled: bool, password: bytes) -> None:
        """Enabling leaves the unit unlocked until it is left alone or loses power."""
        self.enabled = enabled
        self.password = _significant(password)

    def matches(self, password: bytes) -> bool:
        return _significant(password) == self.password

    def offer(self, password: bytes) -> None:
        """The right password unlocks and a wrong one locks."""
        self.locked = self.enabled and not self.matches(password)

    def engage(self) -> None:
        self.locked = self.enabled

    def note_traffic(self) -> None:
        if self.enabled:
            self.relock.start()


def _significant(password: bytes) -> bytes:
    return password[:LENGTH].rstrip(b"\0")
