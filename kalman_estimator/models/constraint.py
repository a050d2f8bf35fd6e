"""The non-holonomic constraint: a ground vehicle moves neither up nor, as a rule, sideways.

That holds at one point, the pivot, and in axes that are a little askew of the base's. Tyres slip
outward in a bend, and the nose lifts as the vehicle speeds up. All of these are states.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.bank import Bank, Transition
from kalman_estimator.filters.blocks import Layout, Process
from kalman_estimator.priors import Priors


class Constraint:
    def __init__(self, layout: Layout, priors: Priors, sideways: bool) -> None:
        self._priors, self._rows = priors, slice(0 if sideways else 1, 2)
        sigmas = {
            "pivot": priors.pivot_reach,
            "pivot height": priors.pivot_reach,
            "misalignment yaw": priors.misalignment * sideways,
            "misalignment pitch": priors.misalignment,
            "sideslip": priors.sideslip * sideways,
            "squat": priors.sideslip,
        }
        self.states = {
            name: layout.state(name, Process(sigma, priors.calibration_time))
            for name, sigma in sigmas.items()
        }
        self.pivot, self.height, self.yaw, self.pitch, self.slip, self.squat = self.states.values()

    def observe(
        self, bank: Bank, twist: Array, H_twist: Array, force: Array
    ) -> tuple[Array, Array, Array]:
        """The speeds that should be zero, their Jacobian, and the variance that this misses.

        From the base's twist, and the forward and the leftward part of the specific force.
        """
        x, (ahead, left, up, roll_rate, pitch_rate, yaw_rate) = bank.x, twist.T
        pivot, height = x[:, self.pivot], x[:, self.height]
        yaw = x[:, self.yaw] - x[:, self.slip] * force[1]
        pitch = x[:, self.pitch] - x[:, self.squat] * force[0]
        by_twist = np.zeros((len(x), 2, 6))
        by_twist[:, 0, 1] = by_twist[:, 1, 2] = 1.0
        by_twist[:, 0, 0], by_twist[:, 0, 3], by_twist[:, 0, 5] = -yaw, -height, pivot
        by_twist[:, 1, 0], by_twist[:, 1, 4] = -pitch, -pivot
        H = by_twist @ H_twist
        H[:, 0, self.pivot], H[:, 0, self.height] = yaw_rate, -roll_rate
        H[:, 0, self.yaw], H[:, 0, self.slip] = -ahead, ahead * force[1]
        H[:, 1, self.pivot] = -pitch_rate
        H[:, 1, self.pitch], H[:, 1, self.squat] = -ahead, ahead * force[0]
        speeds = np.array(
            [
                left + yaw_rate * pivot - roll_rate * height - yaw * ahead,
                up - pitch_rate * pivot - pitch * ahead,
            ]
        ).T
        # An unsure speed at an unsure angle: a product that no Jacobian sees.
        spread = (H_twist[:, :1] @ bank.P @ H_twist[:, 0, :, None])[:, 0]
        product = spread * bank.variances[:, [self.yaw, self.pitch]]
        return speeds[:, self._rows], H[:, self._rows], product[:, self._rows]

    def recalibrations(self, parents: Bank) -> Iterator[Transition]:
        children, states = parents.copy(), [self.pivot, self.yaw, self.pitch]
        children.widen(states, children.stationary[:, states] * self._priors.miscalibration)
        yield Transition("constraint", self._priors.recalibration, children, static=True)
