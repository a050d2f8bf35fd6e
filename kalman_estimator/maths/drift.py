"""Sizes the slowly wandering error of a position source: its variance, and how fast it moves.

How fast it moves shows against odometry. Its size does not: a fix that stays 3 m off looks
perfect. So the size starts from what the sensor claims, unless white noise explains that claim.
"""

from __future__ import annotations

import math

from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.covariance import add_pair, narrow_prior, restart
from kalman_estimator.maths.learning import learn_agility, read_tide
from kalman_estimator.maths.models import FREE
from kalman_estimator.maths.prediction import measured
from kalman_estimator.maths.records import (
    ABSENT,
    NEVER,
    POSITION,
    SPEED,
    Channel,
    Learned,
    Reading,
    Setup,
    State,
    forget_wander,
    seconds,
)
from kalman_estimator.maths.swell import forget_swell
from kalman_estimator.maths.tilt import tilt_known
from kalman_estimator.maths.wander import learn_wander
from kalman_estimator.maths.weighting import fuse, innovation_variance

NEW_QUALITY = 4.0  # a claimed variance that leaps by this factor is a new kind of fix
SMOOTH, WHITE = 0.2, 0.5  # white variance over claimed, below and above which a source is either
WHITE_EVIDENCE = 12.0  # readings
WHITE_DRIFT = 0.06  # the drift variance to expect of a white source, in its white variance
WHITE_LEEWAY = 1.4  # on a white variance, before the rest of the claim counts as drift
WHITE_MARGIN, MEASURED_MARGIN = 2.0, 3.0  # on a size that rests only on how fast the drift moves
STILL = 0.02  # a drift that moves more slowly than this share of the usual is likely smaller too
BLIND_WANDER = 0.01  # with nothing to tell drift from motion, call it motion
AVERAGING_TIME = 50.0  # s after which a position owes half of its error to the first fixes
SHORTEST_TIDE = 1.0  # s
UNKNOWN_SLOPE = 0.15  # rad, σ


def size_drift(setup: Setup, state: State, channel: Channel, reading: Reading) -> None:
    """Sets the Gauss-Markov model of the channel's drift for this reading."""
    learned = state.learned[reading.channel]
    renewed = note_quality(channel, learned)
    if channel.drift == ABSENT:
        return
    claimed = learned.claimed if channel.kind == POSITION else learned.quality
    size = judge_drift(channel, learned)
    variance = size * claimed + unseen_lever_variance(setup, state, reading) + 1e-12
    decay = learned.wander * claimed / variance / channel.drift_time
    blind = channel.kind == POSITION and is_blind(state, reading.channel)
    early = AVERAGING_TIME / (AVERAGING_TIME + seconds(reading.time - state.memory.located_at))
    growth = early * (variance - claimed * learned.widest_drift)
    learned.drift_variance = variance
    learned.widest_drift = max(learned.widest_drift, variance / claimed)

    for lane in range(channel.lanes):
        index = channel.drift + lane
        state.spread[index] = variance
        state.decay[index] = decay * BLIND_WANDER if blind else decay
        if renewed:
            restart(state, index, 0.0, variance)
            state.lanes[channel.first_lane + lane].gap_at = NEVER
            learned.widest_drift = variance / claimed
        elif state.P[index, index] > 1.1 * variance:
            narrow_prior(state, index, variance)
            learned.widest_drift = variance / claimed
        elif setup.one_position_source and channel.kind == POSITION:
            widen_prior(state, index, lane, variance - state.P[index, index] if blind else growth)


def judge_drift(channel: Channel, learned: Learned) -> float:
    """Sets how fast the drift moves, and returns its variance over the claimed one."""
    usual = channel.drift_ratio**2
    if not channel.adapt:
        learned.wander = learned.usual_wander = usual
        return usual
    whiteness = 0.0
    if channel.kind == POSITION:
        # A receiver that filters its fixes is smooth, and drifts by more than it claims.
        # One whose noise is as large as its claim has probably told the whole story.
        whiteness = min(max(math.log(learned.white / SMOOTH) / math.log(WHITE / SMOOTH), 0.0), 1.0)
        whiteness *= 1 - math.exp(-((learned.samples / channel.lanes / WHITE_EVIDENCE) ** 2))
        unexplained = min(usual, 1.0) * (1 - WHITE_LEEWAY * learned.white)
        usual = max(usual * (WHITE_DRIFT * learned.white / usual) ** whiteness, unexplained)
    else:
        usual *= max(learned.white, 1.0)
    learned.usual_wander = usual
    usual = min(usual, math.sqrt(usual * learned.most_wander / STILL))
    learned.wander = usual + learned.extra_wander
    return float(usual * WHITE_MARGIN**whiteness + learned.extra_wander * MEASURED_MARGIN)


def claimed_variance(reading: Reading) -> float:
    if math.isinf(reading.variance) or math.isinf(reading.variance_y):
        return min(reading.variance, reading.variance_y)
    return (reading.variance + reading.variance_y) / 2


def note_quality(channel: Channel, learned: Learned) -> bool:
    """Whether this is the first fix of a new kind, such as RTK float after fixed."""
    claimed = learned.claimed
    leap = not learned.quality / NEW_QUALITY < claimed < learned.quality * NEW_QUALITY
    if learned.quality == 0.0 or (leap and channel.kind == POSITION):
        learned.quality, learned.samples = claimed, 0
        learned.white, learned.white_trend = 1.0, 0.0
        forget_wander(learned)
        return True
    learned.quality += (0.5 if channel.kind == POSITION else 0.05) * (claimed - learned.quality)
    return False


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


def fuse_and_learn(
    setup: Setup,
    state: State,
    reading: Reading,
    slot: int,
    h: Array,
    innovation: float,
    claimed: float,
    noise: float,
) -> float:
    """Fuses one lane of a position source, and learns what slowly parts it from the motion."""
    channel = setup.channels[reading.channel]
    lane = state.lanes[channel.first_lane + slot]
    variance = innovation_variance(state, h, noise)
    if setup.textbook:
        return fuse(setup, state, lane, h, innovation, variance, noise)
    if is_blind(state, reading.channel):
        growth = read_tide(lane, reading.time, innovation, variance, noise, SHORTEST_TIDE)
        # Ranges are assumed to drift, which hides a tide: its absence there proves nothing.
        if growth > 0.0 or channel.kind == POSITION or state.axes[SPEED].agility > 1.0:
            learn_agility(setup, state.axes[SPEED], growth)
    elif gap_tells(state, reading.channel):
        gap = innovation + drift_of(state, channel, slot)
        learn_wander(setup, state, reading.channel, slot, gap, claimed)
        variance = innovation_variance(state, h, noise)  # an upset widens it
    else:
        forget_swell(lane)
    weight = fuse(setup, state, lane, h, innovation, variance, noise)
    lane.gap = innovation * (1 - weight * (1 - noise / variance)) + drift_of(state, channel, slot)
    lane.gap_at = reading.time
    return weight


def gap_tells(state: State, channel: int) -> bool:
    """Not while the wheels may be slipping, nor while a parked receiver freezes its fix."""
    wheels = state.learned[state.axes[SPEED].leader]
    frozen = state.memory.parked and state.learned[channel].white < SMOOTH
    return not frozen and wheels.slip_since == NEVER


def drift_of(state: State, channel: Channel, slot: int) -> float:
    return 0.0 if channel.drift == ABSENT else float(state.x[channel.drift + slot])
