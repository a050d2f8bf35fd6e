"""The process noise of the inertial model, and the levels by which each hypothesis scales it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kalman_estimator.filters.arrays import Array, Mask
from kalman_estimator.filters.bank import Bank, Transition, stepped
from kalman_estimator.filters.blocks import Layout
from kalman_estimator.models.model import LEVEL_RATIO
from kalman_estimator.models.preintegration import Preintegrated
from kalman_estimator.models.strapdown import ANGLE, POSITION, SPEED, Kinematics
from kalman_estimator.priors import Priors

IMU_LEVELS, ROLLING_LEVELS, POSITION_LEVELS = (-2, 4), (-1, 2), (0, 2)


class InertialNoise:
    manoeuvres: Array  # the densities of acceleration, forward, sideways and angular, with no IMU

    def __init__(self, layout: Layout, priors: Priors, adapts: bool) -> None:
        self._priors, self._odds = priors, priors.noise_change * adapts
        self.imu = [layout.level("gyro noise"), layout.level("accelerometer noise")]
        self.rolling = layout.level("dead reckoning noise")
        self._position = layout.level("inertial walk")

    def root(
        self, bank: Bank, body: Kinematics, motion: Preintegrated | None, dt: float, coasting: Mask
    ) -> Array:
        """A G for which G Gᵀ is the noise of the position, the attitude and the velocity."""
        priors = self._priors
        variances = np.repeat(LEVEL_RATIO ** (2 * bank.levels[:, self.imu]), 3, axis=1)
        if motion:
            turned, sped = math.hypot(*motion.sums[:3]), math.hypot(*motion.sums[3:5])
            gyro = priors.gyro_noise**2 * dt + priors.turn_walk**2 * turned
            accelerometer = priors.accelerometer_noise**2 * dt + priors.speed_walk**2 * sped
            variances *= motion.variances + np.repeat([gyro, accelerometer], 3)
        linear, _, angular = self.manoeuvres * dt
        variances[coasting] = 0.0, 0.0, angular * dt**2 / 3, linear, linear, linear
        sigmas, G = np.sqrt(variances)[:, None], np.zeros((len(bank), 9, 9))
        G[:, ANGLE, :3] = body.attitude * sigmas[:, :, :3]
        G[:, SPEED, 3:6] = pushed = body.attitude * sigmas[:, :, 3:]
        G[:, POSITION, 3:6], G[:, POSITION, 6:] = pushed * (dt / 2), pushed * (dt / math.sqrt(12))
        return G

    def position_walk(self, bank: Bank, body: Kinematics, dt: float) -> Array:
        """For what moves a sensor unknown to the IMU, such as jitter in its stamps."""
        distance = dt * np.linalg.norm(body.velocity, axis=1, keepdims=True)
        scale = LEVEL_RATIO ** (2 * bank.levels[:, [self._position]])
        return np.asarray(self._priors.inertial_walk**2 * distance * scale)

    def rolling_variance(self, bank: Bank, twist: Array, dt: float) -> Array:
        """Of a mean speed over the ground: a random walk with distance, and in turns."""
        density = self._priors.position_walk**2 * np.abs(twist[:, 0])
        density += self._priors.turn_slip**2 * np.abs(twist[:, 3:]).sum(axis=1)
        return np.asarray(density / dt * LEVEL_RATIO ** (2 * bank.levels[:, self.rolling]))

    def imu_transitions(self, parents: Bank) -> Iterator[Transition]:
        """Its noise may be other than its readings' scatter says."""
        for level in self.imu:
            yield from self._steps(parents, f"IMU noise {level}", level, IMU_LEVELS)

    def travel_transitions(self, parents: Bank, rolls: bool) -> Iterator[Transition]:
        if rolls:
            yield from self._steps(parents, "dead reckoning noise", self.rolling, ROLLING_LEVELS)
        yield from self._steps(parents, "inertial walk", self._position, POSITION_LEVELS)

    def aliasing(self, parents: Bank) -> Transition:
        """Vibration near the IMU's own rate leaves no scatter, and mostly spoils the force."""
        return Transition("aliasing", self._odds**1.5, stepped(parents, self.imu[1], 3, IMU_LEVELS))

    def _steps(
        self, parents: Bank, name: str, level: int, limits: tuple[int, int]
    ) -> Iterator[Transition]:
        for step in (-1, 1):
            yield Transition(f"{name} {step}", self._odds, stepped(parents, level, step, limits))
