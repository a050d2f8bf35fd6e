"""Commanded acceleration or velocity: the control input u."""

from __future__ import annotations

import math
from typing import Any

from kalman_estimator.config import Control
from kalman_estimator.sensors.channels.channel import UNMEASURED, Channel, Kind, Quantity, Reading
from kalman_estimator.sensors.sensor import FASTEST, Source, World, check

HARDEST = 50.0  # m/s²
QUICKEST_TURN = 100.0  # rad/s or rad/s²
MESSAGE_TYPES = {
    "accel_stamped": ("geometry_msgs/msg/AccelStamped",),
    "accel": ("geometry_msgs/msg/Accel",),
    "accel_with_covariance": (
        "geometry_msgs/msg/AccelWithCovarianceStamped",
        "geometry_msgs/msg/AccelWithCovariance",
    ),
    "twist": ("geometry_msgs/msg/Twist",),
    "twist_stamped": ("geometry_msgs/msg/TwistStamped",),
}


class Commands(Source[Control]):
    def __init__(self, name: str, settings: Control, world: World, channel: int) -> None:
        super().__init__(name, settings, world, channel)
        self.message_types = MESSAGE_TYPES[settings.type]

    @property
    def intermittent(self) -> bool:
        return True  # commands stop whenever the robot is not being driven

    def topics(self) -> list[str]:
        return [self.settings.topic] if self.settings.topic else []

    def make_channels(self) -> list[Channel]:
        return [Channel(self, Quantity("command", Kind.COMMAND))]

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        linear, angular = self.settings.sigma**2, self.settings.sigma_angular**2
        command = message
        while not hasattr(command, "linear"):
            if hasattr(command, "covariance"):
                linear = reported_or(command.covariance[0], linear)
                angular = reported_or(command.covariance[-1], angular)
            command = command.accel if hasattr(command, "accel") else command.twist
        x, y, turn = command.linear.x, command.linear.y, command.angular.z
        # A bad value matters only on an axis that the robot has.
        config = self.world.config
        u = (
            x,
            y if config.drive != "differential" or math.isfinite(y) else 0.0,
            turn if config.model != "track" or math.isfinite(turn) else 0.0,
        )
        check(FASTEST if self.settings.type.startswith("twist") else HARDEST, *u[:2])
        check(QUICKEST_TURN, u[2])
        return [Reading(time, self.channel, u, (linear, angular))]


def reported_or(reported: float, configured: float) -> float:
    return float(reported) if 0 < reported < UNMEASURED else configured
