"""One file of a bag: read by its index while that works, and scanned when it does not."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection, QosDurability

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.fusion import CLOCK_JUMP
from kalman_estimator.offline.bags import mcap_index
from kalman_estimator.offline.bags.scanning import mcap, ros1, sqlite
from kalman_estimator.offline.bags.scanning.streams import Raw, Scanner, Stream, Streams, absolute
from kalman_estimator.offline.results.tables import Table

SCANNERS: dict[bytes, Scanner] = {
    mcap.MAGIC: mcap.scan,
    sqlite.MAGIC: sqlite.scan,
    ros1.MAGIC: ros1.scan,
}
END_OF_TIME = 2**62  # ns
HANDFUL = 64  # messages
LASTING = 3  # messages on each side of a step back in time that show it to be no stray


class Storage:
    """Knows how many messages each stream has, and the first and last receive time."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path, self._warn = path, warn
        self.counts: Counter[Stream] = Counter()
        self.start, self.end, self.last_written = END_OF_TIME, 0, 0
        self.latched: set[str] = set()  # topics
        self._streams: Streams = {}
        with path.open("rb") as file:
            head = file.read(16)
        magic = next((magic for magic in SCANNERS if head.startswith(magic)), None)
        if magic is None:
            raise InputError(
                f"{path} is {'not a bag' if any(head) else 'empty'}. "
                "Give a rosbag2 folder, or a .mcap, .db3 or ROS 1 .bag file."
            )
        self._magic = magic
        self._quick = False  # whether `mcap_index` can read it
        try:
            self._indexed = self._read_index()
        except Exception:  # rosbags passes on whatever struct, SQLite or a decompressor raises
            self._indexed = False
        if not self._indexed:
            self._count_by_scanning()

    def messages(self, topics: Collection[str], start: int, stop: int) -> Iterator[Raw]:
        """Those received from `start` until just before `stop`, in the order received."""
        given: Counter[Stream] = Counter()
        if self._indexed:
            try:
                for handful in self._by_index(topics, start, stop):
                    yield from handful
                    given.update(map(itemgetter(0), handful))
                return
            except Exception:
                self._damaged()
        for stream, time, data in self._scan():
            if stream.topic in topics and start <= time < stop:
                given[stream] -= 1
                if given[stream] < 0:
                    yield stream, time, data

    def _by_index(self, topics: Collection[str], start: int, stop: int) -> Iterator[list[Raw]]:
        wanted = {number: each for number, each in self._streams.items() if each.topic in topics}
        if self._quick:
            with self.path.open("rb") as file:
                yield from mcap_index.in_order(file, wanted, start, stop)
        elif wanted:
            with self._reader() as reader:
                connections = [each for each in reader.connections if each.id in wanted]
                messages = reader.messages(connections, start, stop)
                found = ((wanted[each.id], time, data) for each, time, data in messages)
                while handful := list(islice(found, HANDFUL)):
                    yield handful

    def _reader(self) -> rosbag1.Reader | rosbag2.Reader:
        return (rosbag1.Reader if self._magic == ros1.MAGIC else rosbag2.Reader)(self.path)

    def _read_index(self) -> bool:
        """Whether sorting by receive time, as `rosbags` does, gives the order of arrival."""
        with self._reader() as reader:
            self._streams = {each.id: stream_of(each) for each in reader.connections}
            self.latched = {absolute(each.topic) for each in reader.connections if is_latched(each)}
            times = self._receive_times(reader)
            if times is None or 2 * sum(map(goes_back, times)) > sum(len(t) > 20 for t in times):
                return False
            for connection in reader.connections:
                self.counts[self._streams[connection.id]] += connection.msgcount
            self.start, self.end = reader.start_time, reader.end_time - 1
            self.last_written = self.end
        return 0 <= self.start <= self.end < END_OF_TIME

    def _receive_times(self, reader: rosbag1.Reader | rosbag2.Reader) -> list[Table] | None:
        if isinstance(reader, rosbag1.Reader):
            written = (sorted(index, key=lambda e: e[1:]) for index in reader.indexes.values())
            return [np.array([entry.time for entry in index]) for index in written]
        if self._magic == sqlite.MAGIC:
            return sqlite.receive_times(self.path)
        with self.path.open("rb") as file:
            times = mcap_index.receive_times(file)
        self._quick = all(len(times.get(c.id, ())) == c.msgcount for c in reader.connections)
        return list(times.values()) or None

    def _count_by_scanning(self) -> None:
        self.counts, self.start, self.end = Counter(), END_OF_TIME, 0
        for stream, time, _ in self._scan():
            if 0 <= time < END_OF_TIME:
                self.counts[stream] += 1
                self.start, self.end = min(self.start, time), max(self.end, time)
                self.last_written = time
        self.counts.update(dict.fromkeys(self._streams.values(), 0))

    def _scan(self) -> Iterator[Raw]:
        with self.path.open("rb") as file:
            yield from SCANNERS[self._magic](file, self._streams, self._damaged)

    def _damaged(self) -> None:
        self._warn(f"{self.path.name} is cut short or damaged. What can be read of it is used.")


def stream_of(connection: Connection) -> Stream:
    encoding = getattr(connection.ext, "serialization_format", "ros1")
    return Stream(absolute(connection.topic), connection.msgtype, encoding)


def is_latched(connection: Connection) -> bool:
    offers = getattr(connection.ext, "offered_qos_profiles", ())
    return bool(getattr(connection.ext, "latching", 0)) or any(
        each.durability == QosDurability.TRANSIENT_LOCAL for each in offers
    )


def goes_back(times: Table) -> bool:
    """Whether the recorder's clock was set back. Sorting would then shuffle two runs together."""
    steps = np.flatnonzero(np.diff(times) < -CLOCK_JUMP) + 1
    return len(steps) <= len(times) / 20 and any(
        times[step : step + LASTING].max() < times[step - LASTING : step].min() - CLOCK_JUMP
        for step in steps
        if LASTING <= step <= len(times) - LASTING
    )
