"""A body that drives along its own axes and turns, on ground that may slope."""

from __future__ import annotations

import math

from kalman_estimator.maths.covariance import add_acceleration, add_angular_acceleration
from kalman_estimator.maths.heading import direction
from kalman_estimator.maths.kalman import Array
from kalman_estimator.maths.models.drive import Drive
from kalman_estimator.maths.records import COS, SIN, VX, VY, YAW, YAW_RATE, State, X, Y
from kalman_estimator.maths.tilt import slope_factors


def advance_planar(state: State, drive: Drive, dt: float, F: Array, Q: Array) -> None:
    x = state.x
    level_x, level_y, level_turn, extra_turn = slope_factors(state.memory)
    ahead = level_x * (x[VX] + drive.forward * dt / 2) * dt
    aside = level_y * (x[VY] + drive.sideways * dt / 2) * dt
    turned = (level_turn * (x[YAW_RATE] + drive.turn * dt / 2) + extra_turn) * dt

    # The chord of an arc points along the heading half-way through it.
    yaw = x[YAW] + turned / 2
    cos, sin = direction(x, yaw)
    dx, dy = cos * ahead - sin * aside, sin * ahead + cos * aside

    F[X, YAW], F[Y, YAW] = -dy, dx
    F[X, VX], F[Y, VX] = cos * level_x * dt, sin * level_x * dt
    F[X, VY], F[Y, VY] = -sin * level_y * dt, cos * level_y * dt
    F[X, YAW_RATE], F[Y, YAW_RATE] = -dy * level_turn * dt / 2, dx * level_turn * dt / 2
    F[YAW, YAW_RATE] = level_turn * dt
    if not state.memory.heading_known:
        unrotated_x = math.cos(yaw) * ahead - math.sin(yaw) * aside
        unrotated_y = math.sin(yaw) * ahead + math.cos(yaw) * aside
        F[X, COS], F[X, SIN] = unrotated_x, -unrotated_y
        F[Y, COS], F[Y, SIN] = unrotated_y, unrotated_x

    x[X] += dx
    x[Y] += dy
    x[YAW] += turned
    x[VX] += drive.forward * dt
    x[VY] += drive.sideways * dt
    x[YAW_RATE] += drive.turn * dt

    add_acceleration(Q, VX, cos, sin, drive.forward_density, dt)
    if drive.sideways_density > 0.0:
        add_acceleration(Q, VY, -sin, cos, drive.sideways_density, dt)
    add_angular_acceleration(Q, drive.turn_density, dt)
    Q[X, X] += drive.position_density * dt
    Q[Y, Y] += drive.position_density * dt
    Q[YAW, YAW] += drive.yaw_density * dt
