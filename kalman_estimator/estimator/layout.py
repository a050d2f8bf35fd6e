"""Lays out the state vector: the motion states, then the errors that each sensor learns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.maths import records
from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.heading import forget_heading, set_heading
from kalman_estimator.maths.models import FREE, PLANAR, TRACK
from kalman_estimator.maths.records import (
    ABSENT,
    DISTANCE,
    MOTION_STATES,
    POSE_STATES,
    POSITION,
    SPEED,
    TURN_RATE,
    VX,
    VY,
    YAW_RATE,
    Channel,
    Reading,
    Setup,
    State,
)
from kalman_estimator.maths.step import set_pose

MOST_STATES = 200
CALIBRATION_TIME = 1e5  # s over which a scale or a bias may change by its whole σ
RANGE_OFFSET_TIME = 10.0  # s; without wheels it must also stand in for scale and delay
EXACT = 1e-3  # m or rad; a σ of zero would break whoever inverts the covariance
INITIAL_YAW_RATE_SIGMA = 3.0  # rad/s


class Quantity(NamedTuple):
    """Something a sensor measures, and the σ of each error that the filter is to learn."""

    name: str
    kind: int
    unit: str = ""
    lanes: int = 1
    scale: float = 0.0
    gain: float = 0.0  # in place of `scale`, for the first sensor of a rate
    offset: float = 0.0
    delay: float = 0.0  # s
    drift: float = 0.0  # in claimed σ
    drift_time: float = 1.0  # s
    slips: bool = False
    least_white: float = 0.25  # learning may shrink the claimed σ to this share
    rank: int = 1
    adapt: bool = False


def lay_out(config: Config, quantities: Sequence[Quantity]) -> Setup:
    """One channel for each quantity, in their order."""
    model = choose_model(config, quantities)
    prior = [0.0] * MOTION_STATES

    def add_states(wanted: bool, variance: float, count: int = 1) -> int:
        if config.textbook or not wanted:
            return ABSENT
        prior.extend([variance] * count)
        return len(prior) - count

    channels, lanes = [], 0
    has_wheels = any(quantity.kind == SPEED for quantity in quantities)
    firsts = first_of_each_axis(quantities)
    for index, quantity in enumerate(quantities):
        # With nothing to measure distances by, a range's scale only stretches the map.
        scaled = index not in firsts and (has_wheels or quantity.kind != DISTANCE)
        channels.append(
            Channel(
                kind=quantity.kind,
                first_lane=lanes,
                lanes=quantity.lanes,
                gain=add_states(index in firsts and quantity.gain > 0, quantity.gain**2),
                scale=add_states(scaled and quantity.scale > 0, quantity.scale**2),
                offset=add_states(quantity.offset > 0, quantity.offset**2),
                delay=add_states(quantity.delay > 0 and has_wheels, quantity.delay**2),
                drift=add_states(quantity.drift > 0 or quantity.slips, 0.0, quantity.lanes),
                drift_ratio=quantity.drift,
                drift_time=quantity.drift_time,
                least_white=quantity.least_white**2,
                rank=quantity.rank,
                adapt=quantity.adapt and not config.textbook,
            )
        )
        lanes += quantity.lanes
    if len(prior) > MOST_STATES:
        raise InputError(
            f"These sensors need {len(prior)} states, and the limit is {MOST_STATES}. "
            "List beacons under one sensor, or remove a sensor."
        )
    return Setup(
        model=model,
        omni=model == PLANAR and config.drive == "omni",
        textbook=config.textbook,
        adapt_motion=config.process_noise.adapt and not config.textbook,
        one_position_source=count_position_sources(quantities) == 1,
        command_timeout=config.control.timeout,
        command_period=config.control.period,
        response_time=config.control.response_time,
        densities=densities(config),
        prior=np.array(prior),
        channels=channels,
    )


def first_of_each_axis(quantities: Sequence[Quantity]) -> set[int]:
    order = sorted(range(len(quantities)), key=lambda index: -quantities[index].rank)
    best = {quantities[index].kind: index for index in order}
    return {index for kind, index in best.items() if kind <= TURN_RATE}


def choose_model(config: Config, quantities: Sequence[Quantity]) -> int:
    if config.model == "track":
        return TRACK
    # Without wheels, nothing says that the body moves along its x axis.
    return PLANAR if any(quantity.kind == SPEED for quantity in quantities) else FREE


def count_position_sources(quantities: Sequence[Quantity]) -> int:
    return sum(quantity.kind in (POSITION, DISTANCE) for quantity in quantities)


def densities(config: Config) -> Array:
    noise = config.process_noise
    return np.square([noise.acceleration, noise.acceleration, noise.angular_acceleration])


def initial_state(config: Config, quantities: Sequence[Quantity], setup: Setup) -> State:
    state = State(
        x=np.zeros(len(setup.prior)),
        P=np.diag(setup.prior),
        decay=np.where(setup.prior > 0, 1 / CALIBRATION_TIME, 0.0),
        spread=setup.prior.copy(),
        memory=records.Memory(),
        axes=[records.Axis() for _ in setup.densities],
        learned=[records.Learned() for _ in quantities],
        lanes=[records.Lane() for quantity in quantities for _ in range(quantity.lanes)],
        **working_room(len(setup.prior)),
    )
    for channel in setup.channels:
        if setup.model == FREE and channel.kind == DISTANCE and channel.offset != ABSENT:
            state.decay[channel.offset] = 1 / RANGE_OFFSET_TIME
        if channel.gain != ABSENT:
            state.axes[channel.kind].gain = channel.gain
    sigma = config.initial_sigma
    state.P[VX, VX] = sigma.speed**2
    if setup.omni or setup.model == FREE:
        state.P[VY, VY] = sigma.speed**2
    if setup.model == TRACK:
        set_heading(state, 0.0, 0.0)
    else:
        state.P[YAW_RATE, YAW_RATE] = INITIAL_YAW_RATE_SIGMA**2
        forget_heading(state)

    if config.initial_pose is not None:
        set_pose(setup, state, pose_reading(0, 0, config.initial_pose, sigma.position, sigma.yaw))
    elif count_position_sources(quantities) == 0:
        # Nothing will ever say where the map is, so it is where the robot starts.
        set_pose(setup, state, pose_reading(0, 0, (0.0, 0.0, 0.0), EXACT, EXACT))
        if any(quantity.kind == records.HEADING for quantity in quantities):
            forget_heading(state)
    return state


def working_room(size: int) -> dict[str, Any]:
    return {
        "h": np.zeros(size),
        "F": np.zeros((POSE_STATES, size)),
        "Q": np.zeros((MOTION_STATES, size)),
    }


def pose_reading(
    time: int, channel: int, pose: Sequence[float], position_sigma: float, yaw_sigma: float
) -> Reading:
    x, y, yaw = pose
    return Reading(
        time,
        channel,
        0.0,
        position_sigma**2,
        variance_y=yaw_sigma**2,
        vector_x=x,
        vector_y=y,
        vector_z=math.remainder(yaw, math.tau),
    )
