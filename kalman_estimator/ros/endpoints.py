"""Makes a session's publishers, subscriptions, services and timers, and releases them all."""

from __future__ import annotations

import functools
import importlib
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType  # type: ignore[attr-defined]
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from kalman_estimator.ros.qos import QosOverrides

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

TF, TF_STATIC, TF_MESSAGE = "/tf", "/tf_static", "tf2_msgs/msg/TFMessage"
TF_IS_OFF = "TF is off, because tf2_msgs is not installed."


def latched(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def tolerant(depth: int) -> QoSProfile:
    """Connects to reliable and best-effort publishers alike."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def steady_clock() -> Clock:
    return Clock(clock_type=ClockType.STEADY_TIME)


def interface(name: str) -> Any:
    """The class of a type such as 'sensor_msgs/msg/Imu'. Raises ImportError if it is missing."""
    package, kind, type_name = name.split("/")
    return getattr(importlib.import_module(f"{package}.{kind}"), type_name)


class Endpoints:
    """They have no QoS event handlers: releasing one can crash a multi-threaded executor."""

    def __init__(self, node: Node, lock: AbstractContextManager[Any]) -> None:
        self.node = node
        self.overrides = QosOverrides({})
        self.topics: set[str] = set()  # resolved names, published or subscribed
        self._lock = lock
        # A group keeps a trace of all it has ever held, so the node's own would grow.
        self._group = MutuallyExclusiveCallbackGroup()
        self._releases = ExitStack()
        self._open = True

    def publisher(self, kind: Any, topic: str, qos: QoSProfile | int = 10) -> Any:
        events = PublisherEventCallbacks(use_default_callbacks=False)
        qos = self.overrides.apply(qos, self.node.resolve_topic_name(topic), "publisher")
        publisher = self.node.create_publisher(kind, topic, qos, event_callbacks=events)
        self._releases.callback(self.node.destroy_publisher, publisher)
        self.topics.add(publisher.topic_name)
        return publisher

    def subscription(
        self, kind: Any, topic: str, callback: Any, qos: QoSProfile, raw: bool = False
    ) -> Any:
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        subscription = self.node.create_subscription(
            kind,
            topic,
            self._guard(callback),
            self.overrides.apply(qos, self.node.resolve_topic_name(topic), "subscription"),
            callback_group=self._group,
            event_callbacks=events,
            raw=raw,
        )
        self._releases.callback(self.node.destroy_subscription, subscription)
        self.topics.add(subscription.topic_name)
        return subscription

    def service(self, kind: Any, name: str, callback: Callable[[Any, Any], None]) -> None:
        """The callback fills in the response."""
        guarded = self._guard(callback)

        def serve(request: Any, response: Any) -> Any:
            guarded(request, response)
            return response

        service = self.node.create_service(kind, name, serve, callback_group=self._group)
        self._releases.callback(self.node.destroy_service, service)

    def timer(self, period: float, callback: Callable[[], None], steady: bool = False) -> Any:
        guarded = self._guard(callback)
        # rclpy asks for this at every tick.
        guarded.__signature__ = inspect.Signature()  # type: ignore[attr-defined]
        timer = self.node.create_timer(
            period, guarded, self._group, steady_clock() if steady else None
        )
        self._releases.callback(self.node.destroy_timer, timer)
        return timer

    def close(self) -> None:
        self._open = False
        self._releases.close()

    def _guard(self, callback: Callable[..., None]) -> Callable[..., None]:
        """An executor may still run a callback that it picked before its endpoint was released."""

        @functools.wraps(callback)
        def guarded(*arguments: Any) -> None:
            with self._lock:
                if self._open:
                    callback(*arguments)

        return guarded
