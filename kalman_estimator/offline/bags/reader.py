"""Reads a bag as people have it, without ever changing it."""

from __future__ import annotations

import math
import os
import tempfile
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from kalman_estimator.errors import InputError
from kalman_estimator.offline.bags.decoding import decoder, unsupported_encoding
from kalman_estimator.offline.bags.files import find_files, unpacked
from kalman_estimator.offline.bags.receive_times import END_OF_TIME
from kalman_estimator.offline.bags.scanning.streams import Stream
from kalman_estimator.offline.bags.storage import Storage
from kalman_estimator.offline.replay.timeline import Record
from kalman_estimator.scratch import scratch_folder


class Topic(NamedTuple):
    name: str  # always with its leading /
    type: str  # as ROS 2 names it, also in a ROS 1 bag
    messages: int


class Span(NamedTuple):
    """Seconds of receive time after the bag's first message. Both ends are included."""

    start: float = 0.0
    end: float = math.inf


WHOLE = Span()


class Bag:
    """Made by `open_bag`. `start` and `end` are the first and last receive time, in ns."""

    def __init__(self, path: Path, storages: list[Storage], warn: Callable[[str], None]) -> None:
        self.path, self._storages, self._warn = path, storages, warn
        counts: Counter[tuple[str, str]] = Counter()
        for storage in storages:
            for stream, count in storage.counts.items():
                counts[stream.topic, stream.type] += count
        if not counts.total():
            raise InputError(f"{path} has no message that can be read. Record it again.")
        # A name comes twice if its publishers disagreed about the type.
        self.topics = [Topic(*key, count) for key, count in sorted(counts.items())]
        self.latched = {topic for storage in storages for topic in storage.latched}
        self.start = min(storage.start for storage in storages)
        self.end = max(storage.end for storage in storages)
        # Earlier than `end` only if the recorder's clock went back.
        self.last_written = [each.last_written for each in storages if each.counts.total()][-1]

    @property
    def duration(self) -> float:
        return (self.end - self.start) / 1e9

    def limits(self, span: Span) -> tuple[int, int]:
        """The span's first and last receive time."""
        if span.start > self.duration:
            raise InputError(
                f"--start is {span.start:g} s, but {self.path} lasts {self.duration:.1f} s. "
                "Give seconds from the bag's first message."
            )
        last = self.end if span.end >= self.duration else self.start + round(span.end * 1e9)
        return self.start + round(span.start * 1e9), last

    def records(self, topics: Collection[Topic], span: Span = WHOLE) -> Iterator[Record]:
        """The messages of these topics in the order received. No others are decoded.

        Static transforms from before the span come first, as if received at its start.
        """
        first, last = self.limits(span)
        latched = [topic for topic in topics if is_static(topic.name) and first > self.start]
        earlier = ((first, *record[1:]) for record in self._decoded(latched, 0, first))
        return chain(earlier, self._decoded(topics, first, min(last + 1, END_OF_TIME)))

    def last_before(self, topic: Topic, span: Span) -> list[Record]:
        """What a latched topic would give at the span's start: its last message, if any."""
        first, _ = self.limits(span)
        return [(first, *record[1:]) for record in deque(self._decoded([topic], 0, first), 1)]

    def _decoded(self, topics: Collection[Topic], start: int, stop: int) -> Iterator[Record]:
        wanted = {(topic.name, topic.type) for topic in topics}
        for storage in self._storages:
            decoders: dict[Stream, Callable[[bytes], Any]] = {
                stream: decoder(stream) for stream in storage.counts if stream[:2] in wanted
            }
            if not decoders or storage.end < start or storage.start >= stop:
                continue
            with _readable(storage.path):
                names = {stream.topic for stream in decoders}
                for stream, time, data in storage.messages(names, start, stop):
                    if decode := decoders.get(stream):
                        if (message := decode(data)) is None:
                            self._explain(stream, data)
                        yield time, stream.topic, stream.type, message

    def _explain(self, stream: Stream, data: bytes) -> None:
        if encoding := unsupported_encoding(stream, data):
            self._warn(
                f"{stream.topic} has messages encoded as {encoding}, which cannot be read. "
                "Record it as CDR, as 'ros2 bag record' does."
            )


@contextmanager
def open_bag(path: str | os.PathLike[str], warn: Callable[[str], None]) -> Iterator[Bag]:
    """Opens a rosbag2 folder, its metadata.yaml, or a lone .mcap, .db3 or ROS 1 .bag file.

    `warn` hears once of each flaw that still leaves something to read.
    """
    path, said = Path(path), set()

    def warn_once(text: str) -> None:
        if text not in said:
            said.add(text)
            warn(text)

    with scratch_folder(Path(tempfile.gettempdir()), "kalman-estimator-unpacked-") as scratch:
        storages = []
        with _readable(path):
            files = find_files(path, warn_once)
            for number, file in enumerate(files):
                plain = unpacked(file, scratch / str(number), warn_once)
                try:
                    storages.append(Storage(plain, warn_once))
                except InputError:
                    if len(files) == 1:
                        raise
                    warn_once(f"{file.name} is empty or damaged. The rest of the bag is used.")
        yield Bag(path, storages, warn_once)


def is_static(topic: str) -> bool:
    return topic.rpartition("/")[2] == "tf_static"


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or path}: {error.strerror}. Check its path and rights."
        ) from None
