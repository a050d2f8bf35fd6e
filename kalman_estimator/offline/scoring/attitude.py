"""Roll, pitch and yaw as z-y-x Euler angles, for whole trajectories at a time."""

from __future__ import annotations

import math

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.sensors.channels.channel import UNMEASURED

ANGLES = ("roll", "pitch", "yaw")
TILT_COVARIANCE = ("var_roll", "cov_roll_pitch", "var_pitch")

Three = tuple[Array, Array, Array]


def angles_of(x: Array, y: Array, z: Array, w: Array) -> Three:
    """Of quaternions; NaN where one is far from unit length."""
    with np.errstate(over="ignore", invalid="ignore"):
        up = 2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z  # in the body
        roll, pitch = np.arctan2(up[1], up[2]), np.arctan2(-up[0], np.hypot(up[1], up[2]))
        yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
        valid = np.where(np.abs(np.sqrt(x * x + y * y + z * z + w * w) - 1) < 0.1, 1.0, math.nan)
        return valid * roll, valid * pitch, valid * yaw


def quaternions_of(poses: Table) -> list[Array]:
    """x, y, z and w. An angle that is not known counts as 0."""
    halves = np.nan_to_num([poses[name] for name in ANGLES]) / 2
    (cr, cp, cy), (sr, sp, sy) = np.cos(halves), np.sin(halves)
    parts = (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )
    return [part + 0.0 for part in parts]  # no −0 in a file


def in_map(poses: Table, x: Array, y: Array, z: Array) -> tuple[Table, Array]:
    """Vectors of the body as x + iy and z of the map. An unknown tilt counts as level."""
    roll, pitch = np.nan_to_num(poses["roll"]), np.nan_to_num(poses["pitch"])
    y, z = y * np.cos(roll) - z * np.sin(roll), y * np.sin(roll) + z * np.cos(roll)
    x, z = x * np.cos(pitch) + z * np.sin(pitch), z * np.cos(pitch) - x * np.sin(pitch)
    return (x + 1j * y) * (np.cos(poses["yaw"]) + 1j * np.sin(poses["yaw"])), z


def turned(xx: Array, xy: Array, yy: Array, angle: Array | float) -> Three:
    """The entries of R P Rᵀ, for a 2×2 covariance P and the rotation R by `angle`."""
    cos, sin = np.cos(angle), np.sin(angle)
    return (
        cos * cos * xx - 2 * cos * sin * xy + sin * sin * yy,
        cos * sin * (xx - yy) + (cos * cos - sin * sin) * xy,
        sin * sin * xx + 2 * cos * sin * xy + cos * cos * yy,
    )


def tilt_covariance(xx: Array, xy: Array, yy: Array, pitch: Array, yaw: Array) -> dict[str, Array]:
    """From that of a small rotation about the map's x and y, which is how ROS gives it.

    Its part across the heading is the pitch's error, and that along it is cos(pitch) × the roll's.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        along, both, across = turned(xx, xy, yy, -yaw)
        entries = along / np.cos(pitch) ** 2, both / np.cos(pitch), across
    return dict(zip(TILT_COVARIANCE, still_unmeasured(entries, xx, yy), strict=True))


def rotation_covariance(poses: Table) -> Array:
    """The inverse of `tilt_covariance`."""
    (roll, both, pitch), level = (poses[name] for name in TILT_COVARIANCE), np.cos(poses["pitch"])
    return still_unmeasured(turned(roll * level**2, both * level, pitch, poses["yaw"]), roll, pitch)


def still_unmeasured(entries: Three, first: Array, second: Array) -> Array:
    """Keeps the marker exact where either of the two variances had it."""
    marked = np.maximum(first, second) >= UNMEASURED
    return np.where(marked, [[UNMEASURED], [0.0], [UNMEASURED]], entries)
