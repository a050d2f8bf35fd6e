"""The smoothed path: a node for each step of the filter, and a curve through them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kalman_estimator.estimator.inertial.output import moved_on
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.summary import Summary
from kalman_estimator.filters.arrays import Array, Mask, diagonals
from kalman_estimator.models.model import FORWARD, TURN
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.smoothing.kinematics import Kinematics

SIGNIFICANT = 3.0  # σ
SPACING = 100_000_000  # ns between nodes at most, so that the curve follows a body that wobbles


def node_type(kinematics: Kinematics) -> np.dtype[Any]:
    size = kinematics.size
    return np.dtype(
        [
            ("time", np.int64),
            ("mean", np.float64, size),
            ("covariance", np.float64, (size, size)),
            ("density", np.float64, size // 2),  # of the twist's changes that no node shows
            ("relocated", np.bool_),  # whether its pose was found anew, not reached from the last
        ],
        align=True,
    )


def nodes_of(setup: Setup, summary: Summary, until: int, relocated: bool) -> list[tuple[Any, ...]]:
    """A step's own node, and any that an IMU gives before the next step. Last first."""
    state, spatial = summary.state, summary.spatial
    if spatial is None or setup.imu is None:
        density = np.where([bool(feeds) for feeds in summary.sensors], 0.0, summary.densities)
        return [(state.time, summary.mean, summary.covariance, density, relocated)]

    is_felt = state.aligned and setup.imu.covers(state.time, until)
    measured = [is_felt and FORWARD in setup.references, is_felt]
    density = np.repeat(np.where(measured, 0.0, setup.model.densities[[FORWARD, TURN]]), 3)
    span = until - state.time
    count = math.ceil(span / SPACING) if is_felt else 1
    times = (state.time + span * index // count for index in range(count - 1, 0, -1))
    return [
        *((time, *moved_on(setup, state, spatial, time)[1:], density, False) for time in times),
        (state.time, spatial.mean, spatial.covariance, density, relocated),
    ]


def broken(kinematics: Kinematics, first: Table, last: Table) -> Mask:
    """Whether the pose was found anew between two nodes, or leapt further than it can drive."""
    span = (last["time"] - first["time"])[:, None] * 1e-9
    rates = np.abs(first["mean"][:, kinematics.twist]) + np.abs(last["mean"][:, kinematics.twist])
    variances = diagonals(first["covariance"] + last["covariance"])[:, kinematics.pose]
    reach = kinematics.linear_and_angular(np.square(rates * span) + SIGNIFICANT**2 * variances)
    leap = kinematics.linear_and_angular(np.square(kinematics.minus(last["mean"], first["mean"])))
    return np.asarray(last["relocated"] | (leap > reach).any(axis=1))


def interpolated(
    kinematics: Kinematics, first: Table, last: Table, times: Table
) -> tuple[Array, Array]:
    """The mean and covariance at each time, from the nodes before and after it.

    The pose follows a cubic Hermite spline, which is the posterior mean if the acceleration is
    white. Where no node follows, or the path is broken, it goes straight on.
    """
    pose = kinematics.pose
    elapsed = (times - first["time"])[:, None] * 1e-9
    span = (last["time"] - first["time"])[:, None] * 1e-9
    joined = (span > 0) & ~broken(kinematics, first, last)[:, None]
    share = np.divide(elapsed, span, out=np.zeros_like(span), where=joined)
    change = kinematics.minus(last["mean"], first["mean"])
    leaving, arriving = (kinematics.pose_rates(each["mean"]) for each in (first, last))

    step = share * change
    step[:, pose] = share**2 * (3 - 2 * share) * change[:, pose]
    step[:, pose] += elapsed * (1 - share) * ((1 - share) * leaving - share * arriving)

    covariances = first["covariance"] + share[:, None] * (last["covariance"] - first["covariance"])
    # The integral of a Brownian bridge. It is added to each axis, whichever way the body faces.
    density = np.maximum(first["density"], last["density"])
    for part in (kinematics.place, kinematics.angles):
        density[:, part] = density[:, part].max(axis=1, keepdims=True)
    diagonals(covariances)[:, pose] += density * np.abs(elapsed * (1 - share)) ** 3 / 3
    return kinematics.plus(first["mean"], step), covariances
