"""Holds messages, still serialised, from their arrival until the next tick.

Waking for a message costs about as much as filtering it. So where DDS notes when each one came,
they stay in its queues, and each tick polls those. The node then decides what to drop when it
cannot keep up, and the batch runs on a warm cache.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.utilities import get_rmw_implementation_identifier

from kalman_estimator.ros.budget import Budget, fair_shares
from kalman_estimator.ros.clock import NodeClock
from kalman_estimator.ros.endpoints import Endpoints, interface, tolerant
from kalman_estimator.ros.reader import DEPTH, Reader, Sample
from kalman_estimator.wire.quick_decoding import quickened

LONGEST_POLL = 0.05  # s, in which a topic at 10 kHz fills its queue
NOTES_ARRIVALS = "rmw_fastrtps"  # Cyclone DDS gives 0, or the time at which a message is taken


@dataclass(eq=False)
class Route:
    """Where one topic's messages go."""

    message_type: str
    deliver: Callable[[Any, int], None]  # a message and its arrival
    drop: Callable[[str, str, int], None] = lambda reason, detail, count: None
    wants: Callable[[bytes], bool] = bool
    reserved: int = 0  # messages of each batch that are kept whatever the budget

    def __post_init__(self) -> None:
        self.kind = interface(self.message_type)
        self.decode = quickened(
            self.message_type, lambda data: deserialize_message(data, self.kind)
        )


class Letter(NamedTuple):
    route: Route
    data: bytes
    arrival: int


class Inbox:
    def __init__(self, endpoints: Endpoints, clock: NodeClock, period: float) -> None:
        self._endpoints, self._clock = endpoints, clock
        self._budget = Budget(period)
        self._letters: list[Letter] = []
        self._readers: dict[Route, Reader] = {}
        middleware = get_rmw_implementation_identifier()
        self._may_poll = period <= LONGEST_POLL and middleware.startswith(NOTES_ARRIVALS)

    @property
    def _timed_by_dds(self) -> bool:
        return self._may_poll and not self._clock.simulated  # DDS goes by the computer's clock

    def subscribe(self, topic: str, route: Route, qos: QoSProfile | None = None) -> None:
        receive = partial(self._file, route)
        reader = Reader(self._endpoints, route.kind, topic, qos or tolerant(DEPTH), receive)
        reader.polled = self._timed_by_dds and reader.can_wait
        self._readers[route] = reader

    def poll(self) -> None:
        for reader in self._readers.values():
            if reader.polled:
                reader.take()
        if self._timed_by_dds:
            # What seems to be from the future came first, before the clock was set back.
            now = time.time_ns()
            self._letters.sort(key=lambda letter: (letter.arrival <= now, letter.arrival))

    @contextmanager
    def delivered(self, until: float = math.inf) -> Iterator[None]:
        """Delivers in order of arrival. The work inside the block counts as the messages' cost."""
        letters = [letter for letter in self._letters if letter.arrival <= until]
        self._letters = [letter for letter in self._letters if letter.arrival > until]
        affordable = self._budget.afford(len(letters))
        surplus: Counter[Route] = Counter()
        if affordable < len(letters):
            counts = Counter(letter.route for letter in letters)
            reserved = Counter({route: route.reserved for route in counts})
            surplus = counts - (Counter(fair_shares(counts, affordable)) | reserved)
            letters = shed_oldest(letters, surplus.copy())
        self._choose_polled(surplus)
        for route, data, arrival in letters:
            try:
                message = route.decode(data)
            except (RuntimeError, ValueError):
                route.drop("undecodable", "perhaps it is from another ROS release", 1)
            else:
                route.deliver(message, arrival)
        yield
        self._budget.settle(len(letters))

    def _choose_polled(self, shed: Container[Route]) -> None:
        """A flood is always polled, or the ticks would queue behind its messages."""
        timed = self._timed_by_dds
        for route, reader in self._readers.items():
            reader.polled = (timed and reader.can_wait) or route in shed

    def _file(self, route: Route, samples: list[Sample], lost: int) -> None:
        timed = self._timed_by_dds
        for data, info in samples:
            arrival = (timed and info.get("received_timestamp")) or self._clock.now()
            if not arrival:  # simulated time has not begun
                return
            if route.wants(data):
                self._letters.append(Letter(route, data, arrival))
        if lost:
            route.drop("shed", "", lost)


def shed_oldest(letters: list[Letter], surplus: Counter[Route]) -> list[Letter]:
    for route, count in surplus.items():
        route.drop("shed", "", count)
    kept = []
    for letter in letters:
        if surplus[letter.route]:
            surplus[letter.route] -= 1
        else:
            kept.append(letter)
    return kept
