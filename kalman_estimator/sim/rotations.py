"""Rotations over whole arrays of samples. Angles are roll, pitch and yaw about fixed axes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from kalman_estimator.wire.messages import Array


def matrices(angles: ArrayLike) -> Array:
    """(..., 3) angles as (..., 3, 3) rotations."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles).T, np.sin(angles).T
    columns = [
        [cy * cp, sy * cp, -sp],
        [cy * sp * sr - sy * cr, sy * sp * sr + cy * cr, cp * sr],
        [cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr],
    ]
    return np.array(columns).T


def angles_of(rotations: Array) -> Array:
    """The inverse of `matrices`."""
    r = rotations.reshape(-1, 3, 3)
    yaw = np.arctan2(r[:, 1, 0], r[:, 0, 0])
    c, s = np.cos(yaw), np.sin(yaw)
    pitch = np.arctan2(-r[:, 2, 0], c * r[:, 0, 0] + s * r[:, 1, 0])
    # Roll is found given the yaw, so that the three stay consistent at a pitch of ±90°.
    roll = np.arctan2(s * r[:, 0, 2] - c * r[:, 1, 2], c * r[:, 1, 1] - s * r[:, 0, 1])
    return np.column_stack([roll, pitch, yaw])


def quaternions(angles: ArrayLike) -> Array:
    """(..., 3) angles as (..., 4) quaternions x, y, z, w."""
    half = np.asarray(angles) / 2
    (cr, cp, cy), (sr, sp, sy) = np.cos(half).T, np.sin(half).T
    parts = [
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    ]
    return np.array(parts).T


def as_reported(angles: Array, yaw_error: float, convention: str) -> Array:
    """North-east-down angles are those of a body whose axes are forward, right and down."""
    roll, pitch, yaw = angles.T
    if convention == "ned":
        return np.column_stack([roll, -pitch, np.pi / 2 - yaw - yaw_error])
    return np.column_stack([roll, pitch, yaw + yaw_error])


def into_frame(rotations: Array, vectors: ArrayLike) -> Array:
    """The vectors on the axes of the rotated frames."""
    turned: Array = np.einsum("...ij,...i->...j", rotations, np.asarray(vectors))
    return turned
