"""The noise that a message reports, made safe to use."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.sensors.channels.channel import UNMEASURED

NO_COVARIANCE = (0.0,) * 6
ABSENT_FIELD = -1.0  # as an Imu covariance's first element
LEAST_EIGENVALUE = 1e-6  # of a correlation matrix


class Covariances:
    """Reads the diagonals of one field's covariance matrices. Drivers mostly repeat one."""

    def __init__(self) -> None:
        self._raw = b""
        self._diagonal: Sequence[float] = ()

    def diagonal(self, flat: Any) -> Sequence[float]:
        """A matrix that is not symmetric reports nothing, except for what it marks as absent."""
        raw = flat.tobytes()
        if raw != self._raw:
            size = math.isqrt(len(flat))
            matrix = flat.reshape(size, size)
            diagonal = matrix.diagonal().tolist()
            if raw != matrix.T.tobytes() and is_lopsided(matrix):
                diagonal = [each if is_mark(each) else -math.inf for each in diagonal]
            self._raw, self._diagonal = raw, diagonal
        return self._diagonal


def is_mark(variance: float) -> bool:
    return variance >= UNMEASURED or variance == ABSENT_FIELD


def is_lopsided(matrix: Any) -> bool:
    """A NaN says nothing about the other entries."""
    with np.errstate(all="ignore"):
        sigmas = np.nan_to_num(np.sqrt(np.abs(matrix.diagonal())), nan=math.inf)
        return bool((np.abs(matrix - matrix.T) > 1e-4 * np.outer(sigmas, sigmas)).any())


def correlations(flat: Any, axes: Sequence[int], believed: Sequence[bool]) -> Array:
    """The correlation matrix of these axes. One that would make it impossible is left out."""
    found, size = np.eye(len(axes)), math.isqrt(len(flat))
    for row in range(1, len(axes)):
        for column in range(row):
            i, j = axes[row], axes[column]
            if believed[row] and believed[column] and (cross := flat.item(i * size + j)):
                scale = math.sqrt(flat.item(i * size + i) * flat.item(j * size + j))
                found[row, column] = found[column, row] = cross / scale
        if found[row, :row].any() and not is_positive(found):
            found[row, :row] = found[:row, row] = 0.0
    return found


def is_positive(matrix: Array) -> bool:
    return bool((np.abs(matrix) <= 1).all() and np.linalg.eigvalsh(matrix)[0] > LEAST_EIGENVALUE)


def turned(variances: Sequence[float], correlation: Array, turn: Array) -> Array:
    """The covariance T R Tᵀ. The variance of an axis that is not measured is infinite."""
    root = turn * np.sqrt(np.minimum(variances, UNMEASURED))
    covariance = root @ correlation @ root.T
    covariance = (covariance + covariance.T) / 2
    if math.inf in variances:
        for axis in np.flatnonzero(covariance.diagonal() > 0.99 * UNMEASURED).tolist():
            leave_out(covariance, axis)
    return np.asarray(covariance)


def leave_out(covariance: Array, axis: int) -> None:
    covariance[axis] = covariance[:, axis] = 0.0
    covariance[axis, axis] = math.inf


def with_vertical(covariance: Sequence[float], variance: float) -> tuple[float, ...]:
    """Makes a flat 2×2 covariance 3×3."""
    xx, xy, yx, yy = covariance
    return xx, xy, 0.0, yx, yy, 0.0, 0.0, 0.0, variance


def describe(reported: float) -> str:
    if reported == -math.inf:
        return "a covariance that is not symmetric"
    return "no covariance" if reported == 0 else f"a variance of {reported:.3g}"
