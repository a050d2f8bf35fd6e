"""A robust update: full trust for ordinary innovations, less for large ones."""

from __future__ import annotations

import math

from kalman_estimator.maths.arrays import Array, quadratic
from kalman_estimator.maths.kalman import update
from kalman_estimator.maths.records import Lane, Setup, State

FULL_TRUST = 2.0  # σ; beyond it Huber's weight bounds a reading's pull
GATE = 5.0  # σ; beyond it a reading is an outlier


def innovation_variance(state: State, h: Array, noise: float) -> float:
    return max(quadratic(h, state.P), 0.0) + noise


def fuse(
    setup: Setup,
    state: State,
    lane: Lane,
    h: Array,
    innovation: float,
    variance: float,
    noise: float,
) -> float:
    """Updates the estimate and returns the weight that the reading got."""
    weight = 1.0
    if not setup.textbook and innovation * innovation > FULL_TRUST**2 * variance:
        weight = FULL_TRUST * math.sqrt(variance) / abs(innovation)
        noise += variance * (1 / weight - 1)
    update(state.x, state.P, h, innovation, noise)
    unexplained = noise * weight / variance
    remember(state, lane, innovation * unexplained, variance * unexplained**2, False)
    return weight


def remember(state: State, lane: Lane, residual: float, variance: float, refused: bool) -> None:
    lane.time = state.memory.time
    lane.residual, lane.residual_variance, lane.refused = residual, variance, refused
