"""A velocity in the sensor's frame: a ground-speed radar, optical flow, a Doppler velocity log."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from kalman_estimator.sensors.body_rates import BodyRates, BodyRateSettings
from kalman_estimator.sensors.channels.channel import Reading
from kalman_estimator.sensors.covariances import ABSENT_FIELD, NO_COVARIANCE
from kalman_estimator.sensors.sensor import FASTEST, HUGE_POSITION, World

STAMPED_TWISTS = ("geometry_msgs/msg/TwistWithCovarianceStamped", "geometry_msgs/msg/TwistStamped")


class TwistSensor(BodyRates[BodyRateSettings]):
    """Velocity in the sensor's frame. The fallback σ are 0.05 m/s and 0.02 rad/s."""

    settings_type = BodyRateSettings
    message_types = (*STAMPED_TWISTS, "nav_msgs/msg/Odometry")

    def __init__(self, name: str, settings: BodyRateSettings, world: World, channel: int) -> None:
        super().__init__(name, settings, world, channel)
        self._filled = [False] * 6  # whether each field has ever held a value or a variance

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        twist, covariance = unpack_twist(message)
        reported = NO_COVARIANCE if covariance is None else self.covariances.diagonal(covariance)
        frame = getattr(message, "child_frame_id", message.header.frame_id)
        readings = self.rates(time, self._measured(twist, reported), reported, self.mount(frame))
        if bad := [value for value in twist if not abs(value) < FASTEST]:
            for index in range(len(self.channels)):
                if all(each.channel != self.channel + index for each in readings):
                    self.skip(index, *bad)
        return self.usable(readings)

    def _measured(self, twist: Sequence[float], reported: Sequence[float]) -> list[float]:
        """NaN for each field that is bad, is marked, or that the driver leaves empty."""
        self._filled = [
            filled or bool(value) or variance > 0
            for filled, value, variance in zip(self._filled, twist, reported, strict=True)
        ]
        # Until it first moves, an empty field cannot be told from one that reads zero.
        filled = self._filled if any(self._filled) else [True] * 6
        return [
            value
            if is_filled and abs(value) < FASTEST and not is_marked(value, variance)
            else math.nan
            for is_filled, value, variance in zip(filled, twist, reported, strict=True)
        ]


def is_marked(value: float, variance: float) -> bool:
    """A sensor that has lost track sends zeros with a huge variance."""
    return variance == ABSENT_FIELD or (variance >= HUGE_POSITION and not value)


def unpack_twist(message: Any) -> tuple[tuple[float, ...], Any]:
    """The six values of any accepted type, and their covariance or None."""
    twist, covariance = message.twist, getattr(message.twist, "covariance", None)
    if covariance is not None:
        twist = twist.twist
    linear, angular = twist.linear, twist.angular
    return (linear.x, linear.y, linear.z, angular.x, angular.y, angular.z), covariance
