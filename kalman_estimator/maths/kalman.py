"""The Kalman filter's two halves, shared by the robot estimator and the linear library."""

from __future__ import annotations

import numpy as np

from kalman_estimator.maths.arrays import Array as Array
from kalman_estimator.maths.arrays import product, subtract_outer


def predict_covariance(P: Array, F: Array, Q: Array) -> Array:
    """F P Fᵀ + Q, exactly symmetric."""
    return symmetric(product(F, product(F, P).T) + Q)


def update(x: Array, P: Array, h: Array, innovation: float, noise: float) -> tuple[Array, float]:
    """Fuses one scalar z = h·x + v into x and P, in place. Returns the gain and var(innovation).

    P becomes (I − k h) P (I − k h)ᵀ + k r kᵀ. Unlike the short form, this Joseph form stays
    positive when rounding spoils the gain; it is applied as two rank-one terms.
    """
    spread = product(h, P)
    variance = np.dot(h, spread) + noise
    gain = spread / variance
    x += gain * innovation
    subtract_outer(P, spread, gain)
    subtract_outer(P, gain, product(h, P) - noise * gain)
    return gain, variance


def symmetric(P: Array) -> Array:
    return 0.5 * (P + P.T)
