"""The smoothed path: a node for each step of the filter, and a curve through them."""

from __future__ import annotations

import numpy as np

from kalman_estimator.estimator.output import SIZE, VX, VY, YAW, YAW_RATE, X, Y
from kalman_estimator.estimator.summary import Summary
from kalman_estimator.filters.arrays import Array, Mask, diagonals
from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.offline.results.tables import Table

SIGNIFICANT = 3.0  # σ
POSE, TWIST = slice(X, YAW + 1), slice(VX, YAW_RATE + 1)
NODE = np.dtype(
    [
        ("time", np.int64),
        ("mean", np.float64, SIZE),
        ("covariance", np.float64, (SIZE, SIZE)),
        ("density", np.float64, 3),  # of the process noise, on axes that no sensor follows
        ("relocated", np.bool_),  # whether its pose was found anew, not reached from the last
    ],
    align=True,
)


def node_of(summary: Summary, relocated: bool) -> Table:
    density = np.where([bool(feeds) for feeds in summary.sensors], 0.0, summary.densities)
    fields = summary.state.time, summary.mean, summary.covariance, density, relocated
    return np.array([fields], NODE)


def pose_rates(means: Array, steers: bool) -> Array:
    """The derivatives of x, y and yaw."""
    velocity = (means[..., VX] + 1j * means[..., VY]) * np.exp(1j * means[..., YAW] * steers)
    return np.stack([velocity.real, velocity.imag, means[..., YAW_RATE]], axis=-1)


def position_and_yaw(squares: Array) -> Array:
    """Sums squares or variances of the six quantities into those two."""
    return np.stack([squares[..., X] + squares[..., Y], squares[..., YAW]], axis=-1)


def difference(mean: Array, other: Array) -> Array:
    change = mean - other
    change[..., YAW] = wrapped(change[..., YAW])
    return change


def broken(first: Table, last: Table) -> Mask:
    """Whether the pose was found anew between two nodes, or leapt further than it can drive."""
    span = (last["time"] - first["time"])[:, None] * 1e-9
    rates = np.abs(first["mean"][:, TWIST]) + np.abs(last["mean"][:, TWIST])
    variances = diagonals(first["covariance"] + last["covariance"])
    reach = position_and_yaw(np.square(rates * span) + SIGNIFICANT**2 * variances[:, POSE])
    leap = position_and_yaw(np.square(difference(last["mean"], first["mean"])))
    return np.asarray(last["relocated"] | (leap > reach).any(axis=1))


def interpolated(first: Table, last: Table, times: Table, steers: bool) -> tuple[Array, Array]:
    """The mean and covariance at each time, from the nodes before and after it.

    The pose follows a cubic Hermite spline, which is the posterior mean if the acceleration is
    white. Where no node follows, or the path is broken, it goes straight on.
    """
    elapsed = (times - first["time"])[:, None] * 1e-9
    span = (last["time"] - first["time"])[:, None] * 1e-9
    joined = (span > 0) & ~broken(first, last)[:, None]
    share = np.divide(elapsed, span, out=np.zeros_like(span), where=joined)
    change = difference(last["mean"], first["mean"])
    leaving, arriving = (pose_rates(each["mean"], steers) for each in (first, last))

    means = first["mean"] + share * change
    means[:, POSE] = first["mean"][:, POSE] + share**2 * (3 - 2 * share) * change[:, POSE]
    means[:, POSE] += elapsed * (1 - share) * ((1 - share) * leaving - share * arriving)

    covariances = first["covariance"] + share[:, None] * (last["covariance"] - first["covariance"])
    # The integral of a Brownian bridge. It is added to both axes, whichever way the body faces.
    density = np.maximum(first["density"], last["density"])
    density[:, :2] = density[:, :2].max(axis=1, keepdims=True)
    diagonals(covariances)[:, POSE] += density * np.abs(elapsed * (1 - share)) ** 3 / 3
    return means, covariances
