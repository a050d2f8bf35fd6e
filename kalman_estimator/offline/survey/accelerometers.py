"""Names an accelerometer that does not give the specific force in m/s², as REP-145 asks."""

from __future__ import annotations

import numpy as np

from kalman_estimator.models.preintegration import GRAVITY
from kalman_estimator.offline.survey.series import Series
from kalman_estimator.offline.survey.signals import FEWEST, shared

TOLERANCE = 0.15  # of gravity, for a poor calibration
WRONG_SIGN = "has an accelerometer with the wrong sign: at rest, it must read +9.8 m/s² upward"


def accelerometer_fault(series: Series) -> str:
    """By the size of what it reads, which is nearly all gravity. Empty if it is sound or absent."""
    (sizes,) = shared(series["force"])
    if len(sizes) < max(FEWEST, len(series) / 2):
        return ""
    least, low, usual, high = np.quantile(sizes, [0.05, 0.25, 0.5, 0.75]).tolist()
    # Hard flight adds to it most of the time.
    if least < (1 + TOLERANCE) * GRAVITY and usual > (1 - TOLERANCE) * GRAVITY:
        return ""
    if abs(usual - 1) < TOLERANCE and high - low < 2 * TOLERANCE:
        return "gives its acceleration in g, and not in m/s²"
    if usual < GRAVITY / 2:
        return "gives its acceleration without gravity"
    return f"reads {usual:.3g} for gravity, and not 9.8 m/s²"
