"""How a pose follows from its twist, in the plane and in space.

A mean is a pose and then a twist of the same length, as in `estimator.output` or in
`estimator.spatial_row`. Each has its linear part first.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.spatial.transform import Rotation

from kalman_estimator.estimator.output import VX, VY, YAW, YAW_RATE, X, Y
from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.filters.rotations import euler_angles, skew


class Kinematics(ABC):
    def __init__(self, linear: int, angular: int) -> None:
        half = linear + angular
        self.size, self.pose, self.twist = 2 * half, slice(0, half), slice(half, 2 * half)
        self.place, self.angles = slice(0, linear), slice(linear, half)
        self.tilt, self.yaw = slice(linear, half - 1), half - 1

    def linear_and_angular(self, squares: Array) -> Array:
        """Sums a pose's squares or variances into those two."""
        parts = [squares[..., part].sum(axis=-1) for part in (self.place, self.angles)]
        return np.stack(parts, axis=-1)

    @abstractmethod
    def minus(self, means: Array, others: Array) -> Array:
        """means ⊟ others."""

    @abstractmethod
    def plus(self, means: Array, changes: Array) -> Array:
        """means ⊞ changes."""

    @abstractmethod
    def pose_rates(self, means: Array) -> Array:
        """The twist in the map's axes."""

    @abstractmethod
    def transition(self, mean: Array, dt: float) -> Array:
        """F for a short step at a constant twist, from the mean midway."""


class Planar(Kinematics):
    """If it does not steer, its velocity is in the map's axes."""

    def __init__(self, steers: bool) -> None:
        super().__init__(2, 1)
        self.steers = steers

    def minus(self, means: Array, others: Array) -> Array:
        change = means - others
        change[..., YAW] = wrapped(change[..., YAW])
        return change

    def plus(self, means: Array, changes: Array) -> Array:
        return means + changes

    def pose_rates(self, means: Array) -> Array:
        heading = np.exp(1j * means[..., YAW] * self.steers)
        velocity = (means[..., VX] + 1j * means[..., VY]) * heading
        return np.stack([velocity.real, velocity.imag, means[..., YAW_RATE]], axis=-1)

    def transition(self, mean: Array, dt: float) -> Array:
        step, yaw = self.pose_rates(mean) * dt * self.steers, mean[YAW] * self.steers
        cos, sin = np.cos(yaw), np.sin(yaw)
        F = np.eye(self.size)
        F[X, YAW], F[Y, YAW], F[YAW, YAW_RATE] = -step[Y], step[X], dt
        F[self.place, VX : VY + 1] = np.array([[cos, -sin], [sin, cos]]) * dt
        return F


class Spatial(Kinematics):
    """A change of attitude is a rotation vector in the map, as its covariance has it."""

    def __init__(self) -> None:
        super().__init__(3, 3)

    def attitude(self, means: Array) -> Rotation:
        return Rotation.from_euler("xyz", means[..., self.angles].copy())

    def minus(self, means: Array, others: Array) -> Array:
        change = means - others
        change[..., self.angles] = (self.attitude(means) * self.attitude(others).inv()).as_rotvec()
        return change

    def plus(self, means: Array, changes: Array) -> Array:
        moved = means + changes
        turned = Rotation.from_rotvec(changes[..., self.angles]) * self.attitude(means)
        moved[..., self.angles] = euler_angles(turned.as_matrix().reshape(-1, 3, 3))
        return moved

    def pose_rates(self, means: Array) -> Array:
        twists = means[..., self.twist].reshape(*means.shape[:-1], 2, 3)
        rates = twists @ np.swapaxes(self.attitude(means).as_matrix(), -1, -2)
        return np.asarray(rates.reshape(*means.shape[:-1], 6))

    def transition(self, mean: Array, dt: float) -> Array:
        F = np.eye(self.size)
        F[self.place, self.angles] = -skew(self.pose_rates(mean)[self.place] * dt)
        F[self.pose, self.twist] = np.kron(np.eye(2), self.attitude(mean).as_matrix() * dt)
        return F
