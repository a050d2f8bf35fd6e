"""One file of a bag: read by its index while that works, and scanned when it does not."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection, QosDurability

from kalman_estimator.errors import InputError
from kalman_estimator.offline.bags import mcap_index
from kalman_estimator.offline.bags.receive_times import END_OF_TIME, clock_went_back, credible_span
from kalman_estimator.offline.bags.scanning import mcap, ros1, sqlite
from kalman_estimator.offline.bags.scanning.ordering import ScannedFile
from kalman_estimator.offline.bags.scanning.streams import (
    Raw,
    Scanner,
    Stream,
    Streams,
    absolute,
    named_stream,
)
from kalman_estimator.offline.results.tables import Table

SCANNERS: dict[bytes, Scanner] = {
    mcap.MAGIC: mcap.scan,
    sqlite.MAGIC: sqlite.scan,
    ros1.MAGIC: ros1.scan,
}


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
        self._times: dict[int, Table] = {}  # by stream; empty if the index is incomplete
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
                for message in self._by_index(topics, start, stop):
                    given[message[0]] += 1
                    yield message
                return
            except Exception:
                self._damaged()
        for message in self._scanned.messages(topics, start, stop):
            given[message[0]] -= 1
            if given[message[0]] < 0:
                yield message

    def _by_index(self, topics: Collection[str], start: int, stop: int) -> Iterator[Raw]:
        wanted = {number: each for number, each in self._streams.items() if each.topic in topics}
        listed = (times for number, times in self._times.items() if number in wanted)
        missing = sum(int(((times >= start) & (times < stop)).sum()) for times in listed)
        if not wanted:
            return
        with self._reader() as reader:
            connections = [each for each in reader.connections if each.id in wanted]
            for connection, time, data in reader.messages(connections, start, stop):
                missing -= 1
                yield wanted[connection.id], time, data
        if missing > 0:  # `rosbags` skips a record that it does not recognise
            raise ValueError("the file does not hold what its index lists")

    def _reader(self) -> rosbag1.Reader | rosbag2.Reader:
        return (rosbag1.Reader if self._magic == ros1.MAGIC else rosbag2.Reader)(self.path)

    def _read_index(self) -> bool:
        """Whether sorting by receive time, as `rosbags` does, gives the order of arrival."""
        with self._reader() as reader:
            self._streams = {each.id: stream_of(each) for each in reader.connections}
            self.latched = {absolute(each.topic) for each in reader.connections if is_latched(each)}
            for connection in reader.connections:
                self.counts[self._streams[connection.id]] += connection.msgcount
            self.start, self.end = reader.start_time, reader.end_time - 1
            self.last_written = self.end
            times = self._receive_times(reader)
            if all(len(times.get(each.id, ())) == each.msgcount for each in reader.connections):
                self._times = times
        if times and not self._times:  # the summary's own index of chunks may still be sound
            return 0 <= self.start <= self.end < END_OF_TIME and not clock_went_back(times.values())
        first, last = credible_span(times.values())
        return first <= self.start <= self.end <= last and not clock_went_back(times.values())

    def _receive_times(self, reader: rosbag1.Reader | rosbag2.Reader) -> dict[int, Table]:
        """By stream, in the order written."""
        if isinstance(reader, rosbag1.Reader):
            return {
                number: np.array(
                    [each.time for each in sorted(index, key=lambda e: e[1:])], np.int64
                )
                for number, index in reader.indexes.items()
            }
        if self._magic == sqlite.MAGIC:
            return sqlite.receive_times(self.path)
        with self.path.open("rb") as file:
            return mcap_index.receive_times(file)

    def _count_by_scanning(self) -> None:
        scanned = self._scanned
        if scanned.counts.total() < self.counts.total():  # fewer than its summary lists
            self._damaged()
        self.counts = Counter(dict.fromkeys(self._streams.values(), 0) | scanned.counts)
        if scanned.counts:
            self.start, self.end = int(scanned.times.min()), int(scanned.times.max())
            self.last_written = scanned.last_received

    @cached_property
    def _scanned(self) -> ScannedFile:
        known = dict(self._streams)

        def scan() -> Iterator[Raw]:
            streams = dict(known)
            with self.path.open("rb") as file:
                yield from SCANNERS[self._magic](file, streams, self._damaged)
            self._streams = streams

        scanned = ScannedFile(scan)
        for topic, count in scanned.outliers.items():
            self._warn(
                f"{topic}: the receive time of {count} message{'s' * (count > 1)} in "
                f"{self.path.name} is far outside the recording. The time of the message "
                "written before is used instead."
            )
        return scanned

    def _damaged(self) -> None:
        self._warn(f"{self.path.name} is cut short or damaged. What can be read of it is used.")


def stream_of(connection: Connection) -> Stream:
    encoding = getattr(connection.ext, "serialization_format", "ros1")
    return named_stream(connection.topic, connection.msgtype, encoding)


def is_latched(connection: Connection) -> bool:
    offers = getattr(connection.ext, "offered_qos_profiles", ())
    return bool(getattr(connection.ext, "latching", 0)) or any(
        each.durability == QosDurability.TRANSIENT_LOCAL for each in offers
    )
