"""Rotations in three dimensions, of many hypotheses at once. Quaternions are w, x, y, z."""

from __future__ import annotations

import numpy as np

from kalman_estimator.filters.arrays import Array

IDENTITY = np.eye(3)
_CROSS = np.cross(IDENTITY[:, None], IDENTITY).transpose(0, 2, 1)  # [e]× of each axis


def _quaternion_products() -> Array:
    """What each qᵢ qⱼ adds to R = (w² − v·v) I + 2 v vᵀ + 2 w [v]×, and to |q|²."""
    terms = np.zeros((4, 4, 3, 3))
    terms[0, 0], terms[0, 1:] = IDENTITY, 2 * _CROSS
    for i in range(3):
        terms[i + 1, i + 1] -= IDENTITY
        for j in range(3):
            terms[i + 1, j + 1, i, j] += 2.0
    return np.column_stack([terms.reshape(16, 9), np.eye(4).ravel()])


_PRODUCTS, _CROSS_ROWS = _quaternion_products(), _CROSS.reshape(3, 9)


def skew(vectors: Array) -> Array:
    """[v]×, the matrix of the cross product with v."""
    return vectors.dot(_CROSS_ROWS).reshape(*vectors.shape, 3)  # type: ignore[no-any-return]


def applied(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def rotation_matrices(quaternions: Array) -> Array:
    """Whatever the quaternions' length."""
    sums = (quaternions[:, :, None] * quaternions[:, None]).reshape(-1, 16).dot(_PRODUCTS)
    return np.asarray(sums[:, :9] / sums[:, 9:]).reshape(-1, 3, 3)


def small_rotations(angles: Array) -> Array:
    """By the Cayley transform, which is the exponential to second order."""
    quaternions = np.full((len(angles), 4), 2.0)
    quaternions[:, 1:] = angles
    return rotation_matrices(quaternions)


def euler_angles(R: Array) -> Array:
    """Roll, pitch and yaw, as ROS has them."""
    sines, cosines = R[:, [2, 2, 1], [1, 0, 0]], R[:, [2, 0, 0], [2, 0, 0]]
    sines[:, 1], cosines[:, 1] = -sines[:, 1], np.hypot(sines[:, 2], cosines[:, 2])
    return np.asarray(np.arctan2(sines, cosines))
