"""What the truth shows of an estimate at the same times: its errors, and how late it is."""

from __future__ import annotations

import math

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.tuning.parameters import Estimate

BLOCKS = 12  # parts of a span, whose disagreement shows how far its evidence can be trusted
STRIDE = 2_000_000_000  # ns over which the velocity changes, but a slow error hardly does
UNKNOWN_LAG = Estimate(0.0, 1e3)


def errors(truth: Table, poses: Table, planar: bool) -> tuple[Array, Array]:
    """The errors and their variances, a row per axis: x, then y given x, which are independent."""
    x, y = truth["x"] - poses["x"], truth["y"] - poses["y"]
    if not planar:
        return x[None], poses["var_x"][None]
    slope = poses["cov_xy"] / np.maximum(poses["var_x"], 1e-300)
    variance_y = poses["var_y"] - slope * poses["cov_xy"]
    return np.array([x, y - slope * x]), np.array([poses["var_x"], variance_y])


def offsets(truth: Table, poses: Table, planar: bool) -> Array:
    return np.column_stack([truth[axis] - poses[axis] for axis in "xy"[: 1 + planar]])


def nees(truth: Table, poses: Table, planar: bool) -> float | None:
    error, variance = errors(truth, poses, planar)
    known = variance > 0
    return float(np.mean(error[known] ** 2 / variance[known])) if known.any() else None


def lag(truth: Table, poses: Table, planar: bool) -> Estimate:
    """Least squares of Δerror = lag × Δvelocity. Taking changes cancels a source's bias."""
    if len(truth) < 2 * BLOCKS:
        return UNKNOWN_LAG
    times = truth["time"]
    place = np.column_stack([truth[axis] for axis in "xy"[: 1 + planar]])
    velocity = np.gradient(place, (times - times[0]) / 1e9, axis=0)
    later = np.minimum(np.searchsorted(times, times + STRIDE), len(times) - 1)
    error = offsets(truth, poses, planar)
    cause, effect = velocity[later] - velocity, error[later] - error
    known = np.isfinite(cause + effect).all(axis=1)
    cause, effect = cause[known], effect[known]
    if (information := np.square(cause).sum()) < 1e-6:
        return UNKNOWN_LAG
    value = float((cause * effect).sum() / information)
    block = np.arange(len(cause)) * BLOCKS // len(cause)
    votes = np.bincount(block, (cause * (effect - value * cause)).sum(axis=1))
    return Estimate(value, math.sqrt(votes @ votes) / information)
