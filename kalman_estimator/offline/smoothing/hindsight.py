"""Carries back two things that the smoother's gain cannot: a reversal, and a start made again."""

from __future__ import annotations

import math
from bisect import bisect_right

import numpy as np

from kalman_estimator.estimator.output import SIZE, VX, VY, YAW, YAW_RATE
from kalman_estimator.filters.arrays import Array, Mask, diagonals
from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.filters.kalman import predict_covariance
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.smoothing.kinematics import Kinematics, Spatial
from kalman_estimator.offline.smoothing.nodes import SIGNIFICANT, broken

YOUNG = 20_000_000_000  # ns after the first position or range, for which a start is in doubt
PROBATION = 120_000_000_000  # ns until which a new start has to hold
HALF_TURN = 0.98 * math.pi  # rad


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


def mend_false_start(kinematics: Kinematics, nodes: Table, first_heard: int) -> None:
    """Reckons back from a relocation that overturns the start, as after a wild first fix.

    A relocation forgets the pose, so the smoother carries none back across it. That is right for a
    robot that was moved, or a source that jumped. Early on, a wrong start is likelier.
    """
    early = nodes[: bisect_right(nodes["time"], first_heard + PROBATION)]
    restarts = broken(kinematics, early[:-1], early[1:])
    if isinstance(kinematics, Spatial):  # it may spread its headings again, and stay where it is
        variances = early["covariance"][:, kinematics.yaw, kinematics.yaw]
        is_young = early["time"][1:] <= first_heard + YOUNG
        restarts |= is_young & (variances[:-1] > SIGNIFICANT**2 * variances[1:])
    for start in np.flatnonzero(restarts)[::-1] + 1:
        misplaced, misdirected = overturned(kinematics, nodes[start], nodes[start - 1])
        if misplaced or misdirected:
            break
    else:
        return
    if nodes["time"][start] > first_heard + YOUNG:
        return  # if it gives up a new start too, the first may have been the right one
    for index in range(start, 0, -1):
        own = nodes[index - 1]
        mean, covariance = reckoned_back(kinematics, nodes[index], own)
        for part in () if misplaced else (kinematics.place, kinematics.tilt):
            if (own_part := own["covariance"][part, part]).trace() < covariance[part, part].trace():
                covariance[part] = covariance[:, part] = 0.0
                mean[part], covariance[part, part] = own["mean"][part], own_part
        own["mean"], own["covariance"] = mean, covariance
    nodes["relocated"][: start + 1] = False


def overturned(kinematics: Kinematics, node: Table, earlier: Table) -> Mask:
    """Whether a node shows the earlier position, and attitude, to be wrong or needlessly vague."""
    mean, covariance = reckoned_back(kinematics, node, earlier)
    squares, own, reckoned = map(
        kinematics.linear_and_angular,
        (
            np.square(kinematics.minus(earlier["mean"], mean)),
            diagonals(earlier["covariance"]),
            diagonals(covariance),
        ),
    )
    return np.asarray(np.maximum(squares - SIGNIFICANT**2 * own, own) > SIGNIFICANT**2 * reckoned)


def reckoned_back(kinematics: Kinematics, node: Table, earlier: Table) -> tuple[Array, Array]:
    """A mean and a covariance for the earlier node, by dead reckoning with its measured rates.

    The other rates hold, as the false start may have spoilt them. The error of a measured rate is
    taken to last, which is conservative.
    """
    dt, density = (earlier["time"] - node["time"]) * 1e-9, earlier["density"]
    twist, angles = kinematics.twist, kinematics.angles
    mean, step = node["mean"].copy(), np.zeros(kinematics.size)
    mean[twist] = np.where(density > 0, mean[twist], earlier["mean"][twist])
    midway = (mean + node["mean"]) / 2
    step[angles] = kinematics.pose_rates(midway)[angles] * dt / 2
    midway = kinematics.plus(midway, step)
    step[kinematics.pose] = kinematics.pose_rates(midway) * dt

    F, covariance = kinematics.transition(midway, dt), node["covariance"].copy()
    diagonals(covariance)[twist] += density * abs(dt)
    return kinematics.plus(mean, step), predict_covariance(covariance, F, np.zeros_like(F))
