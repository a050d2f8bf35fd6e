"""Moves the bank through a span: by the IMU, and then by what else measures the motion."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kalman_estimator.estimator import rates
from kalman_estimator.estimator.inertial import aiding, standstill
from kalman_estimator.estimator.inertial.series import LOOKAHEAD
from kalman_estimator.estimator.rates import Span
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.state import State
from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.bank import Bank, Transition, toggled
from kalman_estimator.models.inertial import Inertial
from kalman_estimator.models.model import AT_REST, OPEN_YAW, TURN, VX, YAW
from kalman_estimator.models.preintegration import Preintegrated
from kalman_estimator.models.strapdown import TURN_RATE
from kalman_estimator.sensors.channels.channel import seconds

SKID = 0.85, 0.65  # the middle and half the range of a sound gyro over skidding wheels
LOST_TILT = 2_000_000_000  # ns without the IMU, after which it is levelled again


def follow_imu(setup: Setup, model: Inertial, state: State, span: Span) -> None:
    """Moves on what does not depend on a hypothesis, and levels them all when the IMU begins."""
    series = setup.imu
    assert series
    state.quiet = standstill.follow_quiet(state.quiet, series, span.end, setup.priors)
    if (since := series.covered_since(span.end)) is None:
        state.aligned &= span.end - state.imu_at < LOST_TILT
        return
    if not state.aligned:
        means = series.means(since, series.covered_until(span.end, span.end + LOOKAHEAD))
        lever = series.readings[series.index(span.end)].lever
        state.bank = state.bank.copy()
        shift = np.subtract(lever, state.imu_lever or 0.0)
        model.align(state.bank, means[3:6], means[9:].max(), shift)
        state.aligned, state.imu_lever = True, lever
    state.imu_at = state.measured_at = span.end


def predict(setup: Setup, model: Inertial, state: State, bank: Bank, span: Span) -> Array:
    """Returns what the wheels, the twists and the constraint cost each hypothesis."""
    assert setup.imu
    dt = seconds(span.end - span.start)
    covered = setup.imu.covers(span.start, span.end)
    motion = setup.imu.motion(span.start, span.end, span.end) if covered else None
    bank.levels[:, model.resting] *= state.quiet.since is not None
    standing = bank.levels[:, model.resting] > 0
    wheels = rates.wheels_stand(setup, span)
    by_wheels = np.zeros_like(standing) if wheels is None else setup.rates[wheels].trusted(bank)
    unturning = np.zeros_like(standing)
    if motion and (standing | by_wheels).any():
        unturning = standstill.is_unturning(model, bank, motion) & ~model.coasting(bank, motion)
    standing = (standing & unturning) | by_wheels
    if state.quiet.since and any(each.rolls and each.axis == TURN for each in setup.rates.values()):
        turns = by_wheels & ~unturning & ~model.coasting(bank, motion)  # though the wheels stand
        bank.log_weight -= turns * (dt / setup.priors.standstill)

    model.predict(bank, motion, dt, standing & unturning)
    cost = aiding.fuse(setup, model, state, bank, span)
    if standing.any():
        standing &= standstill.speed_nis(bank, AT_REST) < standstill.GATE
        standstill.zero_velocity_update(model, bank, motion, standing, unturning)
    bank.levels[:, model.resting] *= standing
    state.parked = bool((standing & unturning)[bank.leader()])
    bank.log_weight -= implausibility(model, bank, motion) * dt
    return cost


def implausibility(model: Inertial, bank: Bank, motion: Preintegrated | None) -> Array:
    """What the priors hold against each hypothesis, in log-likelihood for each second."""
    priors, speed = model.priors, bank.x[:, VX]
    cost = bank.levels[:, model.noise.rolling].clip(0) / priors.excess_time
    # An IMU that stays quiet speaks for rest, though never for certain.
    cost -= bank.levels[:, model.resting] / priors.fault_time
    if motion:  # a faulty gyro seldom agrees with the others. Wheels that skid turn more.
        rate, others = motion.sums[2] / motion.dt, bank.x[:, TURN_RATE]
        agrees = np.abs(others * SKID[0] - rate) < np.abs(others) * SKID[1] + AT_REST / 4
        cost += (agrees & model.coasting(bank, motion)) / priors.agreement_time
    if model.drives_ahead and not (model.has_speed or model.oriented) and priors.reverse_time:
        reverses = speed < -2 * np.sqrt(np.abs(bank.variances[:, VX]))
        cost += reverses * (1 + np.square(speed / priors.reverse_speed)) / priors.reverse_time
    return np.asarray(cost)


def transitions(
    setup: Setup, model: Inertial, state: State, parents: Bank, span: Span, surprised: bool
) -> Iterator[Transition]:
    """Those that need no position to be judged."""
    priors = setup.priors
    if rates.wheels_stand(setup, span) is None:
        yield from standstill.transitions(model, parents, state.quiet)
    if model.sliding is not None:
        for begins, children in toggled(parents, model.sliding):
            if begins:  # while the heading is open, a slide would only stand in for it
                children = children[children.variances[:, YAW] < OPEN_YAW]
            odds = priors.sliding * surprised if begins else priors.recovery
            yield Transition("sliding", odds, children)
    assert setup.imu_channel
    yield from setup.imu_channel.transitions(parents, surprised, not state.parked)
