"""What the step works on: its fixed `Setup`, its changing `State`, a `Reading` and an `Outcome`.

The dataclasses hold only numbers, so that offline code can lay them out as NumPy records and
compile the same functions. Times are integer nanoseconds; durations are float seconds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from kalman_estimator.maths.arrays import Array

# The motion states. Every model has these slots, and leaves those it lacks without variance.
X, Y = 0, 1  # m, in the map
YAW = 2  # rad, never wrapped
VX, VY = 3, 4  # m/s, in the body (in the map for the free model); see Axis.gain
YAW_RATE = 5  # rad/s
COS, SIN = 6, 7  # the unknown rotation from YAW to the true heading; (1, 0) once it is found
POSE_STATES = 3  # only these move with other states, so only they have rows in a model's F
MOTION_STATES = 8  # the sensors' error states follow
ABSENT = -1

# What a channel carries.
SPEED, SIDE_SPEED, TURN_RATE = 0, 1, 2  # also their places in State.axes, and VX + kind in x
POSITION, DISTANCE, HEADING = 3, 4, 5
ORIENTATION, INERTIA = 6, 7  # two sources of tilt
ACCELERATION_COMMAND, VELOCITY_COMMAND, SET_POSE = 8, 9, 10

# What became of a reading.
FUSED, HELD, WAITING, OUTLIER, RECOVERED = 0, 1, 2, 3, 4

NEVER = -(2**62)


class Reading(NamedTuple):
    """One quantity at one instant. A message yields one or a few."""

    time: int
    channel: int
    value: float
    variance: float  # as claimed, before any learning
    value_y: float = 0.0  # a position's second axis
    variance_y: float = math.inf  # infinite: not measured
    lever_x: float = 0.0  # the sensor's place in the body
    lever_y: float = 0.0
    lever_z: float = 0.0
    vector_x: float = 0.0  # a beacon's place, the up direction, a specific force or a command
    vector_y: float = 0.0
    vector_z: float = 0.0
    beacon: int = 0


class Outcome(NamedTuple):
    verdict: int
    weight: float  # 1 for full trust
    innovation: float  # NaN where there was nothing to compare with
    variance: float
    innovation_y: float
    variance_y: float


def scalar_outcome(verdict: int, weight: float, innovation: float, variance: float) -> Outcome:
    return Outcome(verdict, weight, innovation, variance, math.nan, math.nan)


def bare_outcome(verdict: int) -> Outcome:
    return scalar_outcome(verdict, 0.0 if verdict == WAITING else 1.0, math.nan, math.nan)


@dataclass
class Channel:
    """One quantity of one sensor, and where its error states are in x."""

    kind: int
    first_lane: int = 0
    lanes: int = 0
    gain: int = ABSENT  # the first sensor of a rate has this, and others a scale relative to it
    scale: int = ABSENT
    offset: int = ABSENT
    delay: int = ABSENT
    drift: int = ABSENT  # the first of one state for each lane; for a wheel speed, its slip
    drift_ratio: float = 0.0  # σ of the drift to begin with, in claimed σ
    drift_time: float = 1.0
    least_white: float = 1.0  # floor of Learned.white
    rank: int = 0  # of two channels of one rate, the lower rank is believed first
    adapt: bool = False


@dataclass
class Learned:
    """What the filter has found out about a channel."""

    white: float = 1.0  # white variance over claimed variance
    samples: int = 0  # that `white` has learned from
    white_trend: float = 0.0
    surprise: float = 0.0  # recent share of readings that were far from the one before
    wander: float = 0.0  # variance of a drift that moves as fast as this one, over claimed
    usual_wander: float = 0.0  # what that would be for a source of its kind,
    extra_wander: float = 0.0  # what the evidence demands beyond that,
    most_wander: float = math.inf  # and the most that it allows
    swell: float = 0.0  # the mean of what `wander` is judged by,
    evidence: float = 0.0  # and how many independent samples that holds
    watched: float = 0.0  # s for which that has been measured
    settled_swell: float = 0.0  # what to expect, were the last seconds not counted
    drift_variance: float = 0.0
    widest_drift: float = 0.0
    claimed: float = 0.0  # variance of the latest reading
    quality: float = 0.0  # claimed variance, smoothed: a leap from it is a new kind of fix
    believed: float = 0.0  # the least noise under which the present position was found
    heard_at: int = NEVER
    fused_at: int = NEVER
    agreement: float = 0.0  # s for which it has agreed with the estimate
    doubt: float = 0.0  # s for which it has disagreed, yet agreed with itself
    doubt_x: float = 0.0  # the innovation when the doubt began
    doubt_y: float = 0.0
    doubt_travel: float = 0.0
    upsets: float = 0.0  # s, fading
    upset_ahead: float = 0.0
    upset_aside: float = 0.0
    astray: float = 0.0  # s for which it has traced the path of dead reckoning, but turned
    upset_at: int = NEVER
    latest: float = 0.0  # a rate's value
    leap: float = 0.0  # with which the slip began
    slip_share: float = 0.9  # of late, how much of such a leap was slip
    slip_since: int = NEVER
    fused: int = 0
    outliers: int = 0
    recoveries: int = 0
    slips: int = 0
    nis: float = 1.0  # recent mean, per axis


@dataclass
class Lane:
    """One scalar series within a channel: an axis of a fix, or the ranges to one beacon."""

    time: int = NEVER
    residual: float = 0.0  # what the last update left unexplained
    residual_variance: float = 0.0
    tide: float = 0.0  # low-passed innovation, of unit variance when the model is right
    gap: float = 0.0  # the residual, plus the drift that was taken to explain the rest
    gap_at: int = NEVER
    gap_fast: float = 0.0  # the filters of swell.py
    gap_slow: float = 0.0
    driven_fast: float = 0.0
    driven_slow: float = 0.0
    refused: bool = False
    beacon: int = ABSENT
    distance: float = 0.0  # the latest range, projected onto the ground
    beacon_x: float = 0.0
    beacon_y: float = 0.0


@dataclass
class Axis:
    """Forward, sideways or turning motion."""

    agility: float = 1.0  # learned factor on the configured process noise
    gain: int = ABSENT  # the state g for which the true rate is (1 + g) times the one in x
    benched: int = ABSENT  # a channel that is not used, as it contradicts the leader
    leader: int = ABSENT  # the channel whose surprises count as manoeuvres
    measured_at: int = NEVER
    interval: float = 0.0  # s between the last two measurements
    unconfirmed: float = 0.0  # by how much one reading, and commands since, changed the rate
    command: float = 0.0
    command_density: float = 0.0
    reference: float = 0.0  # the speed that velocity commands should have produced by now
    wheel_mean: float = 0.0
    wheel_time: int = NEVER


@dataclass
class Memory:
    """Everything else that one step leaves for the next."""

    time: int = NEVER
    unfaded: float = 0.0  # s by which the error states' prediction trails `time`
    measured_at: int = NEVER
    located: bool = False
    located_at: int = NEVER
    heading_known: bool = False
    anchor: int = ABSENT  # the most precise position channel in use
    anchored_at: int = NEVER
    anchor_variance: float = 0.0
    roughness: float = 1.0  # learned factor on the noise of dead reckoning
    parked: bool = False
    holds_yaw: bool = False  # whether to publish the yaw that it stopped with
    held_yaw: float = 0.0
    moved_at: int = NEVER
    stirred_at: int = NEVER  # when the wheels last read anything but zero
    commanded_until: int = NEVER
    commands_velocity: bool = False
    lag: float = 0.0  # s by which the measured speed trails velocity commands
    lag_evidence: float = 0.0
    tilted_at: int = NEVER
    tilt_source: int = ABSENT
    up_x: float = 0.0  # the world's up direction in the body
    up_y: float = 0.0
    up_z: float = 1.0
    pitch_rate: float = 0.0
    tilt_speed: float = 0.0
    mirrored: bool = False  # the beacons lie on the line mirror·p = mirror_offset
    mirror_x: float = 0.0
    mirror_y: float = 0.0
    mirror_offset: float = 0.0
    local_x: float = 0.0  # dead reckoning alone
    local_y: float = 0.0
    local_yaw: float = 0.0
    travel: float = 0.0  # m
    travel_time: float = 0.0  # s not parked


class Setup(NamedTuple):
    model: int
    omni: bool
    textbook: bool
    adapt_motion: bool
    one_position_source: bool
    command_timeout: float
    command_period: float
    response_time: float
    densities: Array  # of each axis's white acceleration
    prior: Array  # variance of each error state before any data
    channels: list[Channel]


class State(NamedTuple):
    x: Array
    P: Array
    decay: Array  # 1/s: each error state is a Gauss-Markov process...
    spread: Array  # ...with this stationary variance
    memory: Memory
    axes: list[Axis]
    learned: list[Learned]
    lanes: list[Lane]
    # Room that each step writes anew, as allocating it would cost more than the arithmetic.
    h: Array  # the Jacobian of the latest observation
    F: Array  # the rows of the POSE_STATES
    Q: Array  # the rows of the MOTION_STATES


def gain(state: State, axis: int) -> float:
    """The true rate over the one in x, which is as the axis's first sensor measures it.

    Were that sensor's scale in its own observation, the filter would take smaller rates with a
    larger scale for a smoother, and so likelier, motion.
    """
    index = state.axes[axis].gain
    return 1.0 if index == ABSENT else max(1.0 + float(state.x[index]), 0.05)


def forget_wander(learned: Learned) -> None:
    learned.swell = learned.evidence = learned.watched = learned.extra_wander = 0.0
    learned.most_wander = math.inf


def seconds(nanoseconds: int) -> float:
    return nanoseconds * 1e-9
