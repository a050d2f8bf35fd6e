"""Position and speed along the map's x axis. Linear: F = [[1, dt], [0, 1]], B = [dt²/2, dt]ᵀ."""

from __future__ import annotations

from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.covariance import add_acceleration
from kalman_estimator.maths.models.drive import Drive, differentiate_gain
from kalman_estimator.maths.records import SPEED, VX, State, X, gain


def advance_track(state: State, drive: Drive, dt: float, F: Array, Q: Array) -> None:
    x = state.x
    F[X, VX] = gain(state, SPEED) * dt
    differentiate_gain(state, SPEED, drive.forward, dt, F)
    x[X] += F[X, VX] * (x[VX] + drive.forward * dt / 2)
    x[VX] += drive.forward * dt
    add_acceleration(Q, VX, 1.0, 0.0, drive.forward_density, dt)
    Q[X, X] += drive.position_density * dt
