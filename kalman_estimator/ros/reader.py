"""Takes one topic's messages from DDS's queue, and counts those that the queue has lost."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from rclpy.qos import QoSProfile

from kalman_estimator.ros.endpoints import Endpoints, tolerant

DEPTH = 500  # messages that DDS holds for each topic

Sample = tuple[bytes, dict[str, Any]]  # a serialised message, and what DDS knows of it


def sample_callback(callback: Callable[[Sample], None]) -> Callable[..., None]:
    """For a raw subscription, in any executor."""

    def take(*given: Any) -> None:
        # Humble passes no info, and EventsExecutor passes message and info as one tuple.
        data, *info = given[0] if isinstance(given[0], tuple) else given
        callback((data, info[0] if info else {}))

    # From this, rclpy sees that the info is wanted.
    take.__signature__ = inspect.signature(lambda data, info: None)  # type: ignore[attr-defined]
    return take


def is_polled(subscription: Any) -> bool:
    """The node must then keep it from its executor."""
    return getattr(subscription, "polled", False)


class Reader:
    """Gives `receive` batches of samples, each with the number that were lost before it.

    The executor calls `take` as messages come, unless it is polled. Then its owner does.
    """

    def __init__(
        self,
        endpoints: Endpoints,
        kind: Any,
        topic: str,
        qos: QoSProfile,
        receive: Callable[[list[Sample], int], None],
    ) -> None:
        self._node, self._kind, self._receive = endpoints.node, kind, receive
        callback = sample_callback(self.take)
        self._subscription = endpoints.subscription(kind, topic, callback, qos, raw=True)
        qos = self._subscription.qos_profile
        # With another depth or a lifespan, a message might not last until it is polled.
        self.can_wait = qos == tolerant(DEPTH)
        self._depth = max(qos.depth, 1)
        self._number = 0  # the publisher's, of the latest message; 0 if unknown

    @property
    def polled(self) -> bool:
        return is_polled(self._subscription)

    @polled.setter
    def polled(self, polled: bool) -> None:
        if polled != self.polled:
            self._subscription.polled = polled
            if executor := self._node.executor:
                executor.wake()

    def take(self, *taken: Sample) -> None:
        """Empties the queue, but takes no more than it holds, so that a flood cannot keep us."""
        samples, handle = list(taken), self._subscription.handle
        with handle:
            while len(samples) < self._depth and (sample := handle.take_message(self._kind, True)):
                samples.append(sample)
        if samples:
            self._receive(samples, self._count_lost(samples))

    def _count_lost(self, samples: list[Sample]) -> int:
        """A gap in the publisher's numbers is the network's doing, unless the queue was full."""
        before, self._number = self._number, samples[-1][1].get("publication_sequence_number") or 0
        if len(samples) < self._depth:
            return 0
        if before and self._number and self._subscription.get_publisher_count() == 1:
            return max(self._number - before - len(samples), 0)
        return int(self._depth >= DEPTH)  # how many is unknown, and a short queue is often full
