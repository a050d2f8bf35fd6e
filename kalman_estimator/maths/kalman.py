"""The Kalman filter's two halves, shared by the robot estimator and the linear library."""

from __future__ import annotations

from kalman_estimator.maths.arrays import (
    Array,
    add_multiple,
    assign,
    dot,
    product,
    subtract_outer,
    symmetric,
)


def predict_covariance(P: Array, F: Array, Q: Array) -> Array:
    """F P Fᵀ + Q, exactly symmetric."""
    return symmetric(product(F, product(F, P).T) + Q)


def transform_first(P: Array, F: Array) -> None:
    """P ← F P Fᵀ in place, given only the first rows of an F that leaves the other states alone."""
    count, rows = len(F), product(F, P)
    assign(P[:count], rows)
    assign(P[:, :count], rows.T)
    assign(P[:count, :count], product(F, rows.T))


def update(x: Array, P: Array, h: Array, innovation: float, noise: float) -> tuple[Array, float]:
    """Fuses one scalar z = h·x + v into x and P, in place. Returns the gain and var(innovation).

    P becomes (I − k h) P (I − k h)ᵀ + k r kᵀ. Unlike the short form, this Joseph form stays
    positive when rounding spoils the gain; it is applied as two rank-one terms.
    """
    spread = product(h, P)
    variance = dot(h, spread) + noise
    gain = spread / variance
    add_multiple(x, innovation, gain)
    subtract_outer(P, spread, gain)
    rounding = product(h, P)
    add_multiple(rounding, -noise, gain)
    subtract_outer(P, gain, rounding)
    return gain, variance
