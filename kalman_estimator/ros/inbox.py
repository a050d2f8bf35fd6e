"""Holds messages, still serialised, from their arrival until the next tick.

Taking a message then costs so little that the node itself, and not a queue in DDS or in the
executor, decides what to drop when it cannot keep up. A batch also runs on a warm cache.
"""

from __future__ import annotations

import inspect
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message

from kalman_estimator.ros.budget import Budget, fair_shares
from kalman_estimator.ros.endpoints import Endpoints, interface, tolerant
from kalman_estimator.wire.quick_decoding import quickened

DEPTH = 200  # messages that DDS holds for each topic while the executor is busy


@dataclass(eq=False)
class Route:
    """Where one topic's messages go."""

    message_type: str
    deliver: Callable[[Any, int], None]  # a message and its arrival
    drop: Callable[[str, str, int], None] = lambda reason, detail, count: None
    wants: Callable[[bytes], bool] = bool

    def __post_init__(self) -> None:
        self.kind = interface(self.message_type)
        self.decode = quickened(
            self.message_type, lambda data: deserialize_message(data, self.kind)
        )


Letter = tuple[Route, bytes, int]


class Inbox:
    def __init__(self, endpoints: Endpoints, now: Callable[[], int], period: float) -> None:
        self._endpoints, self._now = endpoints, now
        self._budget = Budget(period)
        self._letters: list[Letter] = []

    def subscribe(self, topic: str, route: Route, qos: QoSProfile | None = None) -> None:
        def take(*given: Any) -> None:
            # Humble passes no info, and EventsExecutor passes message and info as one tuple.
            data, *info = given[0] if isinstance(given[0], tuple) else given
            arrival = self._now()
            if info and (lost := overflow.count(info[0])) and arrival:
                route.drop("shed", "", lost)
            if arrival and route.wants(data):
                self._letters.append((route, data, arrival))

        # From this, rclpy sees that the info is wanted.
        take.__signature__ = inspect.signature(lambda data, info: None)  # type: ignore[attr-defined]
        subscription = self._endpoints.subscription(
            route.kind, topic, take, qos or tolerant(DEPTH), True
        )
        overflow = Overflow(subscription)

    @contextmanager
    def delivered(self) -> Iterator[None]:
        """Delivers in order of arrival. The work inside the block counts as the messages' cost."""
        letters, self._letters = self._letters, []
        affordable = self._budget.afford(len(letters))
        if affordable < len(letters):
            letters = shed_oldest(letters, affordable)
        for route, data, arrival in letters:
            try:
                message = route.decode(data)
            except (RuntimeError, ValueError):
                route.drop("undecodable", "perhaps it is from another ROS release", 1)
            else:
                route.deliver(message, arrival)
        yield
        self._budget.settle(len(letters))


def shed_oldest(letters: list[Letter], affordable: int) -> list[Letter]:
    counts = Counter(route for route, _, _ in letters)
    surplus = {
        route: counts[route] - kept for route, kept in fair_shares(counts, affordable).items()
    }
    for route, count in surplus.items():
        if count:
            route.drop("shed", "", count)
    kept = []
    for letter in letters:
        if surplus[letter[0]]:
            surplus[letter[0]] -= 1
        else:
            kept.append(letter)
    return kept


class Overflow:
    """Counts the messages that DDS overwrote because the executor was too slow to take them.

    They leave a gap in the publisher's numbers. So does a loss on the network, so a gap counts
    only once the messages after it prove to have been waiting in a long queue.
    """

    def __init__(self, subscription: Any) -> None:
        self._subscription = subscription
        self._number = self._missing = self._proving_number = self._noticed_at = 0

    def count(self, info: dict[str, Any]) -> int:
        before, self._number = self._number, info.get("publication_sequence_number") or 0
        if before and self._number > before + 1:
            if not self._missing:
                self._proving_number, self._noticed_at = self._number + DEPTH // 2, time.time_ns()
            self._missing += self._number - before - 1
        if not self._missing or not 0 < info["received_timestamp"] <= self._noticed_at:
            self._missing = 0
        elif self._number >= self._proving_number:
            lost, self._missing = self._missing, 0
            return lost if self._subscription.get_publisher_count() == 1 else 0
        return 0
