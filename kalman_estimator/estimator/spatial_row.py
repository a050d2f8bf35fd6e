"""What a row of `model: inertial` holds after those of `output`: the whole pose and twist.

Both are in the order of a ROS Odometry. Roll, pitch and yaw are z-y-x Euler angles, their
covariance is that of a small rotation about the map's axes, and the twist is in the body.
"""

from __future__ import annotations

import math

from kalman_estimator.estimator.inertial.output import PLANAR, PLANAR_BLOCK
from kalman_estimator.estimator.output import (
    HEADING_KNOWN,
    KNOWN_YAW,
    LOCAL_X,
    ROW_WIDTH,
    SIZE,
    isolate,
)
from kalman_estimator.filters.arrays import Array, symmetric
from kalman_estimator.models.model import UNKNOWN_YAW

POSE = slice(ROW_WIDTH, ROW_WIDTH + 6)  # x, y, z, roll, pitch, yaw
TWIST = slice(POSE.stop, POSE.stop + 6)
POSE_COVARIANCE = slice(TWIST.stop, TWIST.stop + 36)
TWIST_COVARIANCE = slice(POSE_COVARIANCE.stop, POSE_COVARIANCE.stop + 36)
LOCAL_Z, LOCAL_ROLL, LOCAL_PITCH = range(TWIST_COVARIANCE.stop, TWIST_COVARIANCE.stop + 3)
SPATIAL_WIDTH = LOCAL_PITCH + 1


def row_width(model: str) -> int:
    return SPATIAL_WIDTH if model == "inertial" else ROW_WIDTH


def is_spatial(rows: Array) -> bool:
    """Of one row, or of a table of them."""
    return bool(rows.shape[-1] == SPATIAL_WIDTH)


def write_spatial(row: Array, mean: Array, covariance: Array) -> None:
    """Writes twelve values and their covariance into a row, and their planar part too."""
    covariance = symmetric(covariance)
    row[HEADING_KNOWN] = covariance.item(5, 5) < KNOWN_YAW
    if covariance.item(5, 5) > UNKNOWN_YAW:
        isolate(covariance, 5, UNKNOWN_YAW)
    row[POSE.start : TWIST.stop] = mean
    row[POSE.stop - 1] = math.remainder(mean[5], math.tau)
    row[POSE_COVARIANCE] = covariance[:6, :6].ravel()
    row[TWIST_COVARIANCE] = covariance[6:, 6:].ravel()
    row[:SIZE] = row[POSE.start : TWIST.stop][PLANAR]
    row[SIZE:LOCAL_X] = covariance[PLANAR_BLOCK].ravel()


def put_spatial_in_odom(row: Array, local_covariance: Array) -> None:
    """Makes the local pose the row's own."""
    x, y, yaw = row[LOCAL_X : LOCAL_X + 3]
    row[POSE], row[POSE_COVARIANCE] = (x, y, *row[LOCAL_Z:], yaw), local_covariance.ravel()
