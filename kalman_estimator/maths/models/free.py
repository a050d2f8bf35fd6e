"""A point with a velocity in the map, for robots whose speed nobody measures.

Yaw is carried along for sensors that report it, and has no bearing on the motion.
"""

from __future__ import annotations

from kalman_estimator.maths.covariance import add_acceleration, add_angular_acceleration
from kalman_estimator.maths.kalman import Array
from kalman_estimator.maths.models.drive import Drive
from kalman_estimator.maths.records import VX, VY, YAW, YAW_RATE, State, X, Y


def advance_free(state: State, drive: Drive, dt: float, F: Array, Q: Array) -> None:
    x = state.x
    x[X] += x[VX] * dt
    x[Y] += x[VY] * dt
    x[YAW] += x[YAW_RATE] * dt
    F[X, VX] = F[Y, VY] = F[YAW, YAW_RATE] = dt
    add_acceleration(Q, VX, 1.0, 0.0, drive.forward_density, dt)
    add_acceleration(Q, VY, 0.0, 1.0, drive.forward_density, dt)
    add_angular_acceleration(Q, drive.turn_density, dt)
    Q[X, X] += drive.position_density * dt
    Q[Y, Y] += drive.position_density * dt
    Q[YAW, YAW] += drive.yaw_density * dt
