"""The receive times in an MCAP file's message indexes, which `rosbags` does not give.

Reading them unpacks no chunk, so it costs little however much of the bag is images.
No checksum covers them: use them only where their counts agree with the file's summary.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from kalman_estimator.offline.bags.scanning import mcap
from kalman_estimator.offline.bags.scanning.streams import read_up_to
from kalman_estimator.offline.results.tables import Table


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


def chunks(file: BinaryIO) -> Iterator[Chunk]:
    file.seek(len(mcap.MAGIC))
    chunk = None
    while True:
        opcode, size = mcap.RECORD.unpack(file.read(mcap.RECORD.size))
        position = file.tell()
        if opcode in (0, mcap.MESSAGE):
            raise ValueError("the file cannot be read by its index")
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
