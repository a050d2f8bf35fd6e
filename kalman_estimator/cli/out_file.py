"""The one file that `init`, `migrate` and `tune` write. It is replaced whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kalman_estimator.errors import InputError
from kalman_estimator.scratch import scratch_folder


def check_replaceable(out: Path, force: bool) -> None:
    if out.exists() and not out.is_file():
        raise InputError(f"--out is {out}, which is not a file. Name one, such as robot.yaml.")
    if os.path.lexists(out) and not force:
        raise InputError(f"{out} exists. Pass --force to replace it, or choose another --out.")


def write_text(out: Path, text: str) -> None:
    with scratch_beside(out) as folder:
        new = folder / "new.yaml"
        new.write_text(text, encoding="utf-8")
        new.replace(out.resolve())


@contextmanager
def scratch_beside(out: Path) -> Iterator[Path]:
    """A cluster that sees `out` sees this folder too, and a file can move from it atomically."""
    with writing(out):
        parent = out.resolve().parent
        parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(parent) as folder:
            yield folder


@contextmanager
def writing(out: Path) -> Iterator[None]:
    """Turns an OSError into a message that names `out`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Choose another --out.") from None
