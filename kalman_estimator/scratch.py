"""Temporary folders that a later run clears if their process was killed.

A process locks its folder. The kernel frees the lock however the process ends.
"""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

UNFINISHED = ".unfinished-"
RANDOM_PART = "[a-z0-9_]" * 8  # of a name from `tempfile`
LOCK = ".lock"


@contextmanager
def scratch_folder(parent: Path, prefix: str = UNFINISHED) -> Iterator[Path]:
    clear_abandoned(parent, prefix)
    with tempfile.TemporaryDirectory(prefix=prefix, dir=parent) as name:
        folder = Path(name)
        draft = folder / f"{LOCK}.new"
        with draft.open("w") as lock:
            with suppress(OSError):  # where nothing can be locked, nothing is cleared
                _take(lock)
                draft.rename(folder / LOCK)  # held before any other run can find it
            yield folder


def clear_abandoned(parent: Path, prefix: str = UNFINISHED) -> None:
    for folder in parent.glob(prefix + RANDOM_PART):
        with suppress(OSError):
            if not folder.is_symlink() and not os.path.islink(folder / LOCK):
                # Never create the lock: the folder's owner may be removing it just now.
                with (folder / LOCK).open("r+") as lock:
                    _take(lock)
                    shutil.rmtree(folder)


def _take(lock: IO[str]) -> None:
    if sys.platform == "win32":
        raise OSError("Windows has no flock")
    import fcntl

    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
