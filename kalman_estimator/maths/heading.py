"""Finding the heading from motion alone.

The true heading is YAW turned by an unknown rotation. Its cosine and sine enter the motion
linearly, so as two states they need no first guess and the covariance is honest from the start.
Once they pin down an angle, it is folded into YAW.
"""

from __future__ import annotations

import math

import numpy as np

from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.covariance import restart
from kalman_estimator.maths.kalman import transform_first, update
from kalman_estimator.maths.records import COS, MOTION_STATES, SIN, YAW, State

FOUND_SIGMA = 0.15  # rad: small enough to linearise about
LOST_SIGMA = 0.7
UNKNOWN_YAW_VARIANCE = math.pi**2 / 3  # of an angle that could be anything


def direction(x: Array | list[float], yaw: float) -> tuple[float, float]:
    """The body's x axis in the map. While the heading is unsure it is shorter than 1."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return x[COS] * cos - x[SIN] * sin, x[SIN] * cos + x[COS] * sin


def wrap(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


def set_heading(state: State, yaw: float, variance: float) -> None:
    restart(state, YAW, yaw, variance)
    restart(state, COS, 1.0, 0.0)
    restart(state, SIN, 0.0, 0.0)
    state.memory.heading_known, state.memory.holds_yaw = True, False


def forget_heading(state: State) -> None:
    restart(state, YAW, state.x[YAW], 0.0)
    restart(state, COS, 0.0, 0.5)
    restart(state, SIN, 0.0, 0.5)
    state.memory.heading_known = False


def rotation_variances(state: State) -> tuple[float, float, float]:
    """The length of (COS, SIN), and its variance along and across itself."""
    cos, sin, P = state.x[COS], state.x[SIN], state.P
    length = math.hypot(cos, sin)
    total = P[COS, COS] + P[SIN, SIN]
    if length < 1e-9:
        return 0.0, total / 2, total / 2
    along = (cos * cos * P[COS, COS] + 2 * cos * sin * P[COS, SIN] + sin * sin * P[SIN, SIN]) / (
        length * length
    )
    return length, max(along, 0.0), max(total - along, 0.0)


def settle_heading(state: State) -> None:
    """Ends the search if the rotation is by now a well-known unit vector."""
    length, along, across = rotation_variances(state)
    if across >= (FOUND_SIGMA * length) ** 2 or abs(length - 1) > 3 * math.sqrt(along) + 0.2:
        return
    x = state.x
    h = np.zeros(len(x))
    h[COS], h[SIN] = x[COS] / length, x[SIN] / length
    update(x, state.P, h, 1 - length, across * across / 2 + 1e-12)

    F = np.eye(MOTION_STATES, len(x))
    squared = max(x[COS] ** 2 + x[SIN] ** 2, 1e-6)
    F[YAW, COS], F[YAW, SIN] = -x[SIN] / squared, x[COS] / squared
    F[COS, COS] = F[SIN, SIN] = 0.0
    transform_first(state.P, F)
    x[YAW] += math.atan2(x[SIN], x[COS])
    x[COS], x[SIN] = 1.0, 0.0
    state.memory.heading_known, state.memory.holds_yaw = True, False
