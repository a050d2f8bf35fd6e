"""ROS's `qos_overrides` parameters, which change the quality of service of a topic.

rclpy's own support makes those read-only for the node's life, and cannot see `config_file`.
"""

from __future__ import annotations

import copy
import re
from dataclasses import dataclass
from typing import Any, Literal

from rclpy.duration import Duration
from rclpy.qos import (
    DurabilityPolicy,
    HistoryPolicy,
    LivelinessPolicy,
    QoSProfile,
    ReliabilityPolicy,
)

from kalman_estimator import schema
from kalman_estimator.errors import InputError
from kalman_estimator.schema import setting

QOS_OVERRIDES = "qos_overrides"
ENUMS: dict[str, Any] = {
    "history": HistoryPolicy,
    "reliability": ReliabilityPolicy,
    "durability": DurabilityPolicy,
    "liveliness": LivelinessPolicy,
}
DURATIONS = ("deadline", "lifespan", "liveliness_lease_duration")
FOREVER = 2**63 - 1  # ns
Automatic = Literal["system_default", "best_available"]


def duration() -> Any:
    return setting(None, "A duration.", "ns", at_least=0, at_most=FOREVER)


@dataclass(frozen=True, kw_only=True)
class Policies:
    history: Literal["keep_last", "keep_all", "system_default"] | None = setting(None, "")
    depth: int | None = setting(None, "", at_least=0, at_most=1_000_000)
    reliability: Literal["reliable", "best_effort", Automatic] | None = setting(None, "")
    durability: Literal["volatile", "transient_local", Automatic] | None = setting(None, "")
    liveliness: Literal["automatic", "manual_by_topic", Automatic] | None = setting(None, "")
    deadline: int | None = duration()
    lifespan: int | None = duration()
    liveliness_lease_duration: int | None = duration()


@dataclass(frozen=True, kw_only=True)
class TopicPolicies:
    publisher: Policies = setting(Policies, "")
    subscription: Policies = setting(Policies, "")


class QosOverrides:
    """Takes what is under `qos_overrides`. Raises InputError if that is invalid."""

    def __init__(self, values: Any) -> None:
        self.by_topic: dict[str, TopicPolicies] = {}
        for topic, policies in schema.as_mapping(values, QOS_OVERRIDES).items():
            where = f"{QOS_OVERRIDES}.{topic}"
            if not re.fullmatch(r"(/\w+)+", topic):
                raise InputError(f"'{where}' must name a topic in full, such as /rover/imu.")
            self.by_topic[topic] = schema.load(TopicPolicies, policies, where)

    def apply(self, qos: QoSProfile | int, topic: str, role: str) -> QoSProfile:
        """`topic` is the resolved name, and `role` is "publisher" or "subscription"."""
        qos = QoSProfile(depth=qos) if isinstance(qos, int) else copy.copy(qos)
        policies = getattr(self.by_topic.get(topic, TopicPolicies()), role)
        for name, value in schema.dump(policies).items():
            if name in ENUMS:
                value = ENUMS[name].__members__.get(value.upper())
            if value is None:  # Humble lacks best_available
                raise InputError(f"This ROS lacks the {name} in '{QOS_OVERRIDES}.{topic}'.")
            setattr(qos, name, Duration(nanoseconds=value) if name in DURATIONS else value)
        return qos
