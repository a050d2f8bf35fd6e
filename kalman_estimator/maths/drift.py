"""Sizes the slowly wandering error of a position source: its variance, and how fast it moves.

How fast it moves shows against odometry. Its size does not: a fix that stays 3 m off looks
perfect. So the size has a floor from what the sensor claims, unless white noise explains that.
"""

from __future__ import annotations

import math

from kalman_estimator.maths.covariance import add_pair, narrow_prior, restart
from kalman_estimator.maths.learning import learn_agility
from kalman_estimator.maths.models import FREE
from kalman_estimator.maths.prediction import creep_density, measured
from kalman_estimator.maths.records import (
    ABSENT,
    POSITION,
    SPEED,
    Channel,
    Learned,
    Reading,
    Setup,
    State,
    seconds,
)
from kalman_estimator.maths.tilt import tilt_known

NEW_QUALITY = 4.0  # a claimed variance that leaps by this factor is a new kind of fix
WHITE_CLAIM = 0.4  # white noise above this share of the claimed variance explains the claim...
WHITE_PATIENCE = 5.0  # ...and the floor then fades with this time constant, s
LEAST_FLOOR = 0.005
LEAST_WANDER, MOST_WANDER = 1e-4, 1e6
BLIND_WANDER = 0.01  # with nothing to tell drift from motion, call it motion
LEAST_ROUGHNESS, MOST_ROUGHNESS = 0.1, 1000.0
UNKNOWN_SLOPE = 0.15  # rad, σ


def size_drift(setup: Setup, state: State, channel: Channel, reading: Reading) -> None:
    """Sets the Gauss-Markov model of the channel's drift for this reading."""
    if channel.drift == ABSENT:
        return
    learned = state.learned[reading.channel]
    claimed = claimed_variance(reading)
    renewed = note_quality(channel, learned, claimed, reading.time)
    assumed = channel.drift_ratio**2 * (claimed if channel.kind == POSITION else learned.quality)

    moving, floor = assumed * learned.wander, assumed
    if channel.adapt:
        floor *= unexplained_share(learned, reading.time)
    blind = is_blind(state, reading.channel)
    variance = max(moving, floor) + unseen_lever_variance(setup, state, reading) + 1e-12
    if blind:
        moving = min(moving, assumed * BLIND_WANDER)

    sole = setup.one_position_source and channel.kind == POSITION
    for lane in range(channel.lanes):
        index = channel.drift + lane
        state.spread[index] = variance
        state.decay[index] = moving / variance / channel.drift_time
        if renewed:
            restart(state, index, 0.0, variance)
        elif state.P[index, index] > 1.1 * variance:
            narrow_prior(state, index, variance)
        elif sole and blind:
            widen_prior(state, index, lane, variance - state.P[index, index])
        elif sole:
            young = math.exp(-seconds(reading.time - state.memory.located_at) / channel.drift_time)
            learned_growth = claimed * (variance / claimed - learned.widest_drift)
            widen_prior(state, index, lane, young * learned_growth)
    learned.drift_variance = variance
    learned.widest_drift = max(0.0 if renewed else learned.widest_drift, variance / claimed)


def claimed_variance(reading: Reading) -> float:
    if math.isinf(reading.variance) or math.isinf(reading.variance_y):
        return min(reading.variance, reading.variance_y)
    return (reading.variance + reading.variance_y) / 2


def note_quality(channel: Channel, learned: Learned, claimed: float, time: int) -> bool:
    """Whether this is the first fix of a new kind, such as RTK float after fixed."""
    leap = not learned.quality / NEW_QUALITY < claimed < learned.quality * NEW_QUALITY
    if learned.quality == 0.0 or (leap and channel.kind == POSITION):
        learned.quality, learned.quality_since = claimed, time
        learned.white, learned.wander, learned.white_trend = 1.0, 1.0, 0.0
        return True
    learned.quality += (0.5 if channel.kind == POSITION else 0.05) * (claimed - learned.quality)
    return False


def unexplained_share(learned: Learned, time: int) -> float:
    """How much of the assumed drift to keep as a floor."""
    explained = min(max(2 * learned.white / WHITE_CLAIM - 1, 0.0), 1.0)
    fading = math.exp(-seconds(time - learned.quality_since) / WHITE_PATIENCE)
    return max(1 - explained * (1 - fading), LEAST_FLOOR)


def unseen_lever_variance(setup: Setup, state: State, reading: Reading) -> float:
    """How far an unknown tilt or heading may put the sensor from where we take it to be."""
    memory = state.memory
    variance = 0.0
    if not tilt_known(memory) and setup.channels[reading.channel].kind == POSITION:
        variance += (UNKNOWN_SLOPE * reading.lever_z) ** 2
    if setup.model == FREE and not memory.heading_known:
        variance += (reading.lever_x**2 + reading.lever_y**2) / 2
    return variance


def widen_prior(state: State, drift: int, axis: int, variance: float) -> None:
    """The drift was larger all along, so the position taken from it is as much less sure."""
    if variance > 0.0:
        state.P[drift, drift] += variance
        state.P[axis, axis] += variance
        add_pair(state.P, drift, axis, -variance)


def is_blind(state: State, channel: int) -> bool:
    """Whether nothing else says how the robot moves."""
    anchor = state.memory.anchor
    return not measured(state, SPEED) and (anchor == channel or anchor == ABSENT)  # noqa: SIM109


def blame_tide(setup: Setup, state: State, channel: Channel, index: int, growth: float) -> None:
    """Shares out a slow disagreement between the sensor and the motion, by their sizes."""
    memory, learned = state.memory, state.learned[index]
    if is_blind(state, index):
        learn_agility(setup, state.axes[SPEED], growth)
        return
    wander = 0.0
    if channel.drift != ABSENT:
        wander = 2 * state.spread[channel.drift] * state.decay[channel.drift]
    creep = memory.roughness * creep_density(state) if memory.anchor == index else 0.0
    share = wander / (wander + creep + 1e-18)
    if channel.adapt:
        learned.wander = min(max(learned.wander * (1 + growth * share), LEAST_WANDER), MOST_WANDER)
    if setup.adapt_motion and creep > 0.0:
        roughness = memory.roughness * (1 + growth * (1 - share))
        memory.roughness = min(max(roughness, LEAST_ROUGHNESS), MOST_ROUGHNESS)
