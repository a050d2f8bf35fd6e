"""What each kind of sensor should read, given x.

Each returns that value and its Jacobian h, which holds until the next observation.
"""

from __future__ import annotations

import math

from kalman_estimator.maths.arrays import Array, cleared
from kalman_estimator.maths.heading import direction
from kalman_estimator.maths.models import FREE
from kalman_estimator.maths.prediction import measured
from kalman_estimator.maths.records import (
    ABSENT,
    COS,
    SIDE_SPEED,
    SIN,
    SPEED,
    VX,
    VY,
    YAW,
    YAW_RATE,
    Channel,
    Reading,
    Setup,
    State,
    X,
    Y,
)
from kalman_estimator.maths.tilt import level_lever


def observe_rate(state: State, channel: Channel, reading: Reading) -> tuple[float, Array]:
    """A speed at the sensor's place, or a yaw rate."""
    x = state.x
    h = cleared(state.h)
    swing = 0.0
    if channel.kind == SPEED:
        swing = -reading.lever_y
    elif channel.kind == SIDE_SPEED:
        swing = reading.lever_x
    h[YAW_RATE] = swing
    h[VX + channel.kind] = 1.0
    return with_errors(x, channel, 0, x[VX + channel.kind] + swing * x[YAW_RATE], h), h


def observe_position(
    setup: Setup, state: State, channel: Channel, reading: Reading, axis: int
) -> tuple[float, Array]:
    """The sensor's coordinate along the map's X or Y."""
    h = cleared(state.h)
    along_x, along_y = (1.0, 0.0) if axis == X else (0.0, 1.0)
    place_x, place_y, _ = sensor_place(setup, state, channel, reading)
    differentiate_place(setup, state, channel, reading, along_x, along_y, h)
    return with_errors(state.x, channel, axis, along_x * place_x + along_y * place_y, h), h


def observe_distance(
    setup: Setup, state: State, channel: Channel, reading: Reading, lane: int
) -> tuple[float, Array]:
    """The straight distance from the sensor to a beacon."""
    h = cleared(state.h)
    place_x, place_y, place_z = sensor_place(setup, state, channel, reading)
    dx, dy, dz = place_x - reading.vector_x, place_y - reading.vector_y, place_z - reading.vector_z
    distance = max(math.sqrt(dx * dx + dy * dy + dz * dz), 1e-6)
    differentiate_place(setup, state, channel, reading, dx / distance, dy / distance, h)
    return with_errors(state.x, channel, lane, distance, h), h


def observe_heading(state: State, channel: Channel) -> tuple[float, Array]:
    h = cleared(state.h)
    h[YAW] = 1.0
    return with_errors(state.x, channel, 0, state.x[YAW], h), h


def with_errors(x: Array, channel: Channel, lane: int, ideal: float, h: Array) -> float:
    """reading = (1 + scale) × ideal + offset + drift, for the error states the channel has."""
    value = ideal
    if channel.scale != ABSENT:
        h *= 1 + x[channel.scale]
        h[channel.scale] = ideal
        value += x[channel.scale] * ideal
    if channel.offset != ABSENT:
        h[channel.offset] = 1.0
        value += x[channel.offset]
    if channel.drift != ABSENT:
        h[channel.drift + lane] = 1.0
        value += x[channel.drift + lane]
    return float(value)


def sensor_place(
    setup: Setup, state: State, channel: Channel, reading: Reading
) -> tuple[float, float, float]:
    x = state.x
    ahead, aside, up = offset_from_base(setup, state, channel, reading)
    cos, sin = direction(x, x[YAW])
    return x[X] + cos * ahead - sin * aside, x[Y] + sin * ahead + cos * aside, up


def differentiate_place(
    setup: Setup,
    state: State,
    channel: Channel,
    reading: Reading,
    along_x: float,
    along_y: float,
    h: Array,
) -> None:
    """Writes into h the derivative of the sensor's place along one direction of the map."""
    x = state.x
    ahead, aside, _ = offset_from_base(setup, state, channel, reading)
    cos, sin = direction(x, x[YAW])
    forward, left = along_x * cos + along_y * sin, along_y * cos - along_x * sin
    h[X], h[Y] = along_x, along_y
    h[YAW] = left * ahead - forward * aside
    if not state.memory.heading_known:
        unrotated_x = math.cos(x[YAW]) * ahead - math.sin(x[YAW]) * aside
        unrotated_y = math.sin(x[YAW]) * ahead + math.cos(x[YAW]) * aside
        h[COS] = along_x * unrotated_x + along_y * unrotated_y
        h[SIN] = along_y * unrotated_x - along_x * unrotated_y
    if delay_observable(state, channel):
        h[channel.delay] = -(forward * x[VX] + left * x[VY])
        h[VX], h[VY] = -forward * x[channel.delay], -left * x[channel.delay]


def offset_from_base(
    setup: Setup, state: State, channel: Channel, reading: Reading
) -> tuple[float, float, float]:
    """Where the sensor was when it measured, in level axes at where the base is now."""
    ahead, aside, up = level_lever(state.memory, reading)
    if setup.model == FREE and not state.memory.heading_known:
        return 0.0, 0.0, up
    if delay_observable(state, channel):
        ahead -= state.x[VX] * state.x[channel.delay]
        aside -= state.x[VY] * state.x[channel.delay]
    return ahead, aside, up


def delay_observable(state: State, channel: Channel) -> bool:
    """A late stamp shows only against a speed that another sensor measures."""
    return channel.delay != ABSENT and state.memory.heading_known and measured(state, SPEED)
