"""A point with a velocity in the map, for robots whose speed nobody measures.

Yaw is carried along for sensors that report it, and has no bearing on the motion.
"""

from __future__ import annotations

from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.covariance import add_acceleration, add_turn
from kalman_estimator.maths.models.drive import Drive, differentiate_gain
from kalman_estimator.maths.records import TURN_RATE, VX, VY, YAW, YAW_RATE, State, X, Y, gain


def advance_free(state: State, drive: Drive, dt: float, F: Array, Q: Array) -> None:
    x = state.x
    x[X] += x[VX] * dt
    x[Y] += x[VY] * dt
    F[X, VX] = F[Y, VY] = dt
    F[YAW, YAW_RATE] = gain(state, TURN_RATE) * dt
    differentiate_gain(state, TURN_RATE, 0.0, dt, F)
    x[YAW] += F[YAW, YAW_RATE] * x[YAW_RATE]
    add_acceleration(Q, VX, 1.0, 0.0, drive.forward_density, dt)
    add_acceleration(Q, VY, 0.0, 1.0, drive.forward_density, dt)
    add_turn(Q, drive.turn_density * dt, drive.turn_arm)
    Q[X, X] += drive.position_density * dt
    Q[Y, Y] += drive.position_density * dt
    Q[YAW, YAW] += drive.yaw_density * dt
