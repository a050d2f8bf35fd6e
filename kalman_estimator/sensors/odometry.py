"""Visual or lidar odometry: poses in a frame of their own, of which only the changes count."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kalman_estimator.notices import OK
from kalman_estimator.schema import setting
from kalman_estimator.sensors.body_rates import (
    SPEED_SIGMA,
    TURN_SIGMA,
    Axis,
    BodyRates,
    BodyRateSettings,
)
from kalman_estimator.sensors.channels.channel import Reading
from kalman_estimator.sensors.increments import Increments, Pose
from kalman_estimator.sensors.orientation import matrix_of
from kalman_estimator.sensors.pose import unpack
from kalman_estimator.sensors.sensor import FARTHEST, HUGE_POSITION, Refusal, World, check

# A pose's covariance is that of the whole path with some drivers, and of a step with others. So the
# noise is learned from the twists instead, starting from these.
VARIANCES = (SPEED_SIGMA**2,) * 3 + (TURN_SIGMA**2,) * 3
LEAP = 10.0  # the factor by which a variance rises at once when tracking is lost


@dataclass(frozen=True, kw_only=True)
class OdometrySettings(BodyRateSettings):
    axes: tuple[Axis, ...] = setting(
        ("vx", "vy", "vz", "yaw_rate"),
        "Which of the base's rates to fuse, if `model` and `drive` leave them free.",
    )


class Odometry(BodyRates[OdometrySettings]):
    """The twist from each pose to the next. Its σ start from 0.05 m/s and 0.02 rad/s."""

    settings_type = OdometrySettings
    message_types = (
        "nav_msgs/msg/Odometry",
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        "geometry_msgs/msg/PoseStamped",
    )

    def __init__(self, name: str, settings: OdometrySettings, world: World, channel: int) -> None:
        super().__init__(name, settings, world, channel)
        self._increments = Increments(world.priors, self._tell_jump)
        self._frames = ("", "")
        self._variance = math.inf  # of the latest pose that was tracked
        self._previous: Pose | None = None

    def turn_offset(self) -> float:
        return self.world.priors.odometry_turn_offset

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        frames = message.header.frame_id, getattr(message, "child_frame_id", "")
        if frames != self._frames:
            self._frames = frames
            self._increments.interrupt()
        try:
            pose = self._tracked_pose(message, time)
        except Refusal:
            self._increments.interrupt()
            raise
        mount = self.mount(frames[1])
        return [
            reading
            for each in self._increments.add(pose)
            for reading in self.rates(each.time, each.twist.tolist(), VARIANCES, mount)
        ]

    def _tracked_pose(self, message: Any, time: int) -> Pose:
        point, orientation, covariance = unpack(message)
        check(FARTHEST, point.x, point.y)
        height = point.z if abs(point.z) < FARTHEST else 0.0
        pose = Pose(time, np.array([point.x, point.y, height]), np.array(matrix_of(orientation)))
        previous, self._previous = self._previous, pose
        variance = 0.0 if covariance is None else float(covariance[0])
        # Some drivers always state a huge variance, and some let it grow without end.
        stuck = previous is None or pose.equals(previous)
        if variance >= HUGE_POSITION and (stuck or variance > LEAP * self._variance):
            raise Refusal("unmeasured", f"a variance of {variance:g} says that it has lost track")
        self._variance = variance
        return pose

    def _tell_jump(self, distance: float, angle: float) -> None:
        size = f"{distance:.2f} m and {math.degrees(angle):.1f}°"
        text = f"{self.name}: its pose jumped by {size}, which is not taken as motion."
        self.world.notices.throttled((self.name, "jump"), text, OK)
