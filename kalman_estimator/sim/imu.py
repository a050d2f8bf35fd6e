"""A six-axis IMU, and the orientation that some add."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kalman_estimator.sim.body import Frame
from kalman_estimator.sim.noise import RandomWalk, random_stream
from kalman_estimator.sim.rotations import angles_of, as_reported, into_frame, matrices, quaternions
from kalman_estimator.sim.sensor_settings import GRAVITY, Imu
from kalman_estimator.sim.source import Measured, SensorSource, one_each
from kalman_estimator.wire import messages as msg


class ImuSource(SensorSource[Imu]):
    message_type = "sensor_msgs/msg/Imu"

    def prepare(self) -> None:
        settings = self.settings
        self._of_rates, self._of_force, self._of_orientation = (
            msg.covariance(sigma, sigma, sigma)
            for sigma in (
                self.claim(settings.sigma, settings.claimed_sigma),
                self.claim(settings.sigma_acceleration, None),
                self.claim(settings.sigma_orientation, None),
            )
        )
        if not settings.orientation:
            self._of_orientation = msg.absent()
        # Streams of their own, so that these flaws leave the white noise as it was.
        self._walk = RandomWalk(6, random_stream(self.scenario.seed, f"bias/{self.name}"))
        self._vibration = random_stream(self.scenario.seed, f"vibration/{self.name}")

    def measure(self, truth: Frame) -> Measured:
        settings, count = self.settings, len(truth.t)
        rates, force = self._rates(truth), self._specific_force(truth)
        if settings.gyro_bias_walk or settings.acceleration_bias_walk:
            walk = self._walk.advance(count) / math.sqrt(settings.rate)
            rates += settings.gyro_bias_walk * walk[:, :3]
            force += settings.acceleration_bias_walk * walk[:, 3:]
        if settings.gyro_vibration or settings.vibration:
            shaking = truth.vibration[:, None] * self._vibration.standard_normal((count, 6))
            rates += settings.gyro_vibration * shaking[:, :3]
            force += settings.vibration * shaking[:, 3:]
        rates *= 1 + settings.gyro_scale_error
        if settings.gyro_limit is not None:
            rates = rates.clip(-settings.gyro_limit, settings.gyro_limit)
        force *= 1 + settings.acceleration_scale_error
        if settings.acceleration_in_g:
            force /= GRAVITY
        return one_each(self._orientation(truth), rates, force)

    def _rates(self, truth: Frame) -> msg.Array:
        settings = self.settings
        rates: msg.Array = truth.angular_velocity + settings.gyro_bias
        rates += self.errors(len(truth.t), 3)
        rates += np.outer(1 - np.exp(-truth.t / settings.warmup_time), settings.warmup_bias)
        return rates

    def _specific_force(self, truth: Frame) -> msg.Array:
        """f = a − g, so that a level IMU at rest reads +g on z, as in REP 145."""
        settings = self.settings
        force = truth.acceleration + into_frame(truth.rotation, (0.0, 0.0, settings.gravity))
        force += self.white(settings.sigma_acceleration, len(truth.t), 3)
        force += settings.acceleration_bias
        return force

    def _orientation(self, truth: Frame) -> msg.Array:
        settings, count = self.settings, len(truth.t)
        wobble = self.white(settings.sigma_orientation, count, 3)
        angles = np.zeros_like(wobble)
        if settings.orientation:
            angles = angles_of(truth.rotation @ matrices(wobble))
            angles = as_reported(angles, settings.yaw_error, settings.convention)
        return quaternions(angles)

    def message(self, stamp_ns: int, values: Sequence[Any]) -> msg.Imu:
        qx, qy, qz, qw, wx, wy, wz, ax, ay, az = values
        return msg.Imu(
            msg.header(stamp_ns, self.frame),
            msg.Quaternion(qx, qy, qz, qw),
            self._of_orientation.copy(),
            msg.Vector3(wx, wy, wz),
            self._of_rates.copy(),
            msg.Vector3(ax, ay, az),
            self._of_force.copy(),
        )
