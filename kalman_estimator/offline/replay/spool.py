"""Two ways to keep a series of any length in bounded memory: all on disk, or a sample."""

from __future__ import annotations

import tempfile
from typing import IO, Any

import numpy as np

from kalman_estimator.errors import InputError
from kalman_estimator.offline.results.tables import Table, joined

MOST_IN_MEMORY = 16_000_000  # bytes


class Spool:
    """A growing record array that moves to a nameless temporary file when it gets large."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.dtype, self.length = dtype, 0
        self._recent = bytearray()
        self._file: IO[bytes] | None = None

    def add(self, rows: Table) -> None:
        self._recent += rows.tobytes()
        self.length += len(rows)
        if len(self._recent) > MOST_IN_MEMORY:
            self._write()

    def table(self) -> Table:
        """All rows, read from disk on demand if need be. Nothing can be added afterwards."""
        if self._file is None:
            return np.frombuffer(self._recent, self.dtype)
        with self._write() as file:
            return np.asarray(np.memmap(file, self.dtype, "r+", shape=(self.length,)))

    def _write(self) -> IO[bytes]:
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 (`table` closes it)
            self._file.write(self._recent)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot write to {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from None
        self._recent.clear()
        return self._file


class Sample:
    """Every `stride`-th row. The stride doubles whenever there would be over `most`."""

    def __init__(self, dtype: np.dtype[Any], most: int) -> None:
        self.rows: Table = np.empty(0, dtype)
        self.stride, self._most, self._seen = 1, most, 0

    def add(self, rows: Table) -> None:
        self.rows = joined([self.rows, rows[-self._seen % self.stride :: self.stride]])
        self._seen += len(rows)
        while len(self.rows) > self._most:
            self.rows, self.stride = self.rows[::2].copy(), 2 * self.stride
