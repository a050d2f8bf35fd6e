"""Writes a row of `maths.output` into an Odometry message, which is reused for every tick."""

from __future__ import annotations

import numpy as np
from nav_msgs.msg import Odometry
from numpy.typing import NDArray

from kalman_estimator.maths.heading import UNKNOWN_YAW_VARIANCE
from kalman_estimator.maths.kalman import Array
from kalman_estimator.maths.output import SIZE, TRAVEL, TRAVEL_TIME, UNMEASURED
from kalman_estimator.maths.records import VX, VY, YAW, YAW_RATE, X, Y
from kalman_estimator.ros.planar import Pose, write_stamp

ROS_AXES = (0, 1, 5)  # x, y and yaw, among x, y, z, roll, pitch and yaw
# Nominal errors of dead reckoning, for the local pose's covariance.
SCALE_SIGMA = 0.03
BIAS_SIGMA = 0.01  # rad/s
LEAST_VARIANCE = 1e-6


def block(axes: tuple[int, ...], width: int, start: int = 0) -> NDArray[np.intp]:
    """The flat places of these axes' variances and covariances."""
    return np.array([start + width * row + column for row in axes for column in axes])


IN_MESSAGE = block(ROS_AXES, 6)
POSE_IN_ROW = block((X, Y, YAW), SIZE, SIZE)
TWIST_IN_ROW = block((VX, VY, YAW_RATE), SIZE, SIZE)


class OdometryWriter:
    def __init__(self, frame: str, base_frame: str) -> None:
        self._message = message = Odometry(child_frame_id=base_frame)
        message.header.frame_id = frame
        for part in (message.pose, message.twist):
            part.covariance = UNMEASURED * np.eye(6).ravel()

    def write(self, now: int, pose: Pose, pose_covariance: Array, row: Array) -> Odometry:
        message = self._message
        write_stamp(message.header.stamp, now)
        pose.write(message.pose.pose.position, message.pose.pose.orientation)
        message.pose.covariance[IN_MESSAGE] = pose_covariance
        twist = message.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = row[VX : YAW_RATE + 1].tolist()
        message.twist.covariance[IN_MESSAGE] = row[TWIST_IN_ROW]
        return message


def local_covariance(row: Array) -> Array:
    """Grows with the distance and time travelled, as nothing ever corrects the local pose."""
    yaw = min((BIAS_SIGMA * row[TRAVEL_TIME]) ** 2, UNKNOWN_YAW_VARIANCE) + LEAST_VARIANCE
    position = row[TRAVEL] ** 2 * (SCALE_SIGMA**2 + min(yaw / 4, 1.0)) + LEAST_VARIANCE
    return np.array([position, 0.0, 0.0, 0.0, position, 0.0, 0.0, 0.0, yaw])
