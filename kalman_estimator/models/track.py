"""Position and speed along the map's x axis. Linear: F = [[1, dt], [0, 1]], B = [dt²/2, dt]ᵀ."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.filters import kalman
from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.bank import Bank
from kalman_estimator.models.kinematic import MEANS, Kinematic, StepInput
from kalman_estimator.models.model import FORWARD, VX, Place, Vantage, X


class Track(Kinematic):
    position: ClassVar[list[int]] = [X]

    def free_axes(self, config: Config) -> list[int]:
        return [FORWARD]

    def displace(self, bank: Bank, inputs: StepInput) -> None:
        x, gain = bank.x, self.gains[FORWARD]
        rolled = x[:, MEANS.start] * inputs.dt
        F = np.zeros((len(x), 1, x.shape[1]))
        F[:, 0, X], F[:, 0, gain], F[:, 0, MEANS.start] = 1.0, rolled, (1 + x[:, gain]) * inputs.dt
        x[:, X] += (1 + x[:, gain]) * rolled
        walk = 0.0 if self.textbook else self.priors.position_walk**2
        Q = walk * np.abs(rolled) * inputs.measured[:, FORWARD]
        kalman.predict(bank.P, slice(X, X + 1), F, Q[:, None, None])

    def locate(self, x: Array, vantage: Vantage, delay: int) -> Place:
        lever, age = vantage.lever, vantage.age
        gain, lead = 1 + x[:, self.gains[FORWARD]], x[:, self.delays[FORWARD]] - x[:, delay] + age
        H = np.zeros(x.shape, complex)
        H[:, X], H[:, VX], H[:, self.gains[FORWARD]] = 1.0, gain * lead, x[:, VX] * lead
        H[:, self.delays[FORWARD]] += gain * x[:, self.steady_speed]
        H[:, delay] -= gain * x[:, self.steady_speed]
        position = x[:, X] + gain * x[:, VX] * lead + complex(lever.real)
        return Place(position, np.zeros(len(x)), H, np.zeros(x.shape))

    def velocity(self, x: Array, vantage: Vantage, delay: int) -> tuple[Array, Array]:
        rates, H = self.twist(x)
        return rates[:, :1], H[:, :1]
