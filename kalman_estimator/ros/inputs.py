"""Subscribes to the sensors' topics, and finds out from the graph why one is silent."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.exceptions import NameValidationException
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.feed import Feed
from kalman_estimator.ros.endpoints import Endpoints, latched
from kalman_estimator.ros.inbox import Inbox, Route
from kalman_estimator.ros.reader import DEPTH
from kalman_estimator.sensors.channels.channel import Kind
from kalman_estimator.sensors.commands import MESSAGE_TYPES, Commands
from kalman_estimator.sensors.pose import PoseSensor
from kalman_estimator.sensors.sensor import Source

MOST_SUGGESTIONS = 3
# The inertial model's IMU is only summed between steps. Shedding it would save little time, and
# would spoil that sum.
RESERVED_FOR_IMU = 200  # messages a tick


def key_of(source: Source[Any]) -> str:
    """Where its settings are in the configuration."""
    return "control" if isinstance(source, Commands) else f"sensors.{source.name}"


class Twins:
    """Of the two copies of a message that two subscriptions take, tells the first."""

    def __init__(self) -> None:
        self._unpaired: list[deque[bytes]] = [deque(maxlen=DEPTH), deque(maxlen=DEPTH)]

    def is_first(self, subscription: int, data: bytes) -> bool:
        others = self._unpaired[1 - subscription]
        if data in others:
            others.remove(data)
            return False
        self._unpaired[subscription].append(data)
        return True


class Input:
    """One feed's subscription. Where several types would do, it waits to see which is published."""

    def __init__(
        self,
        feed: Feed,
        endpoints: Endpoints,
        inbox: Inbox,
        receive: Callable[[Feed, Any, int], None],
    ) -> None:
        self.feed, self._endpoints, self._node, self._inbox = feed, endpoints, endpoints.node, inbox
        self._deliver = partial(receive, feed)
        self._types = feed.source.message_types
        self._subscribed = self._subscribed_to_latch = False
        # Some controllers latch every topic, but only a pose is still true when it is old.
        self._twins = Twins() if isinstance(feed.source, PoseSensor) else None
        key = key_of(feed.source)
        try:
            self.topic = self._node.resolve_topic_name(feed.topic)
        except (RuntimeError, NameValidationException):
            raise InputError(
                f"'{key}.topic' gives '{feed.topic}', which is no valid topic name. "
                "Use letters, digits, _ and /, with no digit first in any part."
            ) from None
        if any(self.topic == publisher.topic_name for publisher in self._node.publishers):
            raise InputError(f"'{key}.topic' is {self.topic}, the node's own output. Name another.")
        self.connect(0)

    def connect(self, now: int) -> None:
        if not self._subscribed:
            self._subscribe()
        if self._subscribed and self._twins and not self._subscribed_to_latch:
            self._subscribe_to_latch(self._twins, now)

    def obstacle(self) -> str:
        """What the graph shows to be in the way of its messages, if anything."""
        published = self._published_types()
        if not published:
            others = self._other_topics()
            hint = f" (but there is {', '.join(others[:MOST_SUGGESTIONS])})" if others else ""
            return f"nobody publishes {self.topic}{hint}"
        if published.intersection(self._types):
            return ""
        found = min(published)
        fix = f"Correct '{key_of(self.feed.source)}.topic' or its 'type'"
        for name, types in MESSAGE_TYPES.items():
            if found in types and isinstance(self.feed.source, Commands):
                fix = f"Set 'control.type' to {name}"
        return f"{self.topic} has type {found}, not {' or '.join(self._types)}. {fix}"

    def _subscribe(self) -> None:
        published = self._published_types()
        usable = [name for name in self._types if name in published]
        if not usable and (published or len(self._types) > 1):
            return  # within one process, DDS refuses a second type on a topic
        kind = (usable or self._types)[0]
        wants = partial(self._twins.is_first, 0) if self._twins else bool
        drives = any(each.quantity.kind == Kind.INERTIAL for each in self.feed.source.channels)
        route = Route(kind, self._deliver, self._drop, wants, RESERVED_FOR_IMU * drives)
        try:
            self._inbox.subscribe(self.feed.topic, route)
        except RuntimeError:
            raise InputError(
                f"'{key_of(self.feed.source)}.topic' is {self.topic}, which this process "
                f"already uses with a type other than {kind}. Check the topic and the 'type'."
            ) from None
        self._types, self._subscribed = (kind,), True

    def _subscribe_to_latch(self, twins: Twins, now: int) -> None:
        """No one subscription both gets a latched message and connects to every publisher."""
        offers = [
            each.qos_profile
            for each in self._node.get_publishers_info_by_topic(self.feed.topic)
            if each.topic_type in self._types
            and each.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        ]
        self.feed.source.latched |= bool(offers)
        if offers and now:  # the message comes only once, and is dropped if there is no time yet
            qos = latched()
            if any(each.reliability == ReliabilityPolicy.BEST_EFFORT for each in offers):
                qos.reliability = ReliabilityPolicy.BEST_EFFORT
            route = Route(self._types[0], self._deliver, wants=partial(twins.is_first, 1))
            self._inbox.subscribe(self.feed.topic, route, qos)
            self._subscribed_to_latch = True

    def _drop(self, reason: str, detail: str, count: int) -> None:
        self.feed.received += count
        self.feed.refuse(reason, detail, count)

    def _published_types(self) -> set[str]:
        publishers = self._node.get_publishers_info_by_topic(self.feed.topic)
        return {each.topic_type for each in publishers}

    def _other_topics(self) -> list[str]:
        """Published topics of the right type, that this node neither reads nor writes."""
        node, ours = self._node, self._endpoints.topics
        return [
            topic
            for topic, types in sorted(node.get_topic_names_and_types())
            if topic not in ours and set(types) & set(self._types) and node.count_publishers(topic)
        ]
