"""Carries back two things that the smoother's gain cannot: a reversal, and a start made again."""

from __future__ import annotations

import math
from bisect import bisect_right

import numpy as np

from kalman_estimator.estimator.output import SIZE, VX, VY, YAW, YAW_RATE, X, Y
from kalman_estimator.filters.arrays import Array, Mask, diagonals
from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.filters.kalman import predict_covariance
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.smoothing.nodes import (
    POSE,
    SIGNIFICANT,
    TWIST,
    broken,
    difference,
    pose_rates,
    position_and_yaw,
)

YOUNG = 20_000_000_000  # ns after the first position or range, for which a start is in doubt
PROBATION = 120_000_000_000  # ns until which a new start has to hold
HALF_TURN = 0.98 * math.pi  # rad
PLACE = slice(X, Y + 1)


def mend_reversals(nodes: Table) -> None:
    """Without wheels, the filter may find that it has had back and front confused all along."""
    yaw, rate = nodes["mean"][:, YAW], nodes["mean"][:, YAW_RATE]
    leaps = wrapped(np.diff(yaw) - rate[1:] * np.diff(nodes["time"]) * 1e-9)
    signs = np.where(np.isin(range(SIZE), (VX, VY)), -1.0, 1.0)
    for index in np.flatnonzero((np.abs(leaps) > HALF_TURN) & ~nodes["relocated"][1:]) + 1:
        before = nodes[np.flatnonzero(nodes["relocated"][:index]).max(initial=0) : index]
        before["mean"] *= signs
        before["mean"][:, YAW] += math.pi
        before["covariance"] *= np.outer(signs, signs)


def mend_false_start(nodes: Table, first_heard: int, steers: bool) -> None:
    """Reckons back from a relocation that overturns the start, as after a wild first fix.

    A relocation forgets the pose, so the smoother carries none back across it. That is right for a
    robot that was moved, or a source that jumped. Early on, a wrong start is likelier.
    """
    early = nodes[: bisect_right(nodes["time"], first_heard + PROBATION)]
    for start in np.flatnonzero(broken(early[:-1], early[1:]))[::-1] + 1:
        misplaced, misdirected = overturned(nodes[start], nodes[start - 1], steers)
        if misplaced or misdirected:
            break
    else:
        return
    if nodes["time"][start] > first_heard + YOUNG:
        return  # if it gives up a new start too, the first may have been the right one
    for index in range(start, 0, -1):
        own = nodes[index - 1]
        mean, covariance = reckoned_back(nodes[index], own, steers)
        own_place = own["covariance"][PLACE, PLACE]
        if not misplaced and own_place.trace() < covariance[PLACE, PLACE].trace():
            covariance[PLACE] = covariance[:, PLACE] = 0.0
            mean[PLACE], covariance[PLACE, PLACE] = own["mean"][PLACE], own_place
        own["mean"], own["covariance"] = mean, covariance
    nodes["relocated"][: start + 1] = False


def overturned(node: Table, earlier: Table, steers: bool) -> Mask:
    """Whether a node shows the earlier position, and yaw, to be wrong or needlessly vague."""
    mean, covariance = reckoned_back(node, earlier, steers)
    squares = position_and_yaw(np.square(difference(earlier["mean"], mean)))
    own, reckoned = (position_and_yaw(diagonals(P)) for P in (earlier["covariance"], covariance))
    return np.asarray(np.maximum(squares - SIGNIFICANT**2 * own, own) > SIGNIFICANT**2 * reckoned)


def reckoned_back(node: Table, earlier: Table, steers: bool) -> tuple[Array, Array]:
    """A mean and a covariance for the earlier node, by dead reckoning with its measured rates.

    The other rates hold, as the false start may have spoilt them. The error of a measured rate is
    taken to last, which is conservative.
    """
    dt, density = (earlier["time"] - node["time"]) * 1e-9, earlier["density"]
    mean = node["mean"].copy()
    mean[TWIST] = np.where(density > 0, mean[TWIST], earlier["mean"][TWIST])
    midway = (mean + node["mean"]) / 2
    midway[YAW] += midway[YAW_RATE] * dt / 2
    step = pose_rates(midway, steers) * dt
    mean[POSE] += step

    cos, sin = np.cos(midway[YAW] * steers), np.sin(midway[YAW] * steers)
    F = np.eye(SIZE)
    F[X, YAW], F[Y, YAW], F[YAW, YAW_RATE] = -step[Y] * steers, step[X] * steers, dt
    F[PLACE, VX : VY + 1] = np.array([[cos, -sin], [sin, cos]]) * dt
    covariance = node["covariance"].copy()
    diagonals(covariance)[TWIST] += density * abs(dt)
    return mean, predict_covariance(covariance, F, np.zeros_like(F))
