"""Holds the pose still while the wheels stand, so a gyro's bias is learned, not integrated."""

from __future__ import annotations

import math

from kalman_estimator.maths.covariance import restart
from kalman_estimator.maths.records import VX, Axis, Reading, State, seconds

SETTLING_TIME = 0.5  # s of stillness before parking, and over which the wheels are averaged
STANDING = 0.001  # m/s or rad/s
CREEPING = 0.02  # the largest mean that noise may excuse
PUSHED = 0.05  # rad/s on a gyro: the robot turns, whatever its wheels say
DEPARTURE_SIGMA = 0.5  # m/s or rad/s


def wheels_move(axis: Axis, reading: Reading, noise: float) -> bool:
    share = 1 - math.exp(-seconds(reading.time - axis.wheel_time) / SETTLING_TIME)
    axis.wheel_time = reading.time
    sigma = math.sqrt(noise)
    mean_limit = min(4 * sigma * math.sqrt(share / (2 - share)), CREEPING) + STANDING
    # Clipped, so that the mean is back inside its limit soon after a stop.
    mean = axis.wheel_mean + share * (reading.value - axis.wheel_mean)
    axis.wheel_mean = min(max(mean, -2 * mean_limit), 2 * mean_limit)
    return abs(reading.value) > 5 * sigma + STANDING or abs(mean) > mean_limit


def park_if_still(state: State) -> None:
    memory = state.memory
    if not memory.parked and seconds(memory.time - memory.moved_at) > SETTLING_TIME:
        memory.parked = True
        for axis in range(len(state.axes)):
            if state.P[VX + axis, VX + axis] > 0.0:
                restart(state, VX + axis, 0.0, 1e-12)


def depart(state: State) -> None:
    memory = state.memory
    memory.moved_at = memory.time
    if memory.parked:
        memory.parked = False
        for axis in range(len(state.axes)):
            state.axes[axis].reference = 0.0
            if state.P[VX + axis, VX + axis] > 0.0:
                restart(state, VX + axis, 0.0, DEPARTURE_SIGMA**2)
