"""The published estimate as one flat row: the summary, moved on by dead reckoning."""

from __future__ import annotations

import cmath
import math

import numpy as np

from kalman_estimator.estimator.reckoning import TURN_COAST, Motion
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.summary import Summary
from kalman_estimator.filters.arrays import Array
from kalman_estimator.models.model import FORWARD, SIDEWAYS, TURN, UNKNOWN_YAW, Model
from kalman_estimator.sensors.channels.channel import UNMEASURED, seconds

# A row is the mean of these six (twist in the body), their 6×6 covariance, then the rest.
X, Y, YAW, VX, VY, YAW_RATE = range(6)
SIZE = 6
LOCAL_X = SIZE + SIZE * SIZE
LOCAL_Y, LOCAL_YAW, LOCATED, HEADING_KNOWN = range(LOCAL_X + 1, LOCAL_X + 5)
ROW_WIDTH = HEADING_KNOWN + 1

KNOWN_YAW = 0.3**2  # rad²
IDENTITY = np.eye(SIZE)


def read_out(setup: Setup, summary: Summary, motion: Motion, row: Array) -> None:
    """Writes all of the row but the local pose."""
    model, (x, y, yaw, *_), before = setup.model, summary.mean, summary.covariance
    ahead, aside, turn = motion.axes
    heading = cmath.rect(1, yaw * model.steers)
    step = motion.step + complex(ahead.unseen, aside.unseen)
    # The mean of a step in an unsure direction is shorter, and its spread is not only across it.
    kept = math.exp(-before.item(YAW, YAW) / 2 * model.steers)
    walk = abs(step) ** 2 * (1 - kept * kept) ** 2 / 2 + unforeseen(setup, summary, motion)
    step *= heading * kept

    F, G = transition(summary, motion, heading, math.sqrt(walk))
    if model.steers:
        F[X, YAW], F[Y, YAW] = -step.imag, step.real
    covariance = row[SIZE:LOCAL_X].reshape(SIZE, SIZE)
    np.add(F.dot(before).dot(F.T), G.dot(G.T), out=covariance)
    yaw += motion.turned + turn.unseen
    row[:SIZE] = x + step.real, y + step.imag, yaw, ahead.rate, aside.rate, turn.rate
    publishable(model, row)
    row[LOCATED] = summary.state.located


def publishable(model: Model, row: Array) -> None:
    """Puts a row's twist in the body, and marks what the model does not estimate."""
    covariance = row[SIZE:LOCAL_X].reshape(SIZE, SIZE)
    known = covariance.item(YAW, YAW) < KNOWN_YAW
    if covariance.item(YAW, YAW) > UNKNOWN_YAW:
        isolate(covariance, YAW, UNKNOWN_YAW)
    if model.dimensions == 1:
        for index in (Y, YAW, VY, YAW_RATE):
            isolate(covariance, index, UNMEASURED)
    elif not model.steers:
        turn_into_body(row, covariance, model.oriented)
    elif SIDEWAYS not in model.axes:
        isolate(covariance, VY, UNMEASURED)
    covariance += covariance.T
    covariance *= 0.5
    row[YAW] = math.remainder(row[YAW], math.tau)
    row[HEADING_KNOWN] = known


def put_in_odom(row: Array, local_covariance: Array) -> None:
    """Makes the local pose the row's own."""
    covariance = row[SIZE:LOCAL_X].reshape(SIZE, SIZE)
    covariance[:VX] = covariance[:, :VX] = 0.0
    row[:VX], covariance[:VX, :VX] = row[LOCAL_X:LOCATED], local_covariance


def transition(
    summary: Summary, motion: Motion, heading: complex, walk: float
) -> tuple[Array, Array]:
    """F, and a G for which Q = G Gᵀ: white acceleration on each axis while it was not measured."""
    F, columns = IDENTITY.copy(), [[walk, 0, 0, 0, 0, 0], [0, walk, 0, 0, 0, 0]]
    sideways = 1j * heading
    directions = (heading.real, heading.imag, 0), (sideways.real, sideways.imag, 0), (0, 0, 1)
    for index in (FORWARD, SIDEWAYS, TURN):
        axis, (x, y, yaw), density = motion.axes[index], directions[index], summary.densities[index]
        dt, rate = axis.blind, VX + index
        if axis.noise is not None:
            F[rate, rate] = 0.0
        elif dt:
            F[:VX, rate] = x * dt, y * dt, yaw * dt
        # The part of the distance that comes with the rate's change, then the rest of each.
        change = math.sqrt(density * dt)
        rest = math.sqrt(density * dt**3 / 12 + axis.scale_variance * axis.distance**2)
        for distance, speed in (
            (change * dt / 2, change),
            (rest, 0),
            (0, math.sqrt(axis.noise or 0)),
        ):
            if distance or speed:
                columns.append([x * distance, y * distance, yaw * distance, 0, 0, 0])
                columns[-1][rate] = speed
    return F, np.array(columns, float).T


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


def isolate(covariance: Array, index: int, variance: float) -> None:
    covariance[index] = covariance[:, index] = 0.0
    covariance[index, index] = variance


def turn_into_body(row: Array, covariance: Array, oriented: bool) -> None:
    """With no heading sensor, takes the body to face the way it goes, and says that is a guess."""
    if not oriented:
        row[YAW] = math.atan2(row[VY], row[VX])
        isolate(covariance, YAW, UNKNOWN_YAW)
    if covariance[YAW_RATE, YAW_RATE] > UNMEASURED:
        isolate(covariance, YAW_RATE, UNMEASURED)
    cos, sin = math.cos(row[YAW]), math.sin(row[YAW])
    row[VX], row[VY] = cos * row[VX] + sin * row[VY], cos * row[VY] - sin * row[VX]
    J = np.eye(SIZE)
    J[VX, VX], J[VX, VY], J[VY, VX], J[VY, VY] = cos, sin, -sin, cos
    if oriented:
        J[VX, YAW], J[VY, YAW] = row[VY], -row[VX]
    covariance[:] = J @ covariance @ J.T
