"""Writes a row of `estimator.output` into a serialised Odometry message."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from kalman_estimator.estimator.output import SIZE, VX, VY, YAW, YAW_RATE, X, Y
from kalman_estimator.filters.arrays import Array
from kalman_estimator.ros.planar import Pose
from kalman_estimator.sensors.channels.channel import UNMEASURED
from kalman_estimator.wire.quick_encoding import Link, encode_odometry

ROS_AXES = (0, 1, 5)  # x, y and yaw, among x, y, z, roll, pitch and yaw


def block(axes: tuple[int, ...], width: int, start: int = 0) -> NDArray[np.intp]:
    """The flat places of these axes' variances and covariances."""
    return np.array([start + width * row + column for row in axes for column in axes])


IN_MESSAGE = block(ROS_AXES, 6)
POSE_IN_ROW = block((X, Y, YAW), SIZE, SIZE)
TWIST_IN_ROW = block((VX, VY, YAW_RATE), SIZE, SIZE)


class OdometryWriter:
    def __init__(self, frame: str, base_frame: str) -> None:
        self._link = Link(frame, base_frame)
        self._of_pose, self._of_twist = (UNMEASURED * np.eye(6).ravel() for _ in range(2))

    def write(self, now: int, pose: Pose, pose_covariance: Array, row: Array) -> bytes:
        self._of_pose[IN_MESSAGE], self._of_twist[IN_MESSAGE] = pose_covariance, row[TWIST_IN_ROW]
        ahead, aside, turn = row[VX : YAW_RATE + 1].tolist()
        twist = ahead, aside, 0.0, 0.0, 0.0, turn
        return encode_odometry(
            self._link, now, pose.spatial(), self._of_pose, twist, self._of_twist
        )
