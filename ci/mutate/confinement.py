"""A forked process for each mutant, since one may loop for ever or ask for all the memory."""

import multiprocessing
import signal
import sys
from collections.abc import Callable
from typing import TypeVar

from pytest_gasdev.errors import InputError

T = TypeVar("T")

# Of processor time, so that a busy machine makes no hang. The longest check takes under 0.1 s.
_PATIENCE = 6.0
_MOST_MEMORY = 4 << 30

if sys.platform == "linux":
    import resource

    def note_progress() -> None:
        signal.setitimer(signal.ITIMER_PROF, _PATIENCE)

    def confined(work: Callable[[], T]) -> T | None:
        """None if the work hung, or its process died."""
        context = multiprocessing.get_context("fork")
        results, sender = context.Pipe(duplex=False)

        def child() -> None:
            resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
            note_progress()
            sender.send(work())

        process = context.Process(target=child, daemon=True)
        process.start()
        sender.close()
        try:
            result: T = results.recv()
            return result
        except EOFError:
            return None
        finally:
            process.kill()
            process.join()
            results.close()

else:

    def note_progress() -> None:
        raise InputError("needs Linux")

    def confined(work: Callable[[], T]) -> T | None:
        raise InputError("needs Linux")
