"""Holds the pose still while the wheels stand, so a gyro's bias is learned, not integrated."""

from __future__ import annotations

import math

from kalman_estimator.maths.covariance import restart
from kalman_estimator.maths.records import VX, YAW, Axis, Reading, State, seconds

SETTLING_TIME = 0.5  # s of stillness before parking, and over which the wheels are averaged
NOISY_SETTLING_TIME = 4.0  # s; noise may hide a slow turn, which would be learned as a bias
STANDING = 0.001  # m/s or rad/s
CREEPING = 0.02  # the largest mean that noise may excuse
HYSTERESIS = 1.5
PUSHED = 0.05  # rad/s on a gyro: the robot turns, whatever its wheels say
DEPARTURE_SIGMA = 0.5  # m/s or rad/s


def wheels_move(axis: Axis, reading: Reading, noise: float, parked: bool) -> bool:
    share = 1 - math.exp(-seconds(reading.time - axis.wheel_time) / SETTLING_TIME)
    axis.wheel_time = reading.time
    sigma = math.sqrt(noise)
    mean_limit = min(4 * sigma * math.sqrt(share / (2 - share)), CREEPING) + STANDING
    mean_limit *= HYSTERESIS if parked else 1.0
    # Clipped, so that the mean is back inside its limit soon after a stop.
    mean = axis.wheel_mean + share * (reading.value - axis.wheel_mean)
    axis.wheel_mean = min(max(mean, -2 * mean_limit), 2 * mean_limit)
    return abs(reading.value) > 5 * sigma + STANDING or abs(mean) > mean_limit


def park_if_still(state: State) -> None:
    memory = state.memory
    still = seconds(memory.time - memory.moved_at)
    silent = seconds(memory.time - memory.stirred_at) > SETTLING_TIME
    if still > SETTLING_TIME and not memory.holds_yaw:
        memory.holds_yaw, memory.held_yaw = True, state.x[YAW]
    if not memory.parked and still > (SETTLING_TIME if silent else NOISY_SETTLING_TIME):
        memory.parked = True
        for axis in range(len(state.axes)):
            if state.P[VX + axis, VX + axis] > 0.0:
                restart(state, VX + axis, 0.0, 1e-12)


def depart(state: State) -> None:
    memory = state.memory
    memory.moved_at, memory.holds_yaw = memory.time, False
    if memory.parked:
        memory.parked = False
        for axis in range(len(state.axes)):
            state.axes[axis].reference = 0.0
            if state.P[VX + axis, VX + axis] > 0.0:
                restart(state, VX + axis, 0.0, DEPARTURE_SIGMA**2)
