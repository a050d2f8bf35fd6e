"""Fuses a vector of measurements as independent scalars, with the estimator's own update."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kalman_estimator.errors import InputError
from kalman_estimator.filters import kalman
from kalman_estimator.filters.arrays import Array, symmetric

ROUNDING = 1e-14  # a variance that falls to this share of what it was is zero
AGREEMENT = 1e-7  # √ROUNDING: how closely two exact values must match


@dataclass(frozen=True)
class Update:
    """What one update saw and did."""

    innovation: Array  # z − H x, NaN where z is missing
    covariance: Array  # of the innovation: S = H P Hᵀ + R
    gain: Array  # K, with a zero column where z is missing
    nis: float  # normalised innovation squared, of the entries present
    log_likelihood: float  # of the entries present


def fuse(x: Array, P: Array, z: Array, H: Array, R: Array) -> tuple[Array, Array, Update]:
    """The state and covariance after z, whose NaN entries are missing."""
    innovation = z - H @ x
    present = ~np.isnan(z)
    known_innovation = np.where(present, innovation, 0.0)
    S = kalman.predict_covariance(P, H, R)

    new_x, new_P = x.copy(), P.copy()
    K = np.zeros(H.T.shape)
    nis = log_likelihood = 0.0
    for mix, noise in decorrelate(R, present):
        h = mix @ H
        unexplained = mix - h @ K  # what the scalars before this one left of the innovation
        surprise = float(unexplained @ known_innovation)
        if noise == 0:
            sigma = abs(mix) @ abs(H) @ np.sqrt(abs(P.diagonal()))
            if h @ new_P @ h <= ROUNDING * sigma**2:
                _check_agreement(surprise, float(sigma + abs(mix) @ abs(H) @ abs(new_x)))
                continue
        if (variance := h @ new_P @ h + noise) <= 0:
            raise InputError("Rounding has ruined P, which is too large beside R. Reduce P0.")
        found = kalman.innovation(
            new_P[None], np.ones((1, 1)), h[None, None], np.full((1, 1, 1), noise)
        )
        gain = kalman.update(new_P[None], found)[0]  # the correction for an innovation of 1
        new_x += surprise * gain
        K += np.outer(gain, unexplained)
        squared = surprise * surprise / float(variance)
        nis += squared
        log_likelihood -= 0.5 * (squared + math.log(2 * math.pi * variance))
    return new_x, symmetric(new_P), Update(innovation, S, K, nis, log_likelihood)


def decorrelate(R: Array, present: NDArray[np.bool_]) -> list[tuple[Array, float]]:
    """Mixes of the present measurements whose noises are independent, each with its variance.

    This is a pivoted LDLᵀ factorisation. It takes a singular R, leaves a diagonal one as it is,
    and has determinant ±1, so the mixes have the same likelihood as the measurements.
    """
    mixes, left = np.eye(len(R)), R.copy()
    pending = np.flatnonzero(present).tolist()
    independent = []
    while pending:
        pivot = max(pending, key=lambda i: left[i, i] / (R[i, i] or 1.0))
        pending.remove(pivot)
        noise = float(left[pivot, pivot]) if left[pivot, pivot] > ROUNDING * R[pivot, pivot] else 0
        independent.append((mixes[pivot].copy(), noise))
        if noise and pending:
            shared = left[:, [pivot]] / noise
            mixes -= shared * mixes[pivot]
            left -= shared * left[pivot]
    return independent


def _check_agreement(difference: float, size: float) -> None:
    if abs(difference) > AGREEMENT * size:
        raise InputError(
            f"z is off by {abs(difference):.6g} where R and P both claim to be exact. "
            "Give R or Q some noise."
        )
