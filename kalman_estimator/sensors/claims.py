"""The noise that a message claims, made safe to use."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kalman_estimator.sensors.channels.channel import UNMEASURED

NO_CLAIM = (0.0,) * 6
ABSENT_FIELD = -1.0  # as an Imu covariance's first element


class Covariances:
    """Reads the diagonals of one field's covariance matrices. Drivers mostly repeat one."""

    def __init__(self) -> None:
        self._raw = b""
        self._diagonal: Sequence[float] = ()

    def diagonal(self, flat: Any) -> Sequence[float]:
        """A matrix that is not symmetric claims nothing, except for what it marks as absent."""
        raw = flat.tobytes()
        if raw != self._raw:
            size = math.isqrt(len(flat))
            matrix = flat.reshape(size, size)
            diagonal = matrix.diagonal().tolist()
            if raw != matrix.T.tobytes() and not nearly_symmetric(matrix):
                diagonal = [each if is_mark(each) else -math.inf for each in diagonal]
            self._raw, self._diagonal = raw, diagonal
        return self._diagonal


def is_mark(variance: float) -> bool:
    return variance >= UNMEASURED or variance == ABSENT_FIELD or math.isnan(variance)


def nearly_symmetric(matrix: Any) -> bool:
    with np.errstate(all="ignore"):
        sigmas = np.sqrt(np.abs(matrix.diagonal()))
        return bool((np.abs(matrix - matrix.T) <= 1e-4 * np.outer(sigmas, sigmas)).all())


def describe(claimed: float) -> str:
    if claimed == -math.inf:
        return "a covariance that is not symmetric"
    return "no covariance" if claimed == 0 else f"a variance of {claimed:.3g}"
