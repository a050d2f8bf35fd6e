"""The cost of a trial: the negative log-likelihood of its surprises, and its derivatives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.maths.arrays import Array
from kalman_estimator.offline.scoring import rms
from kalman_estimator.offline.tuning.trial import BLOCKS, TRUTH, Surprises, Trial, run_trial

# A Gaussian with a Cauchy tail. An outlier costs little, yet the more the narrower the
# prediction was, so settings that refuse readings gain nothing by it.
WILD_SHARE, WILD_WIDTH = 0.02, 3.0
LOST_COST = 5.0  # of a reading that found the filter without a position
DIVERGED_COST = 50.0
NUDGE = 0.02  # of a logarithm, for derivatives
STEEPEST = 5.0  # beyond it a nudge has tipped a decision, such as a gate's, and shows no slope


class Slopes(NamedTuple):
    gradients: Array  # of each block's cost
    information: Array  # Fisher's, which stands in for the Hessian


class Marks(NamedTuple):
    """How well settings foresee a span."""

    costs: Array  # of each block
    size: int
    nis: dict[int, float]  # by channel, each capped at 5σ; for TRUTH, the NEES
    rmse: float | None = None  # against the truth


def standardised(found: Surprises) -> tuple[Array, Array]:
    """Each error in σ, and the logarithm of that σ."""
    with np.errstate(all="ignore"):
        log_sigma = np.log(found.variance) / 2
        return np.clip(found.error / np.sqrt(found.variance), -1e50, 1e50), log_sigma


def densities(sigmas: Array) -> tuple[Array, Array]:
    ordinary = (1 - WILD_SHARE) / math.sqrt(math.tau) * np.exp(-np.minimum(sigmas**2, 200) / 2)
    return ordinary, WILD_SHARE * WILD_WIDTH / math.pi / (WILD_WIDTH**2 + sigmas**2)


def costs_of(found: Surprises) -> Array:
    sigmas, log_sigma = standardised(found)
    costs = log_sigma - np.log(np.add(*densities(sigmas)))
    missing = ~np.isfinite(costs)
    # To predict nothing, as for parked wheels, must not pay: it costs what the others do.
    for channel in np.unique(found.channel[missing]):
        own = found.channel == channel
        others = costs[own & ~missing]
        costs[own & missing] = others.mean() if len(others) else DIVERGED_COST
    return np.asarray(costs + LOST_COST * found.lost)


def mark(trial: Trial) -> Marks:
    found = run_trial(trial)
    # Where there is truth, it alone has the last word.
    counts = found.channel == TRUTH if trial.checks and trial.against_truth else slice(None)
    costs = costs_of(found)[counts]
    nis = {}
    if trial.checks:
        squares = standardised(found)[0] ** 2
        for channel in np.unique(found.channel[np.isfinite(squares)]).tolist():
            nis[channel] = float(np.nanmean(np.minimum(squares[found.channel == channel], 25)))
    rmse = rms(found.distances) if len(found.distances) else None
    return Marks(
        np.bincount(found.block[counts], costs, BLOCKS).astype(float), len(costs), nis, rmse
    )


def slopes(work: tuple[Trial, Sequence[Config]]) -> Slopes:
    """Takes a trial, and its settings with each value in turn raised by NUDGE."""
    trial, nudged = work
    found = run_trial(trial)
    sigmas, log_sigma = standardised(found)
    shifts, growths = np.empty((2, len(nudged), len(sigmas)), np.float32)
    for index, config in enumerate(nudged):
        other = run_trial(trial._replace(config=config))
        with np.errstate(all="ignore"):
            shift = (other.error - found.error) / np.sqrt(found.variance) / NUDGE
            growth = (standardised(other)[1] - log_sigma) / NUDGE
        smooth = (np.abs(shift) < STEEPEST) & (np.abs(growth) < STEEPEST)
        shifts[index], growths[index] = np.where(smooth, shift, 0), np.where(smooth, growth, 0)

    sigmas = np.nan_to_num(sigmas)
    ordinary, wild = densities(sigmas)
    pull = sigmas * (ordinary + 2 * wild / (WILD_WIDTH**2 + sigmas**2)) / (ordinary + wild)
    gradients = [
        np.bincount(found.block, pull * shift + (1 - pull * sigmas) * growth, BLOCKS)
        for shift, growth in zip(shifts, growths, strict=True)
    ]
    information = np.einsum("ik,jk", shifts, shifts, dtype=float)
    information += 2 * np.einsum("ik,jk", growths, growths, dtype=float)
    return Slopes(np.transpose(gradients), information)
