"""Poses in the plane, and their ROS form."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

NS_PER_S = 1_000_000_000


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

    def write(self, position: Any, orientation: Any) -> None:
        half = math.remainder(self.yaw, math.tau) / 2
        position.x, position.y = self.x, self.y
        orientation.z, orientation.w = math.sin(half), math.cos(half)


def write_stamp(stamp: Any, time: int) -> None:
    stamp.sec, stamp.nanosec = divmod(time, NS_PER_S)


def read_stamp(stamp: Any) -> int:
    return int(stamp.sec * NS_PER_S + stamp.nanosec)
