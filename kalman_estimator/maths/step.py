"""The filter's one step: a state and a reading in, the state and an outcome out."""

from __future__ import annotations

import math

from kalman_estimator.maths.beacons import fuse_distance
from kalman_estimator.maths.commands import hold_command
from kalman_estimator.maths.compass import fuse_heading
from kalman_estimator.maths.covariance import restart
from kalman_estimator.maths.drift import claimed_variance
from kalman_estimator.maths.heading import LOST_SIGMA, forget_heading, set_heading, settle_heading
from kalman_estimator.maths.models import PLANAR, TRACK
from kalman_estimator.maths.positions import fuse_position
from kalman_estimator.maths.prediction import fade_errors, predict
from kalman_estimator.maths.rates import fuse_rate
from kalman_estimator.maths.records import (
    ACCELERATION_COMMAND,
    DISTANCE,
    HEADING,
    HELD,
    INERTIA,
    ORIENTATION,
    OUTLIER,
    POSITION,
    SET_POSE,
    TURN_RATE,
    WAITING,
    YAW,
    Channel,
    Outcome,
    Reading,
    Setup,
    State,
    X,
    Y,
    bare_outcome,
)
from kalman_estimator.maths.recovery import PATIENCE, interval, mark_located
from kalman_estimator.maths.tilt import track_tilt


def step(setup: Setup, state: State, reading: Reading) -> Outcome:
    channel = prepare(setup, state, reading)
    if channel.kind <= HEADING:
        outcome = measure(setup, state, channel, reading)
        tally(state, channel, reading, outcome)
        return outcome
    if channel.kind == ORIENTATION or channel.kind == INERTIA:
        track_tilt(state, channel.kind, reading)
    elif channel.kind == SET_POSE:
        set_pose(setup, state, reading)
    elif channel.kind >= ACCELERATION_COMMAND:
        hold_command(setup, state, channel.kind, reading)
    return bare_outcome(HELD)


def prepare(setup: Setup, state: State, reading: Reading) -> Channel:
    """Brings the state to the reading's time. A second call changes nothing."""
    predict(setup, state, reading.time)
    channel = setup.channels[reading.channel]
    if TURN_RATE < channel.kind <= HEADING or channel.kind == SET_POSE:
        fade_errors(state)
    if channel.kind <= HEADING:
        state.learned[reading.channel].claimed = claimed_variance(reading)
    return channel


def measure(setup: Setup, state: State, channel: Channel, reading: Reading) -> Outcome:
    if channel.kind <= TURN_RATE:
        return fuse_rate(setup, state, channel, reading)
    if setup.model != TRACK and state.P[YAW, YAW] > LOST_SIGMA**2:
        forget_heading(state)
    if channel.kind == POSITION:
        outcome = fuse_position(setup, state, channel, reading)
    elif channel.kind == DISTANCE:
        outcome = fuse_distance(setup, state, channel, reading)
    else:
        outcome = fuse_heading(setup, state, channel, reading)
    if setup.model == PLANAR and not state.memory.heading_known:
        settle_heading(state)
    return outcome


def set_pose(setup: Setup, state: State, reading: Reading) -> None:
    """`vector` is x, y and yaw; the variances are of position and of yaw."""
    mark_located(setup, state)
    restart(state, X, reading.vector_x, reading.variance)
    if setup.model != TRACK:
        restart(state, Y, reading.vector_y, reading.variance)
        set_heading(state, reading.vector_z, reading.variance_y)


def tally(state: State, channel: Channel, reading: Reading, outcome: Outcome) -> None:
    """Keeps the counts in the state, so that a rewind takes them back with it."""
    learned = state.learned[reading.channel]
    if outcome.verdict == OUTLIER:
        learned.outliers += 1
    elif outcome.verdict != WAITING:
        learned.fused += 1
        learned.fused_at = reading.time
        if learned.fused > 1:
            learned.agreement = min(
                learned.agreement + interval(learned, reading.time), 2 * PATIENCE
            )
        # A gyro or a compass alone says nothing of how far the robot goes.
        if channel.kind != TURN_RATE and channel.kind != HEADING:
            state.memory.measured_at = reading.time
        if not math.isnan(outcome.innovation):
            learned.nis += 0.02 * (min(outcome.innovation**2 / outcome.variance, 25) - learned.nis)
    learned.heard_at = reading.time
