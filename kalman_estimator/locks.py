"""Lets processes take turns at a file or a folder. The kernel frees the lock however one ends."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def locked(
    path: Path, flags: int = os.O_RDONLY, on_wait: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """Not reentrant. What cannot be opened with `flags`, or cannot be locked, is used unlocked."""
    with ExitStack() as held:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                while True:
                    descriptor = os.open(path, flags | os.O_NONBLOCK, 0o666)
                    held.callback(os.close, descriptor)
                    try:
                        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    except BlockingIOError:
                        on_wait()
                        fcntl.flock(descriptor, fcntl.LOCK_EX)
                    with suppress(FileNotFoundError):
                        if os.path.samestat(os.fstat(descriptor), path.stat()):
                            break
                    held.close()  # its last holder renamed or removed it
        yield
