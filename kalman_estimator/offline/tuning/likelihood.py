"""How well settings foresee the span that was not fitted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.state import Verdict
from kalman_estimator.filters.arrays import Array
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.errors import rms
from kalman_estimator.offline.tuning import truth
from kalman_estimator.offline.tuning.recording import Run, measured_channels
from kalman_estimator.offline.tuning.trial import Trial, run_pass, truth_during
from kalman_estimator.offline.tuning.truth import BLOCKS

TRUTH = -1  # in place of a channel
# A Gaussian with a Cauchy tail. An outlier costs little, yet the more the narrower the
# prediction was, so settings that refuse readings gain nothing by it.
WILD_SHARE, WILD_WIDTH = 0.02, 3.0
LOST_COST = 5.0  # of a reading that found the filter without a position
DIVERGED_COST = 50.0
LARGEST_NIS = 25.0


class Residuals(NamedTuple):
    """Scalar errors of prediction. Every trial on a span gives the same ones, in the same order."""

    error: Array  # NaN where the filter predicted nothing
    variance: Array
    lost: Table  # whether that is because it had no position
    channel: Table
    block: Table


class Score(NamedTuple):
    costs: Array  # the negative log-likelihood of each block
    rate_costs: Array  # the part of that which is due to speeds and yaw rates
    size: int
    nis: dict[int, float]  # by channel; for TRUTH, the NEES
    rmse: float | None = None  # against the truth


def check(trial: Trial) -> Score:
    parts: list[Residuals] = []
    distances: list[float] = []
    planar = trial.config.model == "planar"
    for run in trial.recording.runs():
        if (end := len(run.readings)) == run.split:
            continue
        # Starting afresh shows what settings cost until online learning has made up for them.
        # The truth's frame, though, may be known only from the start.
        first, poses = 0 if trial.against_truth else run.split, truth_during(run, run.split, end)
        found = run_pass(trial, run, first, end, poses["time"])
        parts += innovations(run, found.outcomes[run.split - first :])
        if len(poses):
            parts += errors_against(poses, found.poses, planar)
            sizes = np.linalg.norm(truth.offsets(poses, found.poses, planar), axis=1)
            distances += sizes[np.isfinite(sizes)].tolist()
    residuals = Residuals(*map(np.concatenate, zip(*parts, strict=True)))
    return score(trial, residuals)._replace(rmse=rms(np.array(distances)) if distances else None)


def innovations(run: Run, outcomes: Table) -> Iterator[Residuals]:
    scored = np.flatnonzero(run.scored[run.split :])
    readings, found = run.readings[run.split :][scored], outcomes[scored]
    labels = (
        found["verdict"] == Verdict.WAITING,
        readings["channel"],
        scored * BLOCKS // len(outcomes),
    )
    yield Residuals(found["innovation"], found["variance"], *labels)
    both = np.isfinite(readings["variance"] + readings["variance_y"])
    second = found["innovation_y"], found["variance_y"], *labels
    yield Residuals(*(column[both] for column in second))


def errors_against(true_poses: Table, poses: Table, planar: bool) -> Iterator[Residuals]:
    count = len(poses)
    labels = np.isnan(poses["x"]), np.full(count, TRUTH), np.arange(count) * BLOCKS // count
    for error, variance in zip(*truth.errors(true_poses, poses, planar), strict=True):
        yield Residuals(error, variance, *labels)


def score(trial: Trial, found: Residuals) -> Score:
    # Where there is truth, it alone has the last word.
    counts = (found.channel == TRUTH) == trial.against_truth
    rates = [each.channel for each in measured_channels(Fusion(trial.config)) if each.is_rate]
    costs, squares = costs_of(found), np.minimum(standardised(found)[0] ** 2, LARGEST_NIS)
    blocks, of_rates = (
        np.bincount(found.block[mask], costs[mask], BLOCKS).astype(float)
        for mask in (counts, counts & np.isin(found.channel, rates))
    )
    nis = {
        channel: float(np.nanmean(squares[found.channel == channel]))
        for channel in np.unique(found.channel[np.isfinite(squares)]).tolist()
    }
    return Score(blocks, of_rates, int(counts.sum()), nis)


def standardised(found: Residuals) -> tuple[Array, Array]:
    """Each error in σ, and the logarithm of that σ."""
    with np.errstate(all="ignore"):
        log_sigma = np.log(found.variance) / 2
        return np.clip(found.error / np.sqrt(found.variance), -1e50, 1e50), log_sigma


def costs_of(found: Residuals) -> Array:
    sigmas, log_sigma = standardised(found)
    ordinary = (1 - WILD_SHARE) / math.sqrt(math.tau) * np.exp(-np.minimum(sigmas**2, 200) / 2)
    wild = WILD_SHARE * WILD_WIDTH / math.pi / (WILD_WIDTH**2 + sigmas**2)
    costs = log_sigma - np.log(ordinary + wild)
    missing = ~np.isfinite(costs)
    # To predict nothing must not pay: it costs what the channel's other readings do.
    for channel in np.unique(found.channel[missing]):
        own = found.channel == channel
        others = costs[own & ~missing]
        costs[own & missing] = others.mean() if len(others) else DIVERGED_COST
    return np.asarray(costs + LOST_COST * found.lost)
