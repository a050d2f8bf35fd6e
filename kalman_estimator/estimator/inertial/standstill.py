"""Finds a standstill from the IMU or the wheels, and makes the zero-velocity update (ZUPT).

To an IMU, steady motion looks just like rest. So rest is a hypothesis, which may begin when the
IMU falls quiet, and has to bear comparison with the other sensors.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.inertial.series import ImuSeries
from kalman_estimator.filters import kalman
from kalman_estimator.filters.arrays import Array, Mask, diagonals
from kalman_estimator.filters.bank import Bank, Transition
from kalman_estimator.models.inertial import Inertial
from kalman_estimator.models.model import AT_REST, YAW
from kalman_estimator.models.preintegration import Preintegrated
from kalman_estimator.models.strapdown import GYRO_BIAS, VELOCITY
from kalman_estimator.priors import Priors
from kalman_estimator.sensors.channels.channel import NEVER, seconds

BLOCKS = 4  # into which the last second is cut
GATE = 16.0  # χ² of three axes that is exceeded once in a thousand
QUIET = 2.0  # the most by which the means may vary, over what their noise explains


class Quiet(NamedTuple):
    since: int | None = None  # since when the IMU has felt nothing change
    least_vibration: float = math.inf  # lately, as the variance of the force's mean over a block
    time: int = NEVER
    force: Array = np.zeros(3)  # the specific force when it fell quiet


def follow_quiet(before: Quiet, series: ImuSeries, time: int, priors: Priors) -> Quiet:
    """The means of successive blocks agree to within their noise, and little shakes."""
    block = round(2e9 * priors.standstill / BLOCKS)
    edges = range(time - BLOCKS * block, time + 1, block or 1)
    if not block or not series.covers(edges[0], time):
        return before._replace(since=None)
    means = np.array([series.means(start, end) for start, end in pairwise(edges)])
    noise = means[:, 6:].mean(axis=0)
    spread = means[:, :6].var(axis=0, ddof=1) / (noise + rest_variances(priors))
    vibration = float(noise[3:].sum()) + (priors.steady_acceleration / 3) ** 2
    growth = math.exp(min(seconds(time - before.time) / priors.calm_time, 10.0))
    least = min(before.least_vibration * growth, vibration)
    is_quiet = spread.mean() < QUIET and vibration < GATE * least
    force = means[:, 3:6].mean(axis=0)
    if is_quiet and before.since:  # a gentle start shows only against the force of long ago
        variances = 2 * noise[3:] / BLOCKS + (priors.steady_acceleration / 2) ** 2
        if (np.square(force - before.force) / variances).sum() < GATE:
            return Quiet(before.since, least, time, before.force)
        is_quiet = False
    return Quiet(time if is_quiet else None, least, time, force)


def rest_variances(priors: Priors) -> Array:
    """By how much a standing body's rates and specific force still vary."""
    return np.square([priors.steady_rate] * 3 + [priors.steady_acceleration] * 3)


def speed_nis(bank: Bank, sigma: float) -> Array:
    """Of a velocity that is zero to within σ."""
    variances = bank.variances[:, VELOCITY] + sigma**2
    return np.asarray((np.square(bank.x[:, VELOCITY]) / variances).sum(axis=1))


def rate_noise(model: Inertial, motion: Preintegrated) -> Array:
    return motion.variances[:3] / motion.dt**2 + model.priors.steady_rate**2


def is_unturning(model: Inertial, bank: Bank, motion: Preintegrated) -> Mask:
    """Whether the gyros read no more than their biases."""
    squares = np.square(motion.sums[:3] / motion.dt - bank.x[:, GYRO_BIAS])
    variances = bank.variances[:, GYRO_BIAS] + rate_noise(model, motion)
    return np.asarray((squares / variances).sum(axis=1) < GATE)


def zero_velocity_update(
    model: Inertial, bank: Bank, motion: Preintegrated | None, standing: Mask, unturning: Mask
) -> None:
    """The velocity is zero, and gyros that do not turn read their biases."""
    states = [*range(VELOCITY.start, VELOCITY.stop), *range(GYRO_BIAS.start, GYRO_BIAS.stop)]
    innovation, R = -bank.x[:, states], np.zeros((len(bank), 6, 6))
    diagonals(R)[:, :3] = np.where(
        standing, np.where(unturning, model.priors.rest_speed, AT_REST) ** 2, kalman.IGNORED
    )[:, None]
    diagonals(R)[:, 3:] = kalman.IGNORED
    if motion:
        innovation[:, 3:] += motion.sums[:3] / motion.dt
        diagonals(R)[standing & unturning, 3:] = rate_noise(model, motion)
    found = kalman.innovation(bank.P, innovation, np.eye(bank.x.shape[1])[None, states], R)
    # Learning the gyro's bias would correct the yaw, but a parked robot must not be seen to turn.
    fixed = np.zeros(bank.x.shape, bool)
    fixed[:, YAW] = standing & unturning
    model.layout.plus(bank.x, kalman.update(bank.P, found, fixed=fixed))


def transitions(model: Inertial, parents: Bank, quiet: Quiet) -> Iterator[Transition]:
    resting, priors = parents.levels[:, model.resting] > 0, model.priors
    if quiet.since is not None and priors.stopping:
        nis = speed_nis(parents, priors.rest_speed)
        sure = parents.variances[:, VELOCITY].sum(axis=1) < (priors.hidden_speed / 3) ** 2
        may = (
            ~resting & (nis < GATE) & (sure | (seconds(quiet.time - quiet.since) < priors.settling))
        )
        children = parents[may]
        children.levels[:, model.resting] = 1.0
        children.log_weight -= nis[may] / 2
        yield Transition("rest", 1.0, children)
    children = parents[resting]
    children.levels[:, model.resting] = 0.0
    children.widen(VELOCITY, priors.hidden_speed**2)
    yield Transition("not at rest", priors.stopping, children)
