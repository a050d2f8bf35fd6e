"""Holds messages, still serialised, from their arrival until the next tick.

Waking for a message costs about as much as filtering it. So where DDS notes when each one came,
they stay in its queues, and each tick polls those. The node then decides what to drop when it
cannot keep up, and the batch runs on a warm cache.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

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


Letter = tuple[int, Route, bytes]  # a message's arrival, its route and the message
ARRIVAL = itemgetter(0)


class Inbox:
    """Call `poll`, `deliver`, and after the work that the messages cause, `settle`."""

    def __init__(self, endpoints: Endpoints, clock: NodeClock, period: float) -> None:
        self._endpoints, self._clock = endpoints, clock
        self._budget = Budget(period)
        self._letters: list[Letter] = []
        self._delivered = 0  # messages in the last batch
        self._readers: dict[Route, Reader] = {}
        self._polled: list[Reader] = []
        self._shed: Collection[Route] = ()  # those that lost messages in the last batch
        middleware = get_rmw_implementation_identifier()
        self._may_poll = period <= LONGEST_POLL and middleware.startswith(NOTES_ARRIVALS)
        self._timed_by_dds = self._may_poll and not clock.simulated

    def subscribe(self, topic: str, route: Route, qos: QoSProfile | None = None) -> None:
        receive = partial(self._file, route)
        reader = Reader(self._endpoints, route.kind, topic, qos or tolerant(DEPTH), receive)
        self._readers[route] = reader
        self._choose_polled()

    def poll(self) -> None:
        timed = self._may_poll and not self._clock.simulated  # DDS goes by the computer's clock
        changed, self._timed_by_dds = timed != self._timed_by_dds, timed
        for reader in self._polled:
            reader.take()
        if changed:
            self._choose_polled()
        if timed and self._letters:
            self._letters.sort(key=ARRIVAL)
            if ARRIVAL(self._letters[-1]) > (now := time.time_ns()):
                # What seems to be from the future came first, before the clock was set back.
                self._letters.sort(key=lambda letter: ARRIVAL(letter) <= now)

    def deliver(self, until: int | None = None) -> None:
        """In order of arrival. Those that arrived after `until` stay."""
        letters, self._letters = self._letters, []
        if until is not None:
            self._letters = [each for each in letters if ARRIVAL(each) > until]
            letters = [each for each in letters if ARRIVAL(each) <= until]
        affordable = self._budget.afford(len(letters))
        if affordable < len(letters) or self._shed:
            surplus = surplus_of(letters, affordable)
            letters, self._shed = shed_oldest(letters, surplus), set(surplus)
            self._choose_polled()
        self._delivered = len(letters)
        for arrival, route, data in letters:
            try:
                message = route.decode(data)
            except (RuntimeError, ValueError):
                route.drop("undecodable", "perhaps it is from another ROS release", 1)
            else:
                route.deliver(message, arrival)

    def settle(self) -> None:
        """All the work since `deliver` began counts as the messages' cost."""
        self._budget.settle(self._delivered)

    def _choose_polled(self) -> None:
        """A flood is always polled, or the ticks would queue behind its messages."""
        for route, reader in self._readers.items():
            reader.polled = (self._timed_by_dds and reader.can_wait) or route in self._shed
        self._polled = [reader for reader in self._readers.values() if reader.polled]

    def _file(self, route: Route, samples: list[Sample], lost: int) -> None:
        for data, info in samples:
            arrival = (self._timed_by_dds and info.get("received_timestamp")) or self._clock.now()
            if not arrival:  # simulated time has not begun
                return
            if route.wants(data):
                self._letters.append((arrival, route, data))
        if lost:
            route.drop("shed", "", lost)


def surplus_of(letters: list[Letter], affordable: int) -> Counter[Route]:
    """How many of each topic's messages to shed."""
    if affordable >= len(letters):
        return Counter()
    counts = Counter(route for _, route, _ in letters)
    reserved = Counter({route: route.reserved for route in counts})
    return counts - (Counter(fair_shares(counts, affordable)) | reserved)


def shed_oldest(letters: list[Letter], surplus: Counter[Route]) -> list[Letter]:
    for route, count in surplus.items():
        route.drop("shed", "", count)
    kept, surplus = [], surplus.copy()
    for arrival, route, data in letters:
        if surplus[route]:
            surplus[route] -= 1
        else:
            kept.append((arrival, route, data))
    return kept
