"""Position and speed along the map's x axis. Linear: F = [[1, dt], [0, 1]], B = [dt²/2, dt]ᵀ."""

from __future__ import annotations

from kalman_estimator.maths.covariance import add_acceleration
from kalman_estimator.maths.kalman import Array
from kalman_estimator.maths.models.drive import Drive
from kalman_estimator.maths.records import VX, State, X


def advance_track(state: State, drive: Drive, dt: float, F: Array, Q: Array) -> None:
    x = state.x
    x[X] += x[VX] * dt + drive.forward * dt * dt / 2
    x[VX] += drive.forward * dt
    F[X, VX] = dt
    add_acceleration(Q, VX, 1.0, 0.0, drive.forward_density, dt)
    Q[X, X] += drive.position_density * dt
