"""Fuses wheels, twists and the vehicle's constraint with the IMU's prediction, all in one update.

Each is the mean over a step, which is the body's twist in the middle of it. As in the plane, they
count against a hypothesis only where they surprise it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.rates import (
    AGREEMENT,
    FRESH,
    SURPRISE,
    Span,
    significant,
)
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.estimator.vantage import vantage_at
from kalman_estimator.filters import kalman
from kalman_estimator.filters.arrays import Array, Mask, diagonals
from kalman_estimator.filters.bank import Bank
from kalman_estimator.filters.robust import student_cost
from kalman_estimator.models.inertial import Inertial
from kalman_estimator.models.model import FORWARD, SIDEWAYS, TURN, UP, Vantage
from kalman_estimator.models.planar import SLOWEST_SLIDE
from kalman_estimator.models.strapdown import COASTING, VELOCITY, body_twist
from kalman_estimator.sensors.channels.channel import seconds

ROWS = {FORWARD: 0, SIDEWAYS: 1, UP: 2, TURN: 5}  # of a twist


class Row(NamedTuple):
    """One scalar measurement, by hypothesis."""

    innovation: Array
    H: Array
    noise: Array
    used: Mask


def fuse(setup: Setup, model: Inertial, state: State, bank: Bank, span: Span) -> Array:
    """Returns what it costs each hypothesis."""
    dt = seconds(span.end - span.start)
    rows = [
        *rate_rows(setup, model, state, bank, span),
        *constraint_rows(setup, model, state, bank, span),
        *speed_bounds(model, bank, dt),
    ]
    if not rows:
        return np.zeros(len(bank))
    innovation, H, noise, used = (np.stack(each, axis=1) for each in zip(*rows, strict=True))
    S = ((H @ bank.P) * H).sum(axis=2) + noise
    nis = np.square(innovation) / S * used
    degrees = setup.priors.degrees
    R = np.zeros((len(bank), len(rows), len(rows)))
    inflation = np.maximum((degrees + nis) / (degrees + SURPRISE), 1.0)
    diagonals(R)[:] = np.where(used, noise * inflation, kalman.IGNORED)
    correction = kalman.update(bank.P, kalman.innovation(bank.P, innovation, H, R))
    setup.layout.plus(bank.x, correction)

    cost = np.maximum(student_cost(nis, 1, degrees) - student_cost(SURPRISE, 1, degrees), 0.0)
    # To expect much less than the leader does would otherwise excuse any reading at no cost.
    vagueness = ((np.log(S / S[bank.leader()]) / 2 - 0.5).clip(0) * used)[:, : len(span.covered)]
    bank.log_weight -= cost.sum(axis=1) + vagueness.sum(axis=1) * (bank.x[:, COASTING] < 0.5)
    leader = bank.leader()
    residuals = innovation[leader] - H[leader] @ correction[leader]
    state.residuals = dict(zip(span.covered, residuals.tolist(), strict=False))
    return np.asarray(cost.sum(axis=1))


def twist_in(
    setup: Setup,
    model: Inertial,
    state: State,
    bank: Bank,
    span: Span,
    lever: tuple[float, ...],
    delay: int,
) -> tuple[Array, Array, Vantage]:
    """Of a point on the body, over the span as a sensor with that delay has it."""
    window = span.end - span.start
    vantage = vantage_at(setup, state, bank, span.end - window // 2, lever, delay, window)
    return *body_twist(model.point(bank.x, vantage, delay)), vantage


def rate_rows(setup: Setup, model: Inertial, state: State, bank: Bank, span: Span) -> Iterator[Row]:
    x, dt, twists = bank.x, seconds(span.end - span.start), {}
    for index in span.covered:
        channel, series = setup.rates[index], setup.series[index]
        last, row = series.index(span.end), ROWS[channel.axis]
        lever = series.readings[last].lever
        if (key := (lever, channel.delay)) not in twists:
            twists[key] = twist_in(setup, model, state, bank, span, *key)
        twist, H_twist, vantage = twists[key]
        z, variance = series.mean(span.start, span.end), series.noise(last)
        if channel.axis == TURN and vantage.motion:
            # What it reports beyond its white noise is correlated error, such as skid.
            variance = max(variance, series.readings[last].covariance[0])
        variance *= (series.samples[last].period or dt) / dt
        variance += series.density * max(seconds(span.end - series.times[last]) - FRESH, 0.0)
        noise = variance + model.timing_variance(bank, vantage, channel.delay)
        if channel.axis != TURN:
            noise += model.noise.rolling_variance(bank, twist, dt)
        else:
            noise += np.square(setup.priors.rate_mismatch * twist[:, row])
            noise += vantage.motion.latest_variances[2] if vantage.motion else 0.0

        gain = 1 + x[:, channel.scale]
        H = H_twist[:, row] * gain[:, None]
        # Noise in a Jacobian would pass for information, so both must plainly move.
        moves = np.square(twist[:, row]) > SURPRISE * variance
        H[:, channel.scale], H[:, channel.offset] = moves * significant(z, variance) / gain, 1.0
        innovation = z - gain * twist[:, row] - x[:, channel.offset]
        trusted = channel.trusted(bank)
        if channel.axis != TURN or abs(z) > AGREEMENT:  # a faulty sensor seldom agrees
            agrees = ~trusted & (np.square(innovation) < AGREEMENT**2 * (1 + z * z) / 4)
            bank.log_weight -= agrees * (dt / setup.priors.agreement_time)
        yield Row(innovation, H, noise, trusted)


def constraint_rows(
    setup: Setup, model: Inertial, state: State, bank: Bank, span: Span
) -> Iterator[Row]:
    if not model.constraint:
        return
    dt = seconds(span.end - span.start)
    twist, H_twist, vantage = twist_in(setup, model, state, bank, span, (0, 0, 0), model.delay)
    force = vantage.motion.latest[3:5] if vantage.motion else np.zeros(2)
    speeds, H, product = model.constraint.observe(bank, twist, H_twist, force)
    noise = model.noise.rolling_variance(bank, twist, dt) + setup.priors.constraint_walk**2 / dt
    holds = bank.modes[:, model.sliding] == 0
    # A slide that goes nowhere would only serve to excuse another sensor.
    idle = ~holds & (np.square(speeds).sum(axis=1) < SLOWEST_SLIDE**2)
    bank.log_weight -= idle * (dt / setup.priors.agreement_time)
    for axis in range(speeds.shape[1]):
        yield Row(-speeds[:, axis], H[:, axis], noise + product[:, axis], holds)


def speed_bounds(model: Inertial, bank: Bank, dt: float) -> Iterator[Row]:
    """A speed that nothing measures stays within its prior, which also keeps the tilt in hand."""
    vague = bank.variances[:, VELOCITY] > model.speed_variances / 4
    for axis in np.flatnonzero(vague.any(axis=0)).tolist():
        H, noise = (
            np.zeros(bank.x.shape),
            model.speed_variances[axis] * model.priors.speed_time / dt,
        )
        H[:, VELOCITY.start + axis] = 1.0
        yield Row(-bank.x[:, VELOCITY.start + axis], H, np.full(len(bank), noise), vague[:, axis])
