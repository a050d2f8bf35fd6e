"""Reads an orientation, east-north-up or north-east-down, for the sensors that give a yaw."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from kalman_estimator.config import SensorSettings, Triple
from kalman_estimator.schema import setting
from kalman_estimator.sensors.covariances import ABSENT_FIELD
from kalman_estimator.sensors.mounts import UNTURNED, Mount
from kalman_estimator.sensors.sensor import Refusal, check

Rotation = tuple[Triple, ...]  # the matrix's rows
NO_YAW = math.tau**2  # a σ of a whole turn marks a yaw as invalid, as u-blox's 1000 does


@dataclass(frozen=True, kw_only=True)
class OrientationSettings(SensorSettings):
    yaw_offset: float = setting(0.0, "Added to the yaw, as for magnetic declination.", "rad")
    convention: Literal["enu", "ned"] | None = setting(
        None, "The orientation's world axes. Default: `ned` if the frame id ends in `_ned`."
    )

    def is_ned(self, frame_id: str) -> bool:
        return self.convention == "ned" if self.convention else frame_id.endswith("_ned")


def matrix_of(q: Any) -> Rotation:
    """In plain floats, as IMUs are fast. Refuses what is not a unit quaternion."""
    x, y, z, w = q.x, q.y, q.z, q.w
    if not 0.9 < (length := math.hypot(x, y, z, w)) < 1.1:
        check(math.inf, length)
        raise Refusal("unmeasured", "its orientation is no unit quaternion")
    s = 2 / (length * length)
    return (
        (1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)),
        (s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)),
        (s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)),
    )


def orientation_in_enu(q: Any, ned: bool, mount: Mount) -> Rotation:
    """The rotation from the mounting's frame to east, north and up."""
    if not ned:
        return matrix_of(q)
    north, east, (x, y, z) = matrix_of(q)
    rotation: Rotation = east, north, (-x, -y, -z)
    # Such a driver's body axes are forward-right-down, which its mounting may or may not say.
    if mount.to_base(*rotation[2])[2] < 0:
        rotation = tuple((x, -y, -z) for x, y, z in rotation)
    return rotation


def yaw_of_base(rotation: Rotation, mount: Mount) -> float:
    x, y, z = (mount.rotation or UNTURNED)[0]
    east, north = (a * x + b * y + c * z for a, b, c in rotation[:2])
    return math.atan2(north, east)


def check_yaw(q: Any, reported: Sequence[float]) -> None:
    """Refuses an Imu's orientation that is absent, unfilled or marked as invalid."""
    if reported[0] == ABSENT_FIELD or (q.w == 1 and not any(reported)):
        raise Refusal("unmeasured", "it holds no orientation")
    if reported[2] >= NO_YAW:
        raise Refusal("unmeasured", f"its yaw has a variance of {reported[2]:g}")
