"""SQLite, page by page.

SQLite itself reaches rows through a tree whose branches are written after its leaves, and stops at
the first bad page. Of 22,201 messages, it finds none in the first fifth of the file, where this
finds 4,388. With one page zeroed it finds 2,149, and this 22,192.
The leaves are enough: rosbag2's tables differ in shape.
"""

from __future__ import annotations

import io
import sqlite3
import struct
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from kalman_estimator.offline.bags.scanning.streams import Raw, Streams, named_stream
from kalman_estimator.offline.results.tables import Table

MAGIC = b"SQLite format 3\0"
TABLE_LEAF = 13
INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # bytes, by a column's type
CONSTANTS = {0: None, 8: 0, 9: 1}
BROKEN = (IndexError, KeyError, struct.error)


def scan(file: BinaryIO, streams: Streams, damaged: Callable[[], None]) -> Iterator[Raw]:
    pages = _Pages(file, damaged)
    leaves = []
    for number in range(2, pages.count + 1):
        for key, row in pages.rows(number):
            if _is_message(row):
                leaves.append((key, number))
                break
            if _is_topic(row):
                streams.setdefault(key, named_stream(*row[1:4]))
    latest = 0
    for _, number in sorted(leaves):
        for key, row in pages.rows(number):
            if key > latest and _is_message(row) and row[1] in streams:
                if key > latest + 1:
                    damaged()
                latest = key
                yield streams[row[1]], row[2], row[3]


def receive_times(path: Path) -> dict[int, Table]:
    """By topic, in the order written."""
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
        rows = database.execute("SELECT topic_id, timestamp FROM messages ORDER BY id")
        table = np.fromiter(rows, dtype=[("topic", np.int32), ("time", np.int64)])
    return {int(n): table["time"][table["topic"] == n] for n in np.unique(table["topic"])}


def _is_message(row: list[Any]) -> bool:
    return [type(value) for value in row[1:]] == [int, int, bytes]


def _is_topic(row: list[Any]) -> bool:
    return [type(value) for value in row[1:4]] == [str] * 3 and row[3] == "cdr"


class _Pages:
    def __init__(self, file: BinaryIO, damaged: Callable[[], None]) -> None:
        self._file, self._damaged = file, damaged
        file.seek(0)
        size, reserved, promised = struct.unpack(">16xH2xB7xI", file.read(32).ljust(32, b"\0"))
        self._size = size if size >= 512 else 2**16
        self._usable = self._size - reserved
        self.count = file.seek(0, io.SEEK_END) // self._size
        if self.count < max(promised, 1):
            damaged()

    def rows(self, number: int) -> Iterator[tuple[int, list[Any]]]:
        """The key and columns of each row, if the page is a table's leaf."""
        page = self._read(number)
        if not any(page):
            self._damaged()
        if page[0] != TABLE_LEAF:
            return
        try:
            for start in struct.unpack_from(f">{int.from_bytes(page[3:5], 'big')}H", page, 8):
                size, place = _varint(page, start)
                key, place = _varint(page, place)
                yield key, _columns(self._payload(page, place, size))
        except BROKEN:
            self._damaged()

    def _payload(self, page: bytes, place: int, size: int) -> bytes:
        """What does not fit the leaf goes on in a chain of pages, split as the format says."""
        if size <= self._usable - 35:
            return page[place : place + size]
        least = (self._usable - 12) * 32 // 255 - 23
        local = least + (size - least) % (self._usable - 4)
        local = local if local <= self._usable - 35 else least
        payload = bytearray(page[place : place + local])
        (following,) = struct.unpack_from(">I", page, place + local)
        while len(payload) < size:
            if not 1 < following <= self.count or size > self.count * self._size:
                raise IndexError(following)
            page = self._read(following)
            (following,) = struct.unpack_from(">I", page)
            payload += page[4 : self._usable]
        return bytes(payload[:size])

    def _read(self, number: int) -> bytes:
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._size)


def _columns(payload: bytes) -> list[Any]:
    end, place = _varint(payload, 0)
    start, values = end, list[Any]()
    while place < end:
        kind, place = _varint(payload, place)
        if kind in CONSTANTS:
            values.append(CONSTANTS[kind])
            continue
        size = (kind - 12) // 2 if kind >= 12 else INTEGER_SIZES[kind]
        data, start = payload[start : start + size], start + size
        if kind < 12:
            values.append(int.from_bytes(data, "big", signed=True))
        else:
            values.append(data.decode(errors="replace") if kind % 2 else data)
    return values


def _varint(data: bytes, place: int) -> tuple[int, int]:
    value = 0
    for index in range(place, place + 8):
        value = value << 7 | data[index] & 127
        if data[index] < 128:
            return value, index + 1
    return value << 8 | data[place + 8], place + 9
