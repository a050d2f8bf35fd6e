"""Gives a scanner's messages in the order received, with corrupt receive times mended."""

from __future__ import annotations

import heapq
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterator

import numpy as np

from kalman_estimator.offline.bags.receive_times import (
    END_OF_TIME,
    clock_went_back,
    credible_span,
)
from kalman_estimator.offline.bags.scanning.streams import Raw, Stream


class ScannedFile:
    """`scan` must give the same messages each time. A first pass keeps only their times."""

    def __init__(self, scan: Callable[[], Iterator[Raw]]) -> None:
        self._scan = scan
        numbers: dict[Stream, int] = {}
        owners, written = array("q"), array("q")
        for stream, time, _ in scan():
            owners.append(numbers.setdefault(stream, len(numbers)))
            written.append(time if time < END_OF_TIME else -1)
        streams, owner, times = list(numbers), np.array(owners), np.array(written)
        by_stream = [times[owner == number] for number in numbers.values()]
        self.counts = Counter(dict(zip(streams, map(len, by_stream), strict=True)))
        self._keeps_order = clock_went_back(by_stream)

        first, last = credible_span(by_stream)
        sound = (times >= first) & (times <= last)
        self.outliers = Counter(streams[number].topic for number in owner[~sound])
        if not sound.any():
            self.counts, self.times = Counter(), times[:0]
            return
        # An outlier takes the time of the message written before it.
        places = np.where(sound, np.arange(len(times)), sound.argmax())
        self.times = times[np.maximum.accumulate(places)]

    @property
    def last_received(self) -> int:
        return int(self.times[-1] if self._keeps_order else self.times.max())

    def messages(self, topics: Collection[str], start: int, stop: int) -> Iterator[Raw]:
        """Each is held back only until none that is still to come is earlier."""
        earliest_to_come = np.minimum.accumulate(self.times[::-1])[::-1]
        waiting: list[tuple[int, int, Stream, bytes]] = []
        for place, (stream, _, data) in zip(range(len(self.times)), self._scan(), strict=False):
            if stream.topic in topics and start <= (time := self.times.item(place)) < stop:
                heapq.heappush(waiting, (time, place, stream, data))
            while waiting and (self._keeps_order or waiting[0][0] <= earliest_to_come[place]):
                yield _pop(waiting)
        while waiting:
            yield _pop(waiting)


def _pop(waiting: list[tuple[int, int, Stream, bytes]]) -> Raw:
    time, _, stream, data = heapq.heappop(waiting)
    return stream, time, data
