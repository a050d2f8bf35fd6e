"""A body that drives along its own axes and turns, on ground that may slope."""

from __future__ import annotations

import math

from kalman_estimator.maths.arrays import Array, floats
from kalman_estimator.maths.covariance import add_acceleration, add_turn
from kalman_estimator.maths.heading import direction
from kalman_estimator.maths.models.drive import Drive, differentiate_gain
from kalman_estimator.maths.records import (
    COS,
    SIDE_SPEED,
    SIN,
    SPEED,
    TURN_RATE,
    VX,
    VY,
    YAW,
    YAW_RATE,
    State,
    X,
    Y,
    gain,
)
from kalman_estimator.maths.tilt import slope_factors


def advance_planar(state: State, drive: Drive, dt: float, F: Array, Q: Array) -> None:
    x = floats(state.x)
    level_x, level_y, level_turn, extra_turn = slope_factors(state.memory)
    per_x = level_x * gain(state, SPEED) * dt
    per_y = level_y * gain(state, SIDE_SPEED) * dt
    per_turn = level_turn * gain(state, TURN_RATE) * dt
    ahead = per_x * (x[VX] + drive.forward * dt / 2)
    aside = per_y * (x[VY] + drive.sideways * dt / 2)
    turned = per_turn * (x[YAW_RATE] + drive.turn * dt / 2) + extra_turn * dt

    # The chord of an arc points along the heading half-way through it.
    yaw = x[YAW] + turned / 2
    cos, sin = direction(x, yaw)
    dx, dy = cos * ahead - sin * aside, sin * ahead + cos * aside

    F[X, YAW], F[Y, YAW] = -dy, dx
    F[X, VX], F[Y, VX] = cos * per_x, sin * per_x
    F[X, VY], F[Y, VY] = -sin * per_y, cos * per_y
    F[X, YAW_RATE], F[Y, YAW_RATE] = -dy * per_turn / 2, dx * per_turn / 2
    F[YAW, YAW_RATE] = per_turn
    differentiate_gain(state, SPEED, drive.forward, dt, F)
    differentiate_gain(state, SIDE_SPEED, drive.sideways, dt, F)
    differentiate_gain(state, TURN_RATE, drive.turn, dt, F)
    if not state.memory.heading_known:
        unrotated_x = math.cos(yaw) * ahead - math.sin(yaw) * aside
        unrotated_y = math.sin(yaw) * ahead + math.cos(yaw) * aside
        F[X, COS], F[X, SIN] = unrotated_x, -unrotated_y
        F[Y, COS], F[Y, SIN] = unrotated_y, unrotated_x

    state.x[X], state.x[Y], state.x[YAW] = x[X] + dx, x[Y] + dy, x[YAW] + turned
    state.x[VX], state.x[VY] = x[VX] + drive.forward * dt, x[VY] + drive.sideways * dt
    state.x[YAW_RATE] = x[YAW_RATE] + drive.turn * dt

    add_acceleration(Q, VX, cos, sin, drive.forward_density, dt)
    if drive.sideways_density > 0.0:
        add_acceleration(Q, VY, -sin, cos, drive.sideways_density, dt)
    add_turn(Q, drive.turn_density * dt, drive.turn_arm)
    Q[X, X] += drive.position_density * dt
    Q[Y, Y] += drive.position_density * dt
    Q[YAW, YAW] += drive.yaw_density * dt
