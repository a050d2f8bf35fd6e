"""A row of any model, read into the six degrees of freedom that ROS's messages have."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalman_estimator.estimator import spatial_row
from kalman_estimator.estimator.engine import Engine
from kalman_estimator.estimator.output import LOCAL_X, LOCATED, SIZE, VX, VY, YAW, YAW_RATE, X, Y
from kalman_estimator.filters.arrays import Array
from kalman_estimator.ros.pose import Pose
from kalman_estimator.sensors.channels.channel import UNMEASURED
from kalman_estimator.wire.quick_encoding import Link, encode_odometry

ROS_AXES = (0, 1, 5)  # x, y and yaw, among x, y, z, roll, pitch and yaw


def block(axes: tuple[int, ...], width: int, start: int = 0) -> NDArray[np.intp]:
    """The flat places of these axes' variances and covariances."""
    return np.array([start + width * row + column for row in axes for column in axes])


IN_MESSAGE = block(ROS_AXES, 6)
POSE_IN_ROW = block((X, Y, YAW), SIZE, SIZE)
TWIST_IN_ROW = block((VX, VY, YAW_RATE), SIZE, SIZE)
NOT_ESTIMATED = UNMEASURED * np.eye(6).ravel()


class Estimate(NamedTuple):
    """Its covariances are 6×6, and flat."""

    in_map: Pose | None  # None until there is a position
    in_odom: Pose
    twist: Sequence[float]
    pose_covariance: Array
    twist_covariance: Array

    def odometry(self, link: Link, now: int, pose: Pose, covariance: Array) -> bytes:
        """A serialised Odometry of its twist, with one of its poses."""
        return encode_odometry(
            link, now, pose.in_ros_order(), covariance, self.twist, self.twist_covariance
        )


def read_row(row: Array) -> Estimate:
    local_x, local_y, local_yaw, located = row[LOCAL_X : LOCATED + 1].tolist()
    if spatial_row.is_spatial(row):
        z, roll, pitch = row[spatial_row.LOCAL_Z : spatial_row.LOCAL_PITCH + 1].tolist()
        return Estimate(
            Pose.from_euler(*row[spatial_row.POSE].tolist()) if located else None,
            Pose.from_euler(local_x, local_y, z, roll, pitch, local_yaw),
            row[spatial_row.TWIST].tolist(),
            row[spatial_row.POSE_COVARIANCE],
            row[spatial_row.TWIST_COVARIANCE],
        )
    x, y, yaw, ahead, aside, turn = row[:SIZE].tolist()
    return Estimate(
        Pose(x, y, 0.0, yaw) if located else None,
        Pose(local_x, local_y, 0.0, local_yaw),
        (ahead, aside, 0.0, 0.0, 0.0, turn),
        widened(row[POSE_IN_ROW]),
        widened(row[TWIST_IN_ROW]),
    )


def local_covariance(engine: Engine, time: int, spatial: bool) -> Array:
    """That of the pose in odom, which is too dear to be in every row."""
    if spatial:
        return engine.spatial_local_covariance(time).ravel()
    return widened(engine.local_covariance(time).ravel())


def widened(planar: Array) -> Array:
    covariance: Array = NOT_ESTIMATED.copy()
    covariance[IN_MESSAGE] = planar
    return covariance
