"""An IMU's readings, integrated once for all hypotheses (IMU preintegration).

They are integrated as they come, with no bias and no gravity, in a frame that they alone define.
The motion between any two times is then a difference. It works on plain floats, as IMUs are fast.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.rotations import rotation_matrices

GRAVITY, EARTH_RADIUS = 9.80665, 6.371e6  # m/s² and m
# An integral is a flat tuple of these, and then the acceleration at its end.
ATTITUDE, VELOCITY, POSITION = slice(0, 4), slice(4, 7), slice(7, 10)
SUMS = slice(10, 16)  # the plain integral of each of the six axes
VARIANCES = slice(16, 22)  # that white noise has given those
Integral = tuple[float, ...]
NOTHING: Integral = (1.0, *[0.0] * 24)


class Preintegrated(NamedTuple):
    """The motion through an interval, which may run backwards, in the body's axes at its start."""

    dt: float
    rotation: Array
    halfway: Array  # the rotation to its middle
    velocity: Array  # the change that the specific force makes
    position: Array
    sums: Array  # of the three rates and the three specific forces
    variances: Array  # of those
    latest: Array  # their means about its end,
    latest_variances: Array  # and the variances of these


def advanced(
    before: Integral,
    first: Sequence[float],
    last: Sequence[float],
    variances: Sequence[float],
    dt: float,
) -> Integral:
    """From one reading of six axes to the next, by the trapezoidal rule."""
    w, x, y, z, vx, vy, vz, px, py, pz, s0, s1, s2, s3, s4, s5 = before[:16]
    n0, n1, n2, n3, n4, n5, ax, ay, az = before[16:]
    half, square = dt / 2, dt * dt
    i, j, k = (first[0] + last[0]) * half, (first[1] + last[1]) * half, (first[2] + last[2]) * half
    angle = math.hypot(i, j, k)
    c, s = math.cos(angle / 2), math.sin(angle / 2) / angle if angle else 0.0
    a, b, d = i * s, j * s, k * s
    w, x, y, z = (
        w * c - x * a - y * b - z * d,
        w * a + x * c + y * d - z * b,
        w * b - x * d + y * c + z * a,
        w * d + x * b - y * a + z * c,
    )
    fx, fy, fz = last[3:]
    tx, ty, tz = 2 * (y * fz - z * fy), 2 * (z * fx - x * fz), 2 * (x * fy - y * fx)
    bx, by = fx + w * tx + y * tz - z * ty, fy + w * ty + z * tx - x * tz
    bz = fz + w * tz + x * ty - y * tx
    return (
        *(w, x, y, z),
        *(vx + (ax + bx) * half, vy + (ay + by) * half, vz + (az + bz) * half),
        px + vx * dt + (2 * ax + bx) * square / 6,
        py + vy * dt + (2 * ay + by) * square / 6,
        pz + vz * dt + (2 * az + bz) * square / 6,
        *(s0 + i, s1 + j, s2 + k),
        *(s3 + (first[3] + fx) * half, s4 + (first[4] + fy) * half, s5 + (first[5] + fz) * half),
        *(n0 + variances[0] * square, n1 + variances[1] * square, n2 + variances[2] * square),
        *(n3 + variances[3] * square, n4 + variances[4] * square, n5 + variances[5] * square),
        *(bx, by, bz),
    )


def rebased(integral: Integral, origin: Integral, dt: float) -> Integral:
    """As if it had begun at rest at `origin`, dt earlier. Gravity makes it grow without end."""
    own, base = np.array(integral), np.array(origin)
    own[VELOCITY.start : VARIANCES.stop] -= base[VELOCITY.start : VARIANCES.stop]
    own[POSITION] -= base[VELOCITY] * dt
    own[ATTITUDE] /= np.linalg.norm(own[ATTITUDE])
    return tuple(own.tolist())


def between(start: Integral, end: Integral, dt: float, means: Array) -> Preintegrated:
    """`means` are those of the six axes about its end, and then their variances."""
    both = np.array((start, end, end))
    both[2, ATTITUDE] += both[0, ATTITUDE]
    turns = rotation_matrices(both[:, ATTITUDE])
    change = both[1] - both[0]
    rotation, halfway = turns[0].T @ turns[1:]
    change[POSITION] -= both[0, VELOCITY] * dt
    velocity, position = change[VELOCITY.start : POSITION.stop].reshape(2, 3).dot(turns[0])
    variances = np.abs(change[VARIANCES])
    return Preintegrated(
        dt, rotation, halfway, velocity, position, change[SUMS], variances, means[:6], means[6:]
    )
