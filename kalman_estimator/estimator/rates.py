"""Fuses the mean of each wheel and gyro series over a step, all in one update.

A rate's readings are many, and a robot's motion is not the white noise that the model says. So
their likelihood would drown that of the positions, for no good reason. They count against a
hypothesis only where they surprise it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.series import HOLD
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.filters import kalman
from kalman_estimator.filters.arrays import Array, Mask, diagonals
from kalman_estimator.filters.bank import Bank
from kalman_estimator.filters.robust import student_cost
from kalman_estimator.models.kinematic import MEANS, RATES
from kalman_estimator.models.model import FORWARD, TURN, YAW
from kalman_estimator.sensors.channels.channel import seconds
from kalman_estimator.sensors.channels.rate import SCALES

SURPRISE = 9.0  # the NIS of three σ
FRESH = 0.1  # s
AGREEMENT = 0.15  # m/s or rad/s, and as a share of the reading
LEAST_RATIO = -0.7  # of a gyro to the wheels, below which it plainly turns the other way
ZUPT_SIGMA = 1e-4  # m/s or rad/s


class Span(NamedTuple):
    start: int
    end: int
    covered: list[int]  # the rate channels that have readings throughout


def span_of(setup: Setup, start: int, end: int) -> Span:
    covered = [index for index, series in setup.series.items() if series.covers(start, end)]
    return Span(start, end, covered)


def measured_axes(setup: Setup, bank: Bank, span: Span) -> Mask:
    measured = np.zeros((len(bank), 3 + bool(setup.imu)), bool)
    if setup.imu and setup.imu_channel and setup.imu.covers(span.start, span.end):
        measured[bank.modes[:, setup.imu_channel.fault] == 0] = True
    for index in span.covered:
        measured[:, setup.rates[index].axis] |= setup.rates[index].trusted(bank)
    return measured


def fuse_rates(
    setup: Setup, bank: Bank, span: Span, watched: bool
) -> tuple[Array, dict[int, float]]:
    """Returns what they cost each hypothesis, and what the leader leaves unexplained of each.

    A leap from one reading to the next counts only while positions are `watched`, and can tell a
    fault from a robot that really is that sudden.
    """
    x, dt = bank.x, seconds(span.end - span.start)
    # A reference also gives the rate at the end of the step.
    rows = [(index, MEANS) for index in span.covered]
    rows += [(index, RATES) for index in span.covered if setup.rates[index].is_reference]
    H = np.zeros((len(x), len(rows), x.shape[1]))
    innovation, noise, manoeuvre = np.zeros((3, len(x), len(rows)))
    values, fixed = [], np.zeros(x.shape, bool)
    for row, (index, block) in enumerate(rows):
        channel, series = setup.rates[index], setup.series[index]
        last = series.index(span.end)
        z, variance = series.at(span.end)[0], series.noise(last)
        follows = not channel.is_reference and setup.references[channel.axis] in span.covered
        if follows:
            # What it reports beyond its white noise is correlated error, such as skid.
            variance = max(variance, series.readings[last].covariance[0])
        # Past its last reading, the series holds a value that may be out of date.
        stale = series.density * max(seconds(span.end - series.times[last]) - FRESH, 0.0)
        if block is MEANS:
            z = series.mean(span.start, span.end)
            variance *= (series.samples[last].period or dt) / dt
        innovation[:, row] = z - channel.observe(
            bank, H[:, row], block, series.readings[last].lever
        )
        noise[:, row] = variance + stale
        manoeuvre[:, row] = (setup.priors.hard_acceleration * dt) ** 2 + series.burst_variance(
            last, dt
        )
        if not channel.is_reference:
            # Only its reference or a position can show its scale.
            H[:, row, channel.scale] = significant(z, variance) / (1 + x[:, channel.scale])
            fixed[:, channel.scale] = True
        if follows:
            compared, shift, mismatch = against_reference(setup, bank, span, index, z, H[:, row])
            innovation[:, row] -= shift
            noise[:, row] += mismatch
            manoeuvre[compared, row] = 0.0
            fixed[:, channel.scale] = ~compared
        noise[~channel.trusted(bank), row] = kalman.IGNORED
        values.append(z)
    F = defer_scale_errors(setup, bank, span, H)

    R = np.zeros((len(x), len(rows), len(rows)))
    diagonals(R)[:] = noise
    found = kalman.innovation(bank.P, innovation, H, R)
    correction = kalman.update(bank.P, found, fixed=fixed)
    setup.layout.plus(x, correction)

    squares = np.square(found.whitened) / (1 + manoeuvre * np.exp(-2 * found.log_sigma))
    nis = squares @ np.equal.outer([index for index, _ in rows], span.covered)
    for column, index in enumerate(span.covered if watched else ()):
        if (leap := lone_leap(setup, span, index)) > SURPRISE:
            nis[:, column] = np.maximum(nis[:, column], leap * setup.rates[index].trusted(bank))
    degrees = setup.priors.degrees
    cost = np.maximum(student_cost(nis, 1, degrees) - student_cost(SURPRISE, 1, degrees), 0.0)
    bank.log_weight -= cost.sum(axis=1)
    residuals = innovation - (H @ correction[:, :, None])[:, :, 0]
    for row, index in enumerate(span.covered):
        charge_agreement(setup, bank, index, values[row], residuals[:, row], dt)
    if F is not None:
        kalman.predict(bank.P, MEANS, F, np.zeros(1))
    if not watched:  # only a position could speak for trusting no sensor of an axis
        axes = list({setup.rates[index].axis for index in span.covered})
        blind = ~measured_axes(setup, bank, span)[:, axes].all(axis=1)
        bank.log_weight -= blind * (dt / setup.priors.agreement_time)
    blame_gyro(setup, bank, span, dict(zip(span.covered, values, strict=False)), watched)
    return cost.sum(axis=1), dict(
        zip(span.covered, residuals[bank.leader()].tolist(), strict=False)
    )


def defer_scale_errors(setup: Setup, bank: Bank, span: Span, H: Array) -> Array | None:
    """Where a reference is silent or at fault, the next sensor of its axis stands in for it.

    That sensor's scale is then unobservable, but in H it would seem to show in each change of the
    rate. So this takes it out of H. The F that it returns adds its error to the means afterwards.
    """
    F, led = np.zeros((len(bank), 3, bank.x.shape[1])), np.zeros((3, len(bank)), bool)
    for row, index in enumerate(span.covered):
        channel = setup.rates[index]
        trusted, scale = channel.trusted(bank), channel.scale
        if not channel.is_reference:
            alone = trusted & ~led[channel.axis]
            gain = channel.sign(bank) * (1 + bank.x[:, scale])
            F[:, channel.axis, scale] = alone * -H[:, row, scale] / gain
            H[alone, row, scale] = 0.0
        led[channel.axis] |= trusted
    if not F.any():
        return None
    diagonals(F[:, :, MEANS])[:] = 1.0
    return F


def lone_leap(setup: Setup, span: Span, index: int) -> float:
    """A leap that another sensor of the axis makes too is the robot's own."""
    leap, axis = setup.series[index].largest_leap(span.start, span.end), setup.rates[index].axis
    others = (each for each in span.covered if each != index and setup.rates[each].axis == axis)
    since = span.start - HOLD
    if leap > SURPRISE and any(
        setup.series[each].largest_leap(since, span.end) > 1 for each in others
    ):
        return 0.0
    return leap


def blame_gyro(
    setup: Setup, bank: Bank, span: Span, means: dict[int, float], watched: bool
) -> None:
    """How two yaw rates differ hints at which is right. Unless `watched`, that is all there is.

    Wheels that skid turn the same way as the robot, or more. A sound gyro is never flat.
    """
    gyro, dt = setup.references.get(TURN), seconds(span.end - span.start)
    if gyro not in means or setup.rates[gyro].rolls:
        return
    for index, other in means.items():
        if index == gyro or setup.rates[index].axis != TURN:
            continue
        channel, series, z = setup.rates[index], setup.series[index], means[gyro]
        bias = 0.0 if channel.rolls else channel.errors.offset
        differs = significant(z - other, series.noise(series.index(span.end)) + bias**2)
        stuck = differs and setup.series[gyro].is_flat(span.end) and not series.is_flat(span.end)
        odd = abs(other) > AGREEMENT and not LEAST_RATIO < z / other < 1 / (1 + SCALES[0])
        if stuck or (odd and channel.rolls):
            cost = 2 * dt / setup.priors.agreement_time
            if watched and not stuck:
                cost = dt / setup.priors.skid_time
            bank.log_weight -= cost * setup.rates[gyro].trusted(bank)


def charge_agreement(
    setup: Setup, bank: Bank, index: int, z: float, residual: Array, dt: float
) -> None:
    """A faulty sensor seldom agrees with the others, except on driving straight."""
    channel = setup.rates[index]
    if channel.axis != TURN or abs(z) > AGREEMENT:
        miss = residual * residual + bank.variances[:, MEANS.start + channel.axis]
        agrees = ~channel.trusted(bank) & (miss < AGREEMENT**2 * (1 + z * z))
        bank.log_weight -= agrees * (dt / setup.priors.agreement_time)


def against_reference(
    setup: Setup, bank: Bank, span: Span, index: int, z: float, H: Array
) -> tuple[Mask, Array, Array]:
    """A second sensor of an axis reads what the reference read one relative delay earlier.

    Amends H. Returns the hypotheses to which this applies, and what it adds to h(x) and to R.
    """
    x, channel = bank.x, setup.rates[index]
    reference = setup.rates[setup.references[channel.axis]]
    series, compared = setup.series[setup.references[channel.axis]], reference.trusted(bank)
    delays, leader = x[:, channel.delay] - x[:, reference.delay], bank.leader()
    back = round(max(delays[leader], 0.0) * 1e9)
    start, end, dt = span.start - back, span.end - back, seconds(span.end - span.start)
    then, noise = series.mean(start, end), series.noise(series.index(span.end))
    slope = significant(series.at(end)[0] - series.at(start)[0], 2 * noise) / dt
    bias_variance = bank.P[leader, reference.offset, reference.offset]
    rate = significant(then - x[leader, reference.offset], noise + bias_variance)

    sign = channel.sign(bank) * reference.sign(bank) * compared
    gain = sign * (1 + x[:, channel.scale])
    shift = gain * (then - series.mean(span.start, span.end) - slope * (delays - seconds(back)))
    H[compared, channel.scale] = rate * sign[compared]
    H[:, channel.delay] -= gain * slope
    H[:, reference.delay] += gain * slope
    mismatch = setup.priors.rate_mismatch**2 * (min(z * z, then * then) + slope * slope)
    return compared, shift, np.where(compared, mismatch, 0.0)


def significant(value: float, variance: float) -> float:
    """Noise in a Jacobian would pass for information."""
    return value if value * value > SURPRISE * variance else 0.0


def wheels_stand(setup: Setup, span: Span) -> int | None:
    """A channel of forward speed that has long read zero, as all the wheels' channels have."""
    wheels = [index for index in span.covered if setup.rates[index].rolls]
    since = span.start - round(setup.priors.standstill * 1e9)
    if not setup.priors.standstill or any(
        setup.series[index].still_since(span.end) > since for index in wheels
    ):
        return None
    return next((index for index in wheels if setup.rates[index].axis == FORWARD), None)


def zero_velocity_update(setup: Setup, bank: Bank, wheels: int, dt: float) -> Mask:
    """Holds each axis still that seems to be. Returns the hypotheses in which all are."""
    axes = setup.model.axes
    means = [MEANS.start + axis for axis in axes]
    still = np.square(bank.x[:, means]) <= SURPRISE * bank.variances[:, means] + ZUPT_SIGMA**2
    still &= setup.rates[wheels].trusted(bank)[:, None]
    states = means + [RATES.start + axis for axis in axes]
    if any(each.rolls and each.axis == TURN for each in setup.rates.values()):
        turned = setup.rates[wheels].trusted(bank) & ~still[:, -1]  # though the wheels stand
        bank.log_weight -= turned * (dt / setup.priors.standstill)
    H = np.eye(bank.x.shape[1])[None, states]
    R = np.zeros((len(bank), len(states), len(states)))
    diagonals(R)[:] = np.where(np.tile(still, 2), ZUPT_SIGMA**2, kalman.IGNORED)
    found = kalman.innovation(bank.P, -bank.x[:, states], H, R)
    # Learning the gyro's bias would correct the yaw, but a parked robot must not be seen to turn.
    fixed = np.zeros(bank.x.shape, bool)
    fixed[:, YAW] = still[:, -1]
    setup.layout.plus(bank.x, kalman.update(bank.P, found, fixed=fixed))
    return np.asarray(still.all(axis=1))
