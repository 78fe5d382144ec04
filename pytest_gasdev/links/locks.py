"""Keeping a second run off a port. The system drops the lock when the process dies."""

import hashlib
import os
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout
from platformdirs import user_state_path

from pytest_gasdev.errors import BenchDown


def state_folder() -> Path:
    """Where locks and saved settings outlive a run. It is created if need be."""
    folder = Path(os.environ.get("GASDEV_STATE_DIR") or user_state_path("gasdev", appauthor=False))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BenchDown(
            f"cannot create {folder}: {error.strerror}; set GASDEV_STATE_DIR to another folder"
        ) from None
    return folder


def lock_port(identity: str, name: str) -> BaseFileLock:
    """`identity` is the same for every spelling of a port; `name` is the user's spelling."""
    digest = hashlib.sha256(os.fsencode(identity)).hexdigest()[:24]
    path = state_folder() / "locks" / f"{digest}.lock"
    lock = FileLock(path, thread_local=False)
    try:
        path.parent.mkdir(exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise BenchDown(f"port {name} is in use by another gasdev run") from None
    except OSError as error:
        raise BenchDown(f"cannot lock port {name} in {path.parent}: {error.strerror}") from None
    return lock
