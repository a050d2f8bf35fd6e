"""Reads a sound MCAP file by its indexes, in a third of the time that `rosbags` takes.

Any flaw raises, and leaves the file to the scanner.
"""

from __future__ import annotations

import struct
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from operator import itemgetter
from typing import BinaryIO, NamedTuple, NoReturn

import numpy as np

from kalman_estimator.offline.scanning import mcap
from kalman_estimator.offline.scanning.streams import Raw, Streams, read_up_to
from kalman_estimator.offline.tables import Table

SPAN = struct.Struct("<QQ")  # with which a chunk begins: its first and last receive time
MESSAGE_START = struct.Struct(mcap.RECORD.format + mcap.MESSAGE_HEAD.format[1:])
TIME = itemgetter(1)


class Chunk(NamedTuple):
    first: int
    last: int
    position: int
    size: int
    indexes: dict[int, Table]  # by channel: each message's receive time and place in the chunk

    def may_hold(self, wanted: Streams) -> bool:
        return not self.indexes or any(channel in wanted for channel in self.indexes)


def receive_times(file: BinaryIO) -> list[Table] | None:
    """Each channel's, in the order written. None if the file has no index of them."""
    found: dict[int, list[Table]] = defaultdict(list)
    for chunk in chunks(file):
        for channel, index in chunk.indexes.items():
            found[channel].append(index[np.argsort(index[:, 1]), 0])
    return [np.concatenate(times) for times in found.values()] or None


def in_order(file: BinaryIO, wanted: Streams, start: int, stop: int) -> Iterator[list[Raw]]:
    """The messages received from `start` until just before `stop`, many at a time."""
    useful = sorted(
        (chunk.first, chunk.position, chunk.size)
        for chunk in chunks(file)
        if chunk.first < stop and chunk.last >= start and chunk.may_hold(wanted)
    )
    waiting: list[Raw] = []
    for first, position, size in useful:
        due = bisect_left(waiting, first, key=TIME)  # chunks may overlap in time
        yield waiting[:due]
        file.seek(position)
        del waiting[:due]
        waiting += messages_in(
            mcap.unpack_chunk(read_up_to(file, size), flawed), wanted, start, stop
        )
        waiting.sort(key=TIME)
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
            first, last = SPAN.unpack(file.read(SPAN.size))
            chunk = Chunk(first, last, position, size, {})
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
