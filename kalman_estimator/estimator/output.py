"""The published estimate as one flat row: the summary, moved on by dead reckoning.

It works on plain floats: a tick is too short for NumPy's calls to pay.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from kalman_estimator.estimator.reckoning import STILL, TURN_COAST, Axis, Motion
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.summary import Summary
from kalman_estimator.filters.arrays import Array, symmetric
from kalman_estimator.models.model import FORWARD, SIDEWAYS, TURN, UNKNOWN_YAW, Model
from kalman_estimator.sensors.channels.channel import UNMEASURED, seconds

# A row is the mean of these six (twist in the body), their 6×6 covariance, then the rest.
X, Y, YAW, VX, VY, YAW_RATE = range(6)
SIZE = 6
LOCAL_X = SIZE + SIZE * SIZE
LOCAL_Y, LOCAL_YAW, LOCATED, HEADING_KNOWN = range(LOCAL_X + 1, LOCAL_X + 5)
ROW_WIDTH = HEADING_KNOWN + 1

KNOWN_YAW = 0.3**2  # rad²

Matrix = list[list[float]]


def read_out(setup: Setup, summary: Summary, motion: Motion, row: Array) -> None:
    """Writes all of the row but the local pose."""
    model, (x, y, yaw, _, _, _), P = setup.model, summary.mean, summary.covariance.tolist()
    ahead, aside, turn = motion.axes
    heading = cmath.rect(1, yaw * model.steers)
    step = motion.step + complex(ahead.unseen, aside.unseen)
    # The mean of a step in an unsure direction is shorter, and its spread is not only across it.
    kept = math.exp(-P[YAW][YAW] / 2 * model.steers)
    walk = abs(step) ** 2 * (1 - kept * kept) ** 2 / 2 + unforeseen(setup, summary, motion)
    step *= heading * kept

    if model.steers and step:
        shear(P, X, YAW, -step.imag)
        shear(P, Y, YAW, step.real)
    P[X][X] += walk
    P[Y][Y] += walk
    cos, sin = heading.real, heading.imag
    advance(P, VX, ((X, cos), (Y, sin)), ahead, summary.densities[FORWARD])
    advance(P, VY, ((X, -sin), (Y, cos)), aside, summary.densities[SIDEWAYS])
    advance(P, YAW_RATE, ((YAW, 1.0),), turn, summary.densities[TURN])
    yaw += motion.turned + turn.unseen
    mean = [x + step.real, y + step.imag, yaw, ahead.rate, aside.rate, turn.rate]
    write_planar(model, row, mean, P)
    row[LOCATED] = float(summary.state.located)


def write_planar(model: Model, row: Array, mean: list[float], P: Matrix) -> None:
    """Puts the twist in the body, and marks what the model does not estimate."""
    row[HEADING_KNOWN] = float(P[YAW][YAW] < KNOWN_YAW)
    if P[YAW][YAW] > UNKNOWN_YAW:
        isolate(P, YAW, UNKNOWN_YAW)
    if model.dimensions == 1:
        for index in (Y, YAW, VY, YAW_RATE):
            isolate(P, index, UNMEASURED)
    elif not model.steers:
        turn_into_body(mean, P, model.oriented)
    elif SIDEWAYS not in model.axes:
        isolate(P, VY, UNMEASURED)
    mean[YAW] = math.remainder(mean[YAW], math.tau)
    row[:LOCAL_X] = [*mean, *P[X], *P[Y], *P[YAW], *P[VX], *P[VY], *P[YAW_RATE]]


def put_in_odom(row: Array, local_covariance: Array) -> None:
    """Makes the local pose the row's own."""
    covariance = row[SIZE:LOCAL_X].reshape(SIZE, SIZE)
    covariance[:VX] = covariance[:, :VX] = 0.0
    row[:VX], covariance[:VX, :VX] = row[LOCAL_X:LOCATED], local_covariance


def shear(P: Matrix, state: int, other: int, factor: float) -> None:
    """P ← F P Fᵀ, where F adds `factor` times the other state to this one."""
    own = P[state]
    variance = own[state] + factor * (2 * own[other] + factor * P[other][other])
    for index, each in enumerate(P):
        each[state] = own[index] = own[index] + factor * each[other]
    own[state] = variance


def advance(
    P: Matrix, rate: int, direction: Sequence[tuple[int, float]], axis: Axis, density: float
) -> None:
    """Along one axis, with white acceleration for as long as it was not measured.

    `direction` gives the states that its distance moves, each with its share.
    """
    if axis is STILL:
        return
    dt = axis.blind
    if axis.noise is not None:
        isolate(P, rate, axis.noise)
    elif dt:
        for state, share in direction:
            shear(P, state, rate, share * dt)
    P[rate][rate] += density * dt
    variance = density * dt**3 / 3 + axis.scale_variance * axis.distance**2
    for state, share in direction:
        P[state][rate] = P[rate][state] = P[state][rate] + share * density * dt * dt / 2
        for other, its_share in direction:
            P[state][other] += share * its_share * variance


def unforeseen(setup: Setup, summary: Summary, motion: Motion) -> float:
    """The variance in each direction that the plain model does not know of."""
    if setup.textbook:
        return 0.0
    ahead, variance = motion.axes[FORWARD], setup.priors.position_walk**2 * abs(motion.step)
    if ahead.blind > seconds(TURN_COAST):  # it may have gone any way
        speed = math.hypot(*summary.rates[:TURN])
        variance += (speed**2 + summary.densities[FORWARD] * ahead.blind / 3) * ahead.blind**2
    if ahead.noise is None:
        # The base may be slow to obey, or the position late: without wheels we cannot tell.
        variance += (seconds(summary.command_lag) * ahead.rate) ** 2
    return variance


def isolate(P: Matrix | Array, state: int, variance: float) -> None:
    for each in P:
        each[state] = 0.0
    P[state] = [0.0] * len(P)
    P[state][state] = variance


def turn_into_body(mean: list[float], P: Matrix, oriented: bool) -> None:
    """With no heading sensor, takes the body to face the way it goes, and says that is a guess."""
    if not oriented:
        mean[YAW] = math.atan2(mean[VY], mean[VX])
        isolate(P, YAW, UNKNOWN_YAW)
    if P[YAW_RATE][YAW_RATE] > UNMEASURED:
        isolate(P, YAW_RATE, UNMEASURED)
    cos, sin = math.cos(mean[YAW]), math.sin(mean[YAW])
    mean[VX], mean[VY] = cos * mean[VX] + sin * mean[VY], cos * mean[VY] - sin * mean[VX]
    J = np.eye(SIZE)
    J[VX, VX], J[VX, VY], J[VY, VX], J[VY, VY] = cos, sin, -sin, cos
    if oriented:
        J[VX, YAW], J[VY, YAW] = mean[VY], -mean[VX]
    P[:] = symmetric(J.dot(P).dot(J.T)).tolist()
