"""Fuses positions: GNSS fixes, poses, and a rangefinder's place on its track."""

from __future__ import annotations

import math

from kalman_estimator.maths.covariance import add_acceleration, restart, solve_for, widen_position
from kalman_estimator.maths.drift import fuse_and_learn, is_blind, size_drift
from kalman_estimator.maths.heading import direction
from kalman_estimator.maths.learning import learn_white
from kalman_estimator.maths.models import FREE, PLANAR
from kalman_estimator.maths.observations import observe_position
from kalman_estimator.maths.prediction import measured
from kalman_estimator.maths.rates import HARDEST_ACCELERATION
from kalman_estimator.maths.records import (
    FUSED,
    NEVER,
    OUTLIER,
    RECOVERED,
    SPEED,
    VX,
    VY,
    YAW,
    Channel,
    Learned,
    Outcome,
    Reading,
    Setup,
    State,
    X,
    Y,
    bare_outcome,
    seconds,
)
from kalman_estimator.maths.recovery import (
    claim_anchor,
    forget_motion,
    interval,
    mark_located,
    out_of_patience,
    outvoted,
    start_over,
)
from kalman_estimator.maths.upsets import in_upset, note_upset
from kalman_estimator.maths.wander import PROVEN
from kalman_estimator.maths.weighting import GATE, innovation_variance, remember

READMISSION = 3.0  # σ; multipath lasts, and one fix let in would open the gate for the rest
FASTEST_SLIP = 2.0  # m/s beyond the speed itself
MISJUDGED = 4.0  # times the variance that a start was made with...
YOUNG = 20.0  # ...within this many seconds of it
UNSEEN_AXIS_SIGMA = 1000.0  # m


def fuse_position(setup: Setup, state: State, channel: Channel, reading: Reading) -> Outcome:
    size_drift(setup, state, channel, reading)
    if state.memory.located and misjudged(setup, state, channel, reading):
        forget_motion(setup, state)
        state.memory.located = False
    if not state.memory.located:
        locate(setup, state, channel, reading)
        return bare_outcome(FUSED)

    # Judge both axes before either is fused: a fix is wild as a whole.
    learned = state.learned[reading.channel]
    innovation_x, variance_x, change_x = appraise(setup, state, channel, reading, X)
    innovation_y, variance_y, change_y = appraise(setup, state, channel, reading, Y)
    # However smooth a sensor has been, it may step by as much as it claims.
    slack = 9 * learned.claimed * max(1 - learned.white, 0.0) if channel.adapt else 0.0
    steady = learned.watched > PROVEN and learned.extra_wander < learned.white
    gate = READMISSION if steady and state.lanes[channel.first_lane].refused else GATE
    wild = (
        innovation_x**2 > gate**2 * variance_x + slack
        or innovation_y**2 > gate**2 * variance_y + slack
    )
    if wild and not setup.textbook:
        offset_x, offset_y = or_zero(innovation_x), or_zero(innovation_y)
        change = math.hypot(change_x, change_y)
        if is_blind(state, reading.channel):
            explained = explain_as_manoeuvre(setup, state, reading, offset_x, offset_y, change)
        else:
            explained = explain_as_slip(setup, state, channel, reading, offset_x, offset_y)
        if not explained:
            remember(state, state.lanes[channel.first_lane], offset_x, or_zero(variance_x), True)
            if channel.lanes > 1:
                lane_y = state.lanes[channel.first_lane + Y]
                remember(state, lane_y, offset_y, or_zero(variance_y), True)
            if doubt(setup, state, channel, reading, offset_x, offset_y, change):
                return Outcome(RECOVERED, 1.0, innovation_x, variance_x, innovation_y, variance_y)
            return Outcome(OUTLIER, 0.0, innovation_x, variance_x, innovation_y, variance_y)

    weight = 1.0
    for axis in range(channel.lanes):
        weight = min(weight, fuse_axis(setup, state, channel, reading, axis))
    learned.doubt = max(learned.doubt - 2 * interval(learned, reading.time), 0.0)
    claim_anchor(state, reading.channel)
    return Outcome(FUSED, weight, innovation_x, variance_x, innovation_y, variance_y)


def misjudged(setup: Setup, state: State, channel: Channel, reading: Reading) -> bool:
    """Whether the start was made from a source that has since proved far noisier."""
    memory, learned = state.memory, state.learned[reading.channel]
    noise = noise_level(channel, learned)
    if learned.believed == 0.0:  # the start was another source's, or a given pose
        learned.believed = noise
    return (
        memory.anchor == reading.channel
        and seconds(reading.time - memory.located_at) < YOUNG
        and MISJUDGED * learned.believed < noise
    )


def noise_level(channel: Channel, learned: Learned) -> float:
    """By how much, in claimed variances, the error changes over a second."""
    return learned.white + 2 * learned.wander / channel.drift_time


def along(reading: Reading, axis: int) -> tuple[float, float]:
    """The value and its claimed variance on one axis."""
    return (reading.value, reading.variance) if axis == X else (reading.value_y, reading.variance_y)


def or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value


def appraise(
    setup: Setup, state: State, channel: Channel, reading: Reading, axis: int
) -> tuple[float, float, float]:
    """The innovation, its variance, and by how much it outruns noise since the last reading."""
    value, claimed = along(reading, axis)
    if axis >= channel.lanes or math.isinf(claimed):
        return math.nan, math.nan, 0.0
    learned, lane = state.learned[reading.channel], state.lanes[channel.first_lane + axis]
    expected, h = observe_position(setup, state, channel, reading, axis)
    innovation, noise = value - expected, claimed * learned.white
    variance = innovation_variance(state, h, noise)
    if not in_upset(learned, reading.time):
        learn_white(channel, learned, lane, reading.time, innovation, variance, noise)
    change = abs(innovation - lane.residual) - GATE * math.sqrt(2 * max(noise, claimed))
    return innovation, variance, max(change, 0.0)


def fuse_axis(setup: Setup, state: State, channel: Channel, reading: Reading, axis: int) -> float:
    value, claimed = along(reading, axis)
    if math.isinf(claimed):
        return 1.0
    expected, h = observe_position(setup, state, channel, reading, axis)
    noise = claimed * state.learned[reading.channel].white
    return fuse_and_learn(setup, state, reading, axis, h, value - expected, claimed, noise)


def locate(setup: Setup, state: State, channel: Channel, reading: Reading) -> None:
    mark_located(setup, state)
    learned = state.learned[reading.channel]
    learned.believed = noise_level(channel, learned)
    for axis in range(channel.lanes):
        value, claimed = along(reading, axis)
        if math.isinf(claimed):
            restart(state, axis, state.x[axis], UNSEEN_AXIS_SIGMA**2)
            continue
        noise = claimed * state.learned[reading.channel].white
        expected, h = observe_position(setup, state, channel, reading, axis)
        solve_for(state, axis, h, value - expected, noise)
        remember(state, state.lanes[channel.first_lane + axis], 0.0, 0.0, False)
    claim_anchor(state, reading.channel)


def explain_as_manoeuvre(
    setup: Setup, state: State, reading: Reading, offset_x: float, offset_y: float, change: float
) -> bool:
    """With no wheels to ask, widens for a swerve that a robot this fast could have made."""
    learned = state.learned[reading.channel]
    since = min(max(seconds(reading.time - learned.fused_at), 1e-3), 10.0)
    hardest = min(1.0 + math.hypot(state.x[VX], state.x[VY]), HARDEST_ACCELERATION)
    offset = math.hypot(offset_x, offset_y)
    if offset > hardest * since**2 or change > hardest * since * interval(learned, reading.time):
        return False
    density = 3 * offset**2 / since**3
    if setup.model == FREE:
        add_acceleration(state.P, VX, 1.0, 0.0, density, since)
        add_acceleration(state.P, VY, 0.0, 1.0, density, since)
    else:
        cos, sin = direction(state.x, state.x[YAW])
        add_acceleration(state.P, VX, cos, sin, density, since)
    if setup.model == PLANAR:
        state.P[X, X] += offset**2
        state.P[Y, Y] += offset**2
    return True


def explain_as_slip(
    setup: Setup, state: State, channel: Channel, reading: Reading, offset_x: float, offset_y: float
) -> bool:
    """A sensor goes wrong with a leap. An offset that grows from nothing is the wheels' fault."""
    learned, lane = state.learned[reading.channel], state.lanes[channel.first_lane]
    before_y = state.lanes[channel.first_lane + Y].residual if channel.lanes > 1 else 0.0
    offset, before = math.hypot(offset_x, offset_y), math.hypot(lane.residual, before_y)
    since = seconds(reading.time - learned.fused_at)
    slipping = (
        lane.refused
        and offset > 1.4 * before + 3 * math.sqrt(learned.claimed * learned.white)
        and offset < (FASTEST_SLIP + abs(state.x[VX])) * since
        and learned.agreement > since
        and not outvoted(state, reading.channel)
        and note_upset(setup, state, learned, offset_x, offset_y)
    )
    if slipping:
        widen_position(state, offset**2)
        for axis in range(channel.lanes):
            state.lanes[channel.first_lane + axis].gap_at = NEVER
    return slipping


def doubt(
    setup: Setup,
    state: State,
    channel: Channel,
    reading: Reading,
    offset_x: float,
    offset_y: float,
    change: float,
) -> bool:
    """Weighs a refused position against the estimate, and follows it if patience has run out."""
    memory, learned = state.memory, state.learned[reading.channel]
    dt = interval(learned, reading.time)
    # Were the heading reversed, the two would part at twice the speed.
    speed = math.hypot(state.x[VX], state.x[VY]) + 2 * math.sqrt(state.P[VX, VX])
    if change > (2 * speed + 2.0) * dt and change > 0.2 * math.hypot(offset_x, offset_y):
        return False
    if learned.doubt == 0.0:
        learned.doubt_x, learned.doubt_y, learned.doubt_travel = offset_x, offset_y, memory.travel
    learned.doubt += dt
    if not out_of_patience(learned) or outvoted(state, reading.channel):
        return False

    # A steady offset is the sensor's or a kidnapping. One that grows is our own motion's.
    grown = math.hypot(offset_x - learned.doubt_x, offset_y - learned.doubt_y)
    noise = math.sqrt(learned.claimed * max(learned.white, 1.0))
    steady = grown < 0.15 * (memory.travel - learned.doubt_travel) + GATE * noise
    confirmed = learned.agreement > learned.doubt and measured(state, SPEED)
    start_over(setup, state, reading.channel, not (steady and confirmed))
    locate(setup, state, channel, reading)
    return True
