"""Reads the state file at the start, and rewrites it from a thread, so that no tick waits."""

from __future__ import annotations

import json
import os
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.saved_state import restore, snapshot
from kalman_estimator.locks import locked
from kalman_estimator.notices import OK, Notices

PERIOD = 2.5  # s
LARGEST = 10_000_000  # bytes


class StateFile:
    """Whatever is wrong with the file gives one warning, and never stops the node."""

    def __init__(self, path: str, fusion: Fusion, log: Notices) -> None:
        # A link is followed, or the first save would replace it.
        self._path = Path(os.path.realpath(os.path.expanduser(path)))
        self._fusion, self._log = fusion, log
        self._writer = ThreadPoolExecutor(1, "state file")
        self._writing: Future[None] | None = None
        self._saved_at = -PERIOD
        self._ours = self._read()

    def keep(self) -> None:
        """Call often. A slow disk costs only saves."""
        if time.monotonic() - self._saved_at > PERIOD and (
            not self._writing or self._writing.done()
        ):
            self._save()

    def close(self) -> None:
        self._save()
        self._writer.shutdown()
        self._check_last_write()

    def _read(self) -> bool:
        """Says whether the path may be written to."""
        path, aside = self._path, self._path.with_name(f"{self._path.name}.rejected")
        try:
            if not path.exists():
                return True
            if not path.is_file():
                raise OSError("it is not a regular file")
            with path.open("rb") as file:
                text = file.read(LARGEST)
            try:
                taken = restore(self._fusion, text)
            except InputError as error:
                path.replace(aside)
                self._warn(f"is not used, as {error}. It is kept as {aside.name}.")
            else:
                self._log.say(OK, f"Restored the {', '.join(taken)} from {path}.")
        except OSError as error:
            self._warn(f"cannot be used: {error.strerror or error}. Nothing is kept.")
            return False
        return True

    def _save(self) -> None:
        self._check_last_write()
        # Until something is heard, the file knows more than the filter does.
        if self._ours and self._fusion.heard and not self._fusion.engine.overflowed:
            self._saved_at, values = time.monotonic(), snapshot(self._fusion)
            self._writing = self._writer.submit(write_atomically, self._path, values)

    def _check_last_write(self) -> None:
        if self._writing and self._writing.done() and (error := self._writing.exception()):
            cause = getattr(error, "strerror", None) or error
            self._warn(f"cannot be written: {cause}. The next start will not know this state.")

    def _warn(self, text: str) -> None:
        self._log.once("state_file", f"'state_file' {self._path} {text}")


def write_atomically(path: Path, values: dict[str, Any]) -> None:
    """A crash or a power cut leaves either the old file or the new."""
    if not path.parent.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    with locked(draft, os.O_WRONLY | os.O_CREAT):  # another node may have the same file
        with draft.open("w", encoding="utf-8") as file:
            json.dump(values, file, indent=1, allow_nan=False)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
