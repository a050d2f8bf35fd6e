"""Fuses speeds and yaw rates.

A rate that surprises the model is usually a manoeuvre, so the process noise gives way to it.
Only a change that no robot could make is refused, and if it lasts, it is wheel slip.
"""

from __future__ import annotations

import math

from kalman_estimator.maths.covariance import add_acceleration, add_turn
from kalman_estimator.maths.heading import direction
from kalman_estimator.maths.learning import learn_agility, learn_white, read_tide
from kalman_estimator.maths.observations import observe_rate
from kalman_estimator.maths.parking import PUSHED, STANDING, depart, park_if_still, wheels_move
from kalman_estimator.maths.prediction import measured
from kalman_estimator.maths.records import (
    ABSENT,
    FUSED,
    HELD,
    OUTLIER,
    SPEED,
    TURN_RATE,
    VX,
    YAW,
    Axis,
    Channel,
    Outcome,
    Reading,
    Setup,
    State,
    bare_outcome,
    scalar_outcome,
    seconds,
)
from kalman_estimator.maths.rivals import LEADER_TIMEOUT, is_benched, takes_lead
from kalman_estimator.maths.slip import slips
from kalman_estimator.maths.weighting import GATE, fuse, innovation_variance, remember

GYRO_RANK = 0
HARDEST_ACCELERATION = 8.0  # m/s²
HARDEST_TURN = 30.0  # rad/s²
SHORTEST_TIDE = 0.3  # s
CLEAR_MOTION = 2.0  # σ
JOLT = 0.03  # share of a rate by which a bump may change it at once
MANOEUVRE = 3.0  # σ


def fuse_rate(setup: Setup, state: State, channel: Channel, reading: Reading) -> Outcome:
    learned, lane = state.learned[reading.channel], state.lanes[channel.first_lane]
    axis = state.axes[channel.kind]
    noise = reading.variance * learned.white
    learned.latest = reading.value
    leads = takes_lead(setup, state, channel, reading)
    if not setup.textbook and stands_still(state, channel, reading, noise):
        note_measured(axis, reading.time)
        return bare_outcome(HELD)

    expected, h = observe_rate(state, channel, reading)
    # Noise, a leap that may yet prove wild, or having no rival would teach too low a scale.
    unclear = abs(expected) < CLEAR_MOTION * (math.sqrt(noise) + axis.unconfirmed)
    if channel.scale != ABSENT and (unclear or leads):
        h[channel.scale] = 0.0
    innovation = reading.value - expected
    variance = innovation_variance(state, h, noise)
    if axis.benched != reading.channel:
        learn_white(channel, learned, lane, reading.time, innovation, variance, noise)
    sigmas = abs(innovation) / math.sqrt(variance)
    widened = variance

    if not setup.textbook:
        since = min(seconds(reading.time - axis.measured_at), 10.0)
        hardest = HARDEST_TURN if channel.kind == TURN_RATE else HARDEST_ACCELERATION
        possible = hardest * since + axis.unconfirmed + JOLT * abs(expected)
        possible += GATE * math.sqrt(reading.variance)
        wild = sigmas > GATE and not (leads and abs(innovation) < possible)
        margin = MANOEUVRE * math.sqrt(noise)
        if (not leads and is_benched(setup, state, channel, reading, margin, wild)) or wild:
            remember(state, lane, innovation, variance, True)
            return scalar_outcome(OUTLIER, 0.0, innovation, variance)
        if state.memory.parked and abs(innovation) > max(PUSHED, GATE * math.sqrt(variance)):
            depart(state)
        if leads and not state.memory.parked:
            if slips(state, channel, reading, innovation, sigmas > MANOEUVRE):
                expected, h = observe_rate(state, channel, reading)
                widened = innovation_variance(state, h, noise)
            else:
                growth = read_tide(lane, reading.time, innovation, variance, noise, SHORTEST_TIDE)
                learn_agility(setup, axis, growth)
                if sigmas > MANOEUVRE:
                    allow_manoeuvre(state, channel.kind, innovation**2 - variance, since)
                    widened = innovation_variance(state, h, noise)

    weight = fuse(setup, state, lane, h, reading.value - expected, widened, noise)
    note_measured(axis, reading.time)
    if leads:
        axis.unconfirmed = abs(reading.value - expected)
    return scalar_outcome(FUSED, weight, innovation, variance)


def note_measured(axis: Axis, time: int) -> None:
    if time > axis.measured_at:
        axis.interval = min(seconds(time - axis.measured_at), LEADER_TIMEOUT)
    axis.measured_at = time


def stands_still(state: State, channel: Channel, reading: Reading, noise: float) -> bool:
    """Whether this is a wheel reading of a parked robot."""
    if not measured(state, SPEED):
        depart(state)
    if channel.rank == GYRO_RANK:
        bias = state.x[channel.offset] if channel.offset != ABSENT else 0.0
        if abs(reading.value - bias) > PUSHED + GATE * math.sqrt(noise):
            depart(state)
        return False
    if abs(reading.value) > STANDING:
        state.memory.stirred_at = reading.time
    if wheels_move(state.axes[channel.kind], reading, noise, state.memory.parked):
        depart(state)
    elif channel.kind == SPEED:
        park_if_still(state)
    return state.memory.parked


def allow_manoeuvre(state: State, kind: int, variance: float, since: float) -> None:
    """Adds the process noise that the last `since` seconds turn out to have had."""
    dt = max(since, 1e-3)
    if kind == TURN_RATE:
        add_turn(state.P, variance, dt / 2)
        return
    cos, sin = direction(state.x, state.x[YAW])
    along_x, along_y = (cos, sin) if kind == SPEED else (-sin, cos)
    add_acceleration(state.P, VX + kind, along_x, along_y, variance / dt, dt)
