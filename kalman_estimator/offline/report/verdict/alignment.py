"""With `model: inertial`, the angle between the IMU's idea of ahead and the way the robot goes."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from transforms3d.euler import euler2mat

from kalman_estimator.filters.arrays import Array
from kalman_estimator.notices import WARN
from kalman_estimator.offline.report.verdict.causes import OTHER_DRIVES, set_rpy
from kalman_estimator.offline.report.verdict.finding import (
    SIGNIFICANT,
    WHOLE_RESULT,
    Finding,
    degrees,
)
from kalman_estimator.offline.results.result import Result

ASKEW = math.radians(3)  # an IMU that is mounted by eye is seldom further off
WAYS = {"yaw": ("left of", "right of"), "pitch": ("above", "below")}


def about_the_changing_alignment(result: Result) -> Iterator[Finding]:
    """A mounting stays as it is, so an angle that changes means that the constraint is wrong."""
    for axis, remedy in OTHER_DRIVES.items():
        history = [look.misalignment[axis] for look in result.looks if look.misalignment]
        values, sigmas = np.arctan(np.reshape(history, (-1, 2))).T
        if any(retreat(sign * values, SIGNIFICANT * sigmas) > ASKEW for sign in (1, -1)):
            yield Finding(
                WARN,
                f"The angle between the robot's x axis and its travel changed by "
                f"{degrees(np.ptp(values))} in {axis}.",
                f"It moves in a way that 'drive: {result.config.drive}' rules out, or its IMU is "
                "loose.",
                f"{remedy} Else check the IMU's mount.",
                extent=WHOLE_RESULT,
            )


def retreat(values: Array, margins: Array) -> float:
    """The surest fall from a positive peak. A constant's estimate only rises from zero to it."""
    peaks = np.maximum.accumulate(values - margins)
    return float(np.max((peaks - values - margins)[peaks > 0], initial=0.0))


def about_the_alignment(result: Result, imu: str) -> Iterator[Finding]:
    angles = {
        axis: math.atan(value)
        for axis, (value, sigma) in result.end.misalignment.items()
        if abs(value) > SIGNIFICANT * sigma
    }
    if not any(abs(angle) > ASKEW for angle in angles.values()):
        return
    sizes = " and ".join(
        f"{degrees(abs(angle))} {WAYS[axis][angle < 0]}" for axis, angle in angles.items()
    )
    yaw, pitch = (angles.get(axis, 0.0) for axis in ("yaw", "pitch"))
    onto_travel = euler2mat(0, pitch, 0) @ euler2mat(0, 0, -yaw)
    yield Finding(
        WARN,
        f"{imu}: the robot travels about {sizes} the x axis that its mounting gives, so the "
        "estimate's attitude is off by that much.",
        "The IMU is mounted askew, or the robot crabs.",
        f"Correct its frame in /tf_static, or {set_rpy(result, imu, onto_travel)}. "
        "Then replay again, as a large angle is learned slowly.",
        imu,
    )
