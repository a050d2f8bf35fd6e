"""Fuses an absolute heading, from a pose or from an IMU that was asked for it."""

from __future__ import annotations

import math

from kalman_estimator.maths.covariance import solve_for
from kalman_estimator.maths.heading import set_heading, wrap
from kalman_estimator.maths.learning import learn_white
from kalman_estimator.maths.observations import observe_heading
from kalman_estimator.maths.records import (
    FUSED,
    OUTLIER,
    RECOVERED,
    YAW,
    Channel,
    Outcome,
    Reading,
    Setup,
    State,
    bare_outcome,
    scalar_outcome,
)
from kalman_estimator.maths.recovery import interval, out_of_patience
from kalman_estimator.maths.weighting import GATE, fuse, innovation_variance, remember

STEADY = 0.2  # rad between two readings that agree with each other


def fuse_heading(setup: Setup, state: State, channel: Channel, reading: Reading) -> Outcome:
    learned, lane = state.learned[reading.channel], state.lanes[channel.first_lane]
    noise = reading.variance * learned.white
    state.memory.holds_yaw = False
    if not state.memory.heading_known:
        adopt(state, channel, reading, noise)
        return bare_outcome(FUSED)

    expected, h = observe_heading(state, channel)
    innovation = wrap(reading.value - expected)
    variance = innovation_variance(state, h, noise)
    learn_white(channel, learned, lane, reading.time, innovation, variance, noise)
    if setup.textbook or innovation**2 <= GATE**2 * variance:
        learned.doubt = max(learned.doubt - 2 * interval(learned, reading.time), 0.0)
        weight = fuse(setup, state, lane, h, innovation, variance, noise)
        return scalar_outcome(FUSED, weight, innovation, variance)

    if abs(wrap(innovation - lane.residual)) < STEADY + GATE * math.sqrt(noise):
        learned.doubt += interval(learned, reading.time)
    remember(state, lane, innovation, variance, True)
    if not out_of_patience(learned):
        return scalar_outcome(OUTLIER, 0.0, innovation, variance)
    learned.recoveries += 1
    learned.doubt = learned.agreement = 0.0
    adopt(state, channel, reading, noise)
    return scalar_outcome(RECOVERED, 1.0, innovation, variance)


def adopt(state: State, channel: Channel, reading: Reading, noise: float) -> None:
    set_heading(state, state.x[YAW], 0.0)
    expected, h = observe_heading(state, channel)
    solve_for(state, YAW, h, wrap(reading.value - expected), noise)
    remember(state, state.lanes[channel.first_lane], 0.0, 0.0, False)
