"""Reads a sound MCAP file by its indexes, in a third of the time that `rosbags` takes.

No checksum covers the indexes: use this only where their counts agree with the file's summary.
"""

from __future__ import annotations

import struct
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from operator import itemgetter
from typing import BinaryIO, NamedTuple, NoReturn

import numpy as np

from kalman_estimator.offline.bags.scanning import mcap
from kalman_estimator.offline.bags.scanning.streams import Raw, Streams, read_up_to
from kalman_estimator.offline.results.tables import Table

MESSAGE_START = struct.Struct(mcap.RECORD.format + mcap.MESSAGE_HEAD.format[1:])
TIME = itemgetter(1)


class Chunk(NamedTuple):
    position: int
    size: int
    indexes: dict[int, Table]  # by channel: each message's receive time and place in the chunk


def receive_times(file: BinaryIO) -> dict[int, Table]:
    """By channel, in the order written. Empty if the file has no index of them."""
    found: dict[int, list[Table]] = defaultdict(list)
    for chunk in chunks(file):
        for channel, index in chunk.indexes.items():
            found[channel].append(index[np.argsort(index[:, 1]), 0])
    return {channel: np.concatenate(times) for channel, times in found.items()}


def in_order(file: BinaryIO, wanted: Streams, start: int, stop: int) -> Iterator[list[Raw]]:
    """The messages received from `start` until just before `stop`, many at a time.

    Raises ValueError at a chunk that does not hold what its indexes say.
    """
    useful = []
    for position, size, indexes in chunks(file):
        parts = [index[:, 0] for channel, index in indexes.items() if channel in wanted]
        times = np.concatenate(parts) if parts else np.empty(0)
        if len(times := times[(times >= start) & (times < stop)]):
            useful.append((int(times.min()), position, size, len(times)))
    waiting: list[Raw] = []
    for first, position, size, count in sorted(useful):
        due = bisect_left(waiting, first, key=TIME)  # chunks may overlap in time
        yield waiting[:due]
        file.seek(position)
        found = messages_in(mcap.unpack_chunk(read_up_to(file, size), flawed), wanted, start, stop)
        if len(found) != count:
            flawed()
        waiting = sorted(waiting[due:] + found, key=TIME)
    yield waiting


def chunks(file: BinaryIO) -> Iterator[Chunk]:
    file.seek(len(mcap.MAGIC))
    chunk = None
    while True:
        opcode, size = mcap.RECORD.unpack(file.read(mcap.RECORD.size))
        position = file.tell()
        if opcode in (0, mcap.MESSAGE):
            flawed()
        if chunk and opcode == mcap.MESSAGE_INDEX:
            body = read_up_to(file, size)
            index = np.frombuffer(body, "<i8", offset=6).reshape(-1, 2)
            chunk.indexes[int.from_bytes(body[:2], "little")] = index
        elif chunk and opcode in (mcap.CHUNK, mcap.FOOTER):
            yield chunk
        if opcode == mcap.FOOTER:
            return
        if opcode == mcap.CHUNK:
            chunk = Chunk(position, size, {})
        file.seek(position + size)


def messages_in(records: bytes, wanted: Streams, start: int, stop: int) -> list[Raw]:
    found, end, last = [], 0, len(records) - MESSAGE_START.size
    while end <= last:
        opcode, size, channel, time = MESSAGE_START.unpack_from(records, end)
        data, end = end + MESSAGE_START.size, end + mcap.RECORD.size + size
        if opcode == mcap.MESSAGE and channel in wanted and start <= time < stop:
            found.append((wanted[channel], time, records[data:end]))
    if end > len(records):
        flawed()
    return found


def flawed() -> NoReturn:
    raise ValueError("the file cannot be read by its index")
