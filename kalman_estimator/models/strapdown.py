"""The strapdown equations, and how errors pass through them.

Errors are those of an error-state filter: of position and velocity in the map, a small rotation δθ
about the map's axes, and of the body's rates. The state keeps the attitude as a yaw and then a
tilt, R = Rz(ψ) T(a, b), where (a, b, 0) / 2 is T's Gibbs vector. So a hypothesis can be given any
yaw and keep what it knows of its tilt. Only upside down is singular.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kalman_estimator.filters.arrays import Array, diagonals, transposed
from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.filters.rotations import (
    IDENTITY,
    applied,
    rotation_matrices,
    skew,
    small_rotations,
)
from kalman_estimator.models.model import VX, YAW, X, Y
from kalman_estimator.models.preintegration import Preintegrated

# The states
VELOCITY, TILT, Z = slice(VX, VX + 3), slice(7, 9), 9
NAVIGATION, ANGLES = slice(X, Z + 1), [TILT.start, TILT.start + 1, YAW]
GYRO_BIAS, ACCELEROMETER_BIAS, GYRO_SCALE = slice(10, 13), slice(13, 16), slice(16, 19)
TURN_RATE = 19  # about the vertical, for when the IMU is silent or wrong
COASTING = 20  # 1 while the IMU's fault mode is on, as h(x) sees only the states
SIZE = COASTING + 1
# The errors, which are the rows of H
POSITION, ANGLE, SPEED, RATE = (slice(first, first + 3) for first in range(0, 12, 3))

VERTICAL = IDENTITY[2]
INVERTED = 1e-6  # the least that 1 + cos(tilt) is taken to be


class Kinematics(NamedTuple):
    """Of a point on the body, by hypothesis."""

    position: Array
    attitude: Array
    velocity: Array  # in the map
    rate: Array  # in the body
    acceleration: Array  # in the map
    H: Array  # of the errors, by the states


def kinematics(x: Array, in_body: bool) -> Kinematics:
    """What the state says. Its velocity may be `in_body` axes. H has SIZE columns."""
    count, R, (a, b) = len(x), attitudes_of(x[:, ANGLES]), x[:, TILT].T / 2
    H, zeros = np.zeros((count, 12, SIZE)), np.zeros((count, 3))
    H[:, 0, X] = H[:, 1, Y] = H[:, 2, Z] = H[:, 5, YAW] = 1.0
    cos, sin = np.cos(x[:, YAW]), np.sin(x[:, YAW])
    H[:, ANGLE, TILT] = (np.array([[cos, sin, -b], [-sin, cos, a]]) / (1 + a * a + b * b)).T
    velocity = applied(R, x[:, VELOCITY]) if in_body else x[:, VELOCITY]
    if in_body:
        H[:, SPEED] = skew(-velocity) @ H[:, ANGLE]
    H[:, SPEED, VELOCITY] = R if in_body else IDENTITY
    return Kinematics(x[:, [X, Y, Z]], R, velocity, zeros, zeros, H)


def store(x: Array, body: Kinematics, in_body: bool) -> None:
    """The inverse of `kinematics`. The yaw stays continuous."""
    R, angles = body.attitude, tilts_and_yaws(body.attitude)
    x[:, YAW] += wrapped(angles[:, 2] - x[:, YAW])
    x[:, TILT] = angles[:, :2]
    x[:, [X, Y, Z]] = body.position
    x[:, VELOCITY] = applied(transposed(R), body.velocity) if in_body else body.velocity


def attitudes_of(angles: Array) -> Array:
    """From a, b and ψ."""
    a, b, half = angles.T / 2
    cos, sin = np.cos(half), np.sin(half)
    return rotation_matrices(np.array([cos, cos * a - sin * b, cos * b + sin * a, sin]).T)


def tilts_and_yaws(R: Array) -> Array:
    yaws = np.arctan2(R[:, 1, 0] - R[:, 0, 1], R[:, 0, 0] + R[:, 1, 1])
    return np.column_stack([tilt_of(R[:, 2]), yaws])


def tilt_of(up: Array) -> Array:
    """From the map's vertical, as a unit vector in the body."""
    return np.asarray(up[:, 1::-1] * (2.0, -2.0) / np.maximum(1 + up[:, 2:], INVERTED))


def integrated(x: Array, body: Kinematics, motion: Preintegrated, gravity: Array) -> Kinematics:
    """After what the IMU felt, less each hypothesis's errors of it, to first order. Reuses H."""
    R, H, dt = body.attitude, body.H, motion.dt
    gyro_bias, scale, bias = x[:, GYRO_BIAS], x[:, GYRO_SCALE], x[:, ACCELEROMETER_BIAS]
    middle, turned = R @ motion.halfway, motion.sums[:3]
    error = applied(middle, gyro_bias * -dt - scale * turned)  # a rotation in the map
    spin, bias_dv = skew(error), applied(middle, bias) * dt
    raw_dv, raw_dp = R @ motion.velocity, R @ motion.position
    dv = raw_dv + applied(spin, raw_dv) / 2 - bias_dv
    dp = raw_dp + applied(spin, raw_dp) / 3 - bias_dv * (dt / 2)

    H_error = np.zeros((len(x), 3, SIZE))
    H_error[:, :, GYRO_BIAS], H_error[:, :, GYRO_SCALE] = middle * -dt, middle * -turned
    H[:, POSITION] += H[:, SPEED] * dt - skew(dp) @ H[:, ANGLE] - skew(raw_dp / 3) @ H_error
    H[:, SPEED] -= skew(dv) @ H[:, ANGLE] + skew(raw_dv / 2) @ H_error
    H[:, ANGLE] += (IDENTITY + spin / 2) @ H_error
    H[:, POSITION, ACCELEROMETER_BIAS] = middle * (-dt * dt / 2)
    H[:, SPEED, ACCELEROMETER_BIAS] = middle * -dt
    diagonals(H[:, RATE, GYRO_BIAS])[:] = -1.0
    diagonals(H[:, RATE, GYRO_SCALE])[:] = -motion.latest[:3]

    R = small_rotations(error) @ R @ motion.rotation
    return Kinematics(
        body.position + (body.velocity + gravity * (dt / 2)) * dt + dp,
        R,
        body.velocity + gravity * dt + dv,
        motion.latest[:3] * (1 - scale) - gyro_bias,
        applied(R, motion.latest[3:] - bias) + gravity,
        H,
    )


def coasted(x: Array, body: Kinematics, dt: float, in_body: bool) -> Kinematics:
    """With no IMU: a steady turn about the vertical, which takes along a velocity `in_body`."""
    H, rate = body.H, x[:, TURN_RATE]
    halves = np.zeros((len(x), 4))
    halves[:, 0], halves[:, 3] = np.cos(rate * (dt / 2)), np.sin(rate * (dt / 2))
    turn, velocity = rotation_matrices(halves), body.velocity
    H[:, RATE] = transposed(body.attitude) @ skew(VERTICAL * rate[:, None]) @ H[:, ANGLE]
    H[:, RATE, TURN_RATE] = body.attitude[:, 2]
    H[:, ANGLE] = turn @ H[:, ANGLE]
    H[:, 5, TURN_RATE] = dt
    H[:, POSITION] += H[:, SPEED] * (dt / 2)
    left = np.zeros_like(velocity)
    if in_body:
        velocity = applied(turn, velocity)
        left = velocity @ skew(-VERTICAL)
        H[:, SPEED] = turn @ H[:, SPEED]
        H[:, SPEED, TURN_RATE] = left * dt
    H[:, POSITION] += H[:, SPEED] * (dt / 2)
    position = body.position + (body.velocity + velocity) * (dt / 2)
    rate = rate[:, None]
    return Kinematics(
        position, turn @ body.attitude, velocity, body.attitude[:, 2] * rate, left * rate, H
    )


def extrapolated(body: Kinematics, lead: Array) -> Kinematics:
    """A short time later, which differs by hypothesis. Reuses H."""
    lead, H = lead[:, None], body.H
    velocity = body.velocity + body.acceleration * lead
    H[:, POSITION] += H[:, SPEED] * lead[:, None]
    return body._replace(
        position=body.position + (body.velocity + velocity) * (lead / 2),
        attitude=body.attitude @ small_rotations(body.rate * lead),
        velocity=velocity,
    )


def at_point(body: Kinematics, lever: Array) -> Kinematics:
    """Of another point on the body. Reuses H."""
    R, H = body.attitude, body.H
    arm, across = R @ lever, R @ skew(-lever)
    swing = applied(across, body.rate)
    H[:, POSITION] -= skew(arm) @ H[:, ANGLE]
    H[:, SPEED] += across @ H[:, RATE] - skew(swing) @ H[:, ANGLE]
    return body._replace(position=body.position + arm, velocity=body.velocity + swing)


def widened(body: Kinematics, size: int) -> Kinematics:
    """With a column of H for each of so many states."""
    H = np.zeros((len(body.H), 12, size))
    H[:, :, :SIZE] = body.H
    return body._replace(H=H)


def body_twist(body: Kinematics) -> tuple[Array, Array]:
    """The velocity and the rates in the body's axes, and their Jacobian."""
    back, H = transposed(body.attitude), body.H[:, SPEED.start :].copy()
    H[:, :3] = back @ (body.H[:, SPEED] + skew(body.velocity) @ body.H[:, ANGLE])
    return np.concatenate([applied(back, body.velocity), body.rate], axis=1), H
