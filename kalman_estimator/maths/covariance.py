"""Edits to the estimate that are neither a prediction nor an update."""

from __future__ import annotations

import numpy as np

from kalman_estimator.maths.arrays import Array, dot, product
from kalman_estimator.maths.kalman import update
from kalman_estimator.maths.records import YAW, YAW_RATE, State, X, Y


def restart(state: State, index: int, mean: float, variance: float) -> None:
    """Forgets one state."""
    state.x[index] = mean
    state.P[index, :] = 0.0
    state.P[:, index] = 0.0
    state.P[index, index] = variance


def solve_for(state: State, index: int, h: Array, innovation: float, noise: float) -> None:
    """Sets a state from one reading alone, as an update from an infinite prior would."""
    state.x[index] += innovation
    h[index] = 0.0
    spread = product(h, state.P)
    for other in range(len(h)):
        state.P[index, other] = state.P[other, index] = -spread[other]
    state.P[index, index] = dot(h, spread) + noise


def narrow_prior(state: State, index: int, variance: float) -> None:
    """Brings a zero-mean state down to `variance`, as if its prior had been that much tighter."""
    before = state.P[index, index]
    h = np.zeros(len(state.x))
    h[index] = 1.0
    update(state.x, state.P, h, -state.x[index], before * variance / (before - variance))


def add_acceleration(
    Q: Array, speed: int, along_x: float, along_y: float, density: float, dt: float
) -> None:
    """Adds the exact effect of white acceleration on a speed and on the position it moves."""
    cross = density * dt * dt / 2
    position = density * dt * dt * dt / 3
    Q[speed, speed] += density * dt
    Q[X, X] += position * along_x * along_x
    Q[Y, Y] += position * along_y * along_y
    add_pair(Q, X, Y, position * along_x * along_y)
    add_pair(Q, X, speed, cross * along_x)
    add_pair(Q, Y, speed, cross * along_y)


def add_turn(Q: Array, variance: float, arm: float) -> None:
    """Adds an unknown change of yaw rate that came `arm` seconds ago."""
    Q[YAW_RATE, YAW_RATE] += variance
    Q[YAW, YAW] += variance * arm * arm
    add_pair(Q, YAW, YAW_RATE, variance * arm)


def add_pair(Q: Array, row: int, column: int, amount: float) -> None:
    Q[row, column] += amount
    Q[column, row] += amount


def widen_position(state: State, variance: float) -> None:
    for axis in (X, Y):
        if state.P[axis, axis] > 0.0:
            state.P[axis, axis] += variance
