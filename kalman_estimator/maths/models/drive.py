"""What pushes a model through one interval."""

from __future__ import annotations

from typing import NamedTuple

from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.records import ABSENT, VX, YAW, State, gain


class Drive(NamedTuple):
    """The control input u, in the body, and the spectral densities of the process noise."""

    forward: float  # m/s²
    sideways: float
    turn: float  # rad/s²
    forward_density: float  # (m/s²)²/Hz
    sideways_density: float
    turn_density: float
    position_density: float  # m²/s: creep of the tyres, which no speed shows
    yaw_density: float  # rad²/s
    turn_arm: float  # s for which an unforeseen change of yaw rate has acted on the yaw


def differentiate_gain(state: State, axis: int, push: float, dt: float, F: Array) -> None:
    """Fills in F's column for an axis's gain, from the column for its rate."""
    index = state.axes[axis].gain
    if index != ABSENT:
        share = (state.x[VX + axis] + push * dt / 2) / gain(state, axis)
        for row in range(YAW + 1):
            F[row, index] = F[row, VX + axis] * share
