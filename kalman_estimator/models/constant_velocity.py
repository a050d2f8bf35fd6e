"""A point with a velocity in the map, for a body whose direction of travel nothing measures.

The yaw is carried along for sensors that report it, and has no bearing on the motion.
"""

from __future__ import annotations

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.filters import kalman
from kalman_estimator.filters.arrays import Array, diagonals
from kalman_estimator.filters.bank import Bank
from kalman_estimator.models.kinematic import MEANS, YAW_RATE, Kinematic, StepInput
from kalman_estimator.models.model import (
    FORWARD,
    POSE,
    SIDEWAYS,
    TURN,
    VX,
    VY,
    YAW,
    Place,
    Vantage,
    X,
    Y,
    planar_vector,
)


class ConstantVelocity(Kinematic):
    def free_axes(self, config: Config) -> list[int]:
        return [FORWARD, SIDEWAYS, TURN]

    def displace(self, bank: Bank, inputs: StepInput) -> None:
        x, gain = bank.x, self.gains[TURN]
        F = np.zeros((len(x), 3, x.shape[1]))
        diagonals(F[:, :, POSE])[:] = 1.0
        steps = (1 + x[:, self.gains]) * inputs.dt
        diagonals(F[:, :, MEANS])[:] = steps
        F[:, TURN, gain] = x[:, MEANS.start + TURN] * inputs.dt
        x[:, POSE] += steps * x[:, MEANS]
        kalman.predict(bank.P, POSE, F, np.zeros((3, 3)))

    def locate(self, x: Array, vantage: Vantage, delay: int) -> Place:
        lever, age = vantage.lever, vantage.age
        velocity, late = x[:, VX] + 1j * x[:, VY], x[:, delay] - age
        lead = x[:, self.delays[TURN]] - late
        H_yaw = np.zeros(x.shape)
        H_yaw[:, YAW], H_yaw[:, YAW_RATE] = 1.0, lead
        H_yaw[:, self.delays[TURN]] += x[:, YAW_RATE]
        H_yaw[:, delay] -= x[:, YAW_RATE]
        yaw = x[:, YAW] + x[:, YAW_RATE] * lead
        arm = lever * self.oriented * np.exp(1j * yaw)
        H = 1j * arm[:, None] * H_yaw
        H[:, X], H[:, Y], H[:, VX], H[:, VY] = 1.0, 1j, -late, -1j * late
        H[:, delay] -= velocity
        return Place(x[:, X] + 1j * x[:, Y] - velocity * late + arm, yaw, H, H_yaw)

    def velocity(self, x: Array, vantage: Vantage, delay: int) -> tuple[Array, Array]:
        place, (rates, H_rates) = self.locate(x, Vantage(age=vantage.age), delay), self.twist(x)
        arm = vantage.lever * self.oriented * np.exp(1j * place.yaw)
        H = H_rates[:, FORWARD] + 1j * (H_rates[:, SIDEWAYS] + arm[:, None] * H_rates[:, TURN])
        H -= (arm * rates[:, TURN])[:, None] * place.H_yaw
        return planar_vector(
            rates[:, FORWARD] + 1j * (rates[:, SIDEWAYS] + arm * rates[:, TURN]), H
        )
