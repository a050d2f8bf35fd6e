"""The level frame `odom` in 3-D. It takes up every correction, so that the base never jumps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kalman_estimator.config import Triple
from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.rotations import IDENTITY
from kalman_estimator.models.strapdown import attitudes_of, tilts_and_yaws
from kalman_estimator.sensors.channels.channel import NEVER, seconds

SLEW_RATE = 0.2  # rad/s at which the local pose follows a correction of the tilt


class Pose(NamedTuple):
    position: Array = np.zeros(3)
    attitude: Array = IDENTITY

    def angles(self) -> Triple:
        """Roll, pitch and yaw, as ROS has them. In plain floats, as each tick needs them."""
        (east, _, _), (north, _, _), (x, y, z) = self.attitude.tolist()
        return math.atan2(y, z), math.atan2(-x, math.hypot(east, north)), math.atan2(north, east)


class LocalFrame(NamedTuple):
    """The map's pose in `odom`."""

    shift: Array = np.zeros(3)
    yaw: float = 0.0
    turn: Array = IDENTITY  # by that yaw
    tilt: complex = 0j  # by which the local pose has yet to follow a correction,
    time: int = NEVER  # as of this time

    @classmethod
    def joining(cls, local: Pose, pose: Pose, time: int) -> LocalFrame:
        """That in which this pose in the map is the local one."""
        a, b, yaw = tilts_and_yaws((local.attitude @ pose.attitude.T)[None])[0].tolist()
        cos, sin = math.cos(yaw), math.sin(yaw)
        turn = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
        return cls(local.position - turn @ pose.position, yaw, turn, complex(a, b), time)

    def pose_of(self, pose: Pose, time: int) -> Pose:
        turn, left = self.turn, abs(self.tilt) - SLEW_RATE * seconds(max(time - self.time, 0))
        if left > 0:
            tilt = self.tilt * (left / abs(self.tilt))
            turn = attitudes_of(np.array([[tilt.real, tilt.imag, self.yaw]]))[0]
        return Pose(self.shift + self.turn.dot(pose.position), turn.dot(pose.attitude))
