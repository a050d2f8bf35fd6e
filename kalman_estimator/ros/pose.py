"""Rigid transforms, in plain floats: several are composed at every tick."""

from __future__ import annotations

import math
from typing import NamedTuple

Quaternion = tuple[float, float, float, float]  # x, y, z and w


class Pose(NamedTuple):
    """A translation, a turn about z, and then any further rotation: R = Rz(yaw) R(tilt).

    Level poses have no tilt, so they compose as cheaply as in the plane, and stay exactly level.
    """

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    yaw: float = 0.0
    tilt: Quaternion | None = None

    @staticmethod
    def from_euler(x: float, y: float, z: float, roll: float, pitch: float, yaw: float) -> Pose:
        if not (roll or pitch):
            return Pose(x, y, z, yaw)
        about_x = math.sin(roll / 2), 0.0, 0.0, math.cos(roll / 2)
        about_y = 0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2)
        return Pose(x, y, z, yaw, product(about_y, about_x))

    def __matmul__(self, other: Pose) -> Pose:
        x, y, z, yaw, tilt = other._rotated(self.tilt) if self.tilt else other
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        x, y = self.x + cos * x - sin * y, self.y + sin * x + cos * y
        return Pose(x, y, self.z + z, self.yaw + yaw, tilt)

    def inverse(self) -> Pose:
        x, y, z, yaw, tilt = self
        cos, sin = math.cos(yaw), math.sin(yaw)
        level = Pose(-cos * x - sin * y, sin * x - cos * y, -z, -yaw)
        return level._rotated(conjugate(tilt)) if tilt else level

    def quaternion(self) -> Quaternion:
        half = math.remainder(self.yaw, math.tau) / 2
        about_z = 0.0, 0.0, math.sin(half), math.cos(half)
        return product(about_z, self.tilt) if self.tilt else about_z

    def in_ros_order(self) -> tuple[float, ...]:
        return self.x, self.y, self.z, *self.quaternion()

    def _rotated(self, rotation: Quaternion) -> Pose:
        """About the origin of the frame that it is given in."""
        x, y, z, _ = product(product(rotation, (self.x, self.y, self.z, 0.0)), conjugate(rotation))
        return Pose(x, y, z, 0.0, product(rotation, self.quaternion()))


def product(first: Quaternion, second: Quaternion) -> Quaternion:
    (a, b, c, d), (x, y, z, w) = first, second
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


def conjugate(rotation: Quaternion) -> Quaternion:
    x, y, z, w = rotation
    return -x, -y, -z, w
