"""Poses in the plane, and their ROS form."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from kalman_estimator.wire.messages import NS_PER_S


class Pose(NamedTuple):
    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    def __matmul__(self, other: Pose) -> Pose:
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(
            self.x + cos * other.x - sin * other.y,
            self.y + sin * other.x + cos * other.y,
            self.yaw + other.yaw,
        )

    def inverse(self) -> Pose:
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(-cos * self.x - sin * self.y, sin * self.x - cos * self.y, -self.yaw)

    def spatial(self) -> tuple[float, ...]:
        """x, y and z, then the quaternion's x, y, z and w."""
        half = math.remainder(self.yaw, math.tau) / 2
        return self.x, self.y, 0.0, 0.0, 0.0, math.sin(half), math.cos(half)


def write_stamp(stamp: Any, time: int) -> None:
    stamp.sec, stamp.nanosec = divmod(time, NS_PER_S)


def read_stamp(stamp: Any) -> int:
    return int(stamp.sec * NS_PER_S + stamp.nanosec)
