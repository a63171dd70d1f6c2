"""One writer at a time in a folder. The system lifts the lock of a process that is killed."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# A file, because a network drive locks no folders, and a user's `flock FOLDER revmax` would hang.
_NAME = ".revmax.lock"


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Wait for other writers. Gives False, at once, where the system or the drive has no locks."""
    with ExitStack() as held:
        yield _acquire(folder / _NAME, held)


def _acquire(path: Path, held: ExitStack) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    while True:
        try:
            file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except OSError:
            return False
        held.callback(os.close, file)
        try:
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError:
            _remove(path)
            return False
        # The writer before has removed the file that was waited on, unless it was killed.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file), path.stat()):
                held.callback(_remove, path)
                return True
        held.close()


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
