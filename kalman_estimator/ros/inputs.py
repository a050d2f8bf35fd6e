"""Subscribes to the sensors' topics, and finds out from the graph why one is silent."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from rclpy.exceptions import NameValidationException

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.feed import Feed
from kalman_estimator.ros.endpoints import Endpoints
from kalman_estimator.ros.inbox import Inbox, Route
from kalman_estimator.sensors.commands import MESSAGE_TYPES, Commands
from kalman_estimator.sensors.sensor import Source

MOST_SUGGESTIONS = 3


def key_of(source: Source[Any]) -> str:
    """Where its settings are in the configuration."""
    return "control" if isinstance(source, Commands) else f"sensors.{source.name}"


class Input:
    """One feed's subscription. Where several types would do, it waits to see which is published."""

    def __init__(
        self,
        feed: Feed,
        endpoints: Endpoints,
        inbox: Inbox,
        receive: Callable[[Feed, Any, int], None],
    ) -> None:
        self.feed, self._node, self._inbox = feed, endpoints.node, inbox
        self._deliver = functools.partial(receive, feed)
        self._types = feed.source.message_types
        self._subscribed = False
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
        self.connect()

    def connect(self) -> None:
        if self._subscribed:
            return
        published = self._published_types()
        usable = [name for name in self._types if name in published]
        if not usable and (published or len(self._types) > 1):
            return  # within one process, DDS refuses a second type on a topic
        kind = (usable or self._types)[0]
        try:
            self._inbox.subscribe(self.feed.topic, Route(kind, self._deliver, self._drop))
        except RuntimeError:
            raise InputError(
                f"'{key_of(self.feed.source)}.topic' is {self.topic}, which this process "
                f"already uses with a type other than {kind}. Check the topic and the 'type'."
            ) from None
        self._types, self._subscribed = (kind,), True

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

    def _drop(self, reason: str, detail: str, count: int) -> None:
        self.feed.received += count
        self.feed.refuse(reason, detail, count)

    def _published_types(self) -> set[str]:
        publishers = self._node.get_publishers_info_by_topic(self.feed.topic)
        return {each.topic_type for each in publishers}

    def _other_topics(self) -> list[str]:
        """Published topics of the right type, that this node neither reads nor writes."""
        node = self._node
        ours = {each.topic_name for each in node.publishers}
        ours |= {each.topic_name for each in node.subscriptions}
        return [
            topic
            for topic, types in sorted(node.get_topic_names_and_types())
            if topic not in ours and set(types) & set(self._types) and node.count_publishers(topic)
        ]
