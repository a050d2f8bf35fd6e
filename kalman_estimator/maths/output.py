"""Reads the published quantities off the state, into one flat row."""

from __future__ import annotations

import math

import numpy as np

from kalman_estimator.maths.arrays import Array, assign, product, symmetric
from kalman_estimator.maths.heading import UNKNOWN_YAW_VARIANCE, rotation_variances, wrap
from kalman_estimator.maths.models import FREE, TRACK
from kalman_estimator.maths.prediction import measured
from kalman_estimator.maths.records import (
    ABSENT,
    COS,
    SIN,
    SPEED,
    VX,
    VY,
    YAW,
    YAW_RATE,
    Setup,
    State,
    X,
    Y,
    gain,
)

# A row is the mean of X … YAW_RATE (twist in the body), their 6×6 covariance, then these.
SIZE = YAW_RATE + 1
LOCAL_X = SIZE + SIZE * SIZE
LOCAL_Y, LOCAL_YAW, TRAVEL, TRAVEL_TIME = LOCAL_X + 1, LOCAL_X + 2, LOCAL_X + 3, LOCAL_X + 4
LOCATED, HEADING_KNOWN = LOCAL_X + 5, LOCAL_X + 6
ROW_WIDTH = HEADING_KNOWN + 1

UNMEASURED = 1e6  # in ROS, a variance this large marks an axis that says nothing


def read_out(setup: Setup, state: State, row: Array) -> None:
    memory = state.memory
    covariance = row[SIZE:LOCAL_X].reshape(SIZE, SIZE)
    calibrate(state, row, covariance)
    if memory.holds_yaw:
        # Learning the gyro's bias corrects the yaw, but a parked robot must not be seen to turn.
        covariance[YAW, YAW] += (row[YAW] - memory.held_yaw) ** 2
        row[YAW] = memory.held_yaw

    if setup.model == FREE:
        turn_into_body(state, row, covariance)
    elif not memory.heading_known:
        guess_heading(state, row, covariance)
    if covariance[YAW, YAW] > UNKNOWN_YAW_VARIANCE:
        isolate(covariance, YAW, UNKNOWN_YAW_VARIANCE)
    if setup.model != FREE and not setup.omni:
        isolate(covariance, VY, UNMEASURED)
    if setup.model == TRACK:
        for index in (Y, YAW, YAW_RATE):
            isolate(covariance, index, UNMEASURED)
        if not measured(state, SPEED):
            # The base may be slow to obey, or the sensor late: without wheels we cannot tell.
            covariance[X, X] += (memory.lag * row[VX]) ** 2
    if memory.mirrored:
        admit_mirror_image(state, covariance)

    row[YAW] = wrap(row[YAW])
    row[LOCAL_X], row[LOCAL_Y] = memory.local_x, memory.local_y
    row[LOCAL_YAW] = wrap(memory.local_yaw)
    row[TRAVEL], row[TRAVEL_TIME] = memory.travel, memory.travel_time
    row[LOCATED], row[HEADING_KNOWN] = memory.located, memory.heading_known


def calibrate(state: State, row: Array, covariance: Array) -> None:
    """The motion states, with each rate multiplied by its gain."""
    J = np.zeros((SIZE, len(state.x)))
    for index in range(SIZE):
        row[index], J[index, index] = state.x[index], 1.0
    for axis in range(len(state.axes)):
        rate = VX + axis
        if state.axes[axis].gain != ABSENT:
            J[rate, rate], J[rate, state.axes[axis].gain] = gain(state, axis), row[rate]
            row[rate] *= J[rate, rate]
    assign(covariance, symmetric(product(J, product(J, state.P).T)))


def isolate(covariance: Array, index: int, variance: float) -> None:
    covariance[index, :] = 0.0
    covariance[:, index] = 0.0
    covariance[index, index] = variance


def guess_heading(state: State, row: Array, covariance: Array) -> None:
    """During the search, follows the rotation only once it stands clear of its own noise."""
    length, _, across = rotation_variances(state)
    variance = UNKNOWN_YAW_VARIANCE
    if length * length > 4 * across:
        row[YAW] += math.atan2(state.x[SIN], state.x[COS])
        variance = 2 * across / (length * length) + covariance[YAW, YAW]
    isolate(covariance, YAW, variance)


def turn_into_body(state: State, row: Array, covariance: Array) -> None:
    """With no heading sensor, takes the body to face the way it goes, and says that is a guess."""
    if not state.memory.heading_known:
        row[YAW] = math.atan2(row[VY], row[VX])
        isolate(covariance, YAW, UNKNOWN_YAW_VARIANCE)
    if covariance[YAW_RATE, YAW_RATE] > UNMEASURED:
        isolate(covariance, YAW_RATE, UNMEASURED)
    cos, sin = math.cos(row[YAW]), math.sin(row[YAW])
    row[VX], row[VY] = cos * row[VX] + sin * row[VY], cos * row[VY] - sin * row[VX]
    J = np.eye(SIZE)
    J[VX, VX], J[VX, VY], J[VY, VX], J[VY, VY] = cos, sin, -sin, cos
    if state.memory.heading_known:
        J[VX, YAW], J[VY, YAW] = row[VY], -row[VX]
    assign(covariance, symmetric(product(J, product(J, covariance).T)))


def admit_mirror_image(state: State, covariance: Array) -> None:
    """The robot is as likely to be at its reflection in the beacons' line."""
    memory = state.memory
    normal_x, normal_y = memory.mirror_x, memory.mirror_y
    apart = 2 * (normal_x * state.x[X] + normal_y * state.x[Y] - memory.mirror_offset)
    covariance[X, X] += (apart * normal_x) ** 2 / 2
    covariance[Y, Y] += (apart * normal_y) ** 2 / 2
    covariance[X, Y] += apart**2 * normal_x * normal_y / 2
    covariance[Y, X] = covariance[X, Y]
    isolate(covariance, YAW, UNKNOWN_YAW_VARIANCE)
