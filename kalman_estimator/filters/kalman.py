"""The Kalman filter, in place, on x[hypothesis, state] and P[hypothesis, state, state]."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kalman_estimator.filters.arrays import Array, Mask, States, diagonals, symmetric, transposed

IGNORED = 1e30  # a noise variance that takes a row out of an update


class Innovation(NamedTuple):
    """How a measurement z = h(x) + v compares with each hypothesis."""

    value: Array  # z − h(x)
    H: Array
    R: Array
    HP: Array
    S: Array  # H P Hᵀ + R
    whitened: Array  # each entry given those before it, in σ
    log_sigma: Array  # of each of those

    @property
    def nis(self) -> Array:
        """The normalised innovation squared."""
        return np.asarray(np.square(self.whitened).sum(axis=1))


def predict_covariance(P: Array, F: Array, Q: Array) -> Array:
    """F P Fᵀ + Q, exactly symmetric."""
    return symmetric(F @ P @ transposed(F) + Q)


def predict(P: Array, rows: slice, F: Array, Q: Array) -> None:
    """P ← F P Fᵀ + Q, given only those rows of an F that leaves the other states alone."""
    FP = F @ P
    P[:, rows] = FP
    P[:, :, rows] = transposed(FP)
    P[:, rows, rows] = FP @ transposed(F) + Q


def predict_gauss_markov(x: Array, P: Array, kept: Array, variance: Array) -> None:
    """Each state keeps a share of its value, and tends to its stationary variance."""
    x *= kept
    P *= np.einsum("hi,hj->hij", kept, kept)
    diagonals(P)[:] += variance * (1 - kept * kept)


def innovation(P: Array, value: Array, H: Array, R: Array) -> Innovation:
    HP = H @ P
    S = HP @ transposed(H) + R
    if value.shape[1] == 1:
        sigma = np.sqrt(S[:, 0])
        return Innovation(value, H, R, HP, S, value / sigma, np.log(sigma))
    root = np.asarray(np.linalg.cholesky(S), np.float64)
    whitened = np.asarray(np.linalg.solve(root, value[:, :, None])[:, :, 0], np.float64)
    return Innovation(value, H, R, HP, S, whitened, np.log(root.diagonal(0, 1, 2)))


def update(
    P: Array, found: Innovation, weight: Array | None = None, fixed: Mask | None = None
) -> Array:
    """Updates P, and returns the correction of x. A robust `weight` divides R.

    States that are `fixed` get no gain, as in the Schmidt filter, but their variance still counts.
    P becomes (I − K H) P (I − K H)ᵀ + K R Kᵀ. Unlike the short form, this Joseph form stays
    positive when rounding spoils the gain.
    """
    R, S = found.R, found.S
    if weight is not None:
        R = R / weight[:, None, None]
        S = S + (R - found.R)
    Kt: Array = found.HP / S if S.shape[1] == 1 else np.asarray(np.linalg.solve(S, found.HP))
    if fixed is not None:
        Kt *= ~fixed[:, None]
    K = transposed(Kt)
    P -= K @ found.HP
    P -= (P @ transposed(found.H) - K @ R) @ Kt
    return np.asarray((found.value[:, None, :] @ Kt)[:, 0])


def reset(x: Array, P: Array, states: States, mean: Array | float, variance: Array | float) -> None:
    """Forgets these states: they start again, independent of all others."""
    x[:, states] = mean
    P[:, states] = 0.0
    P[:, :, states] = 0.0
    diagonals(P)[:, states] = variance
