"""Sensors of motion that need no wheels: a twist, a GNSS velocity and visual odometry."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kalman_estimator.sim.body import Frame
from kalman_estimator.sim.motion_sensors import ODOMETRY
from kalman_estimator.sim.noise import during
from kalman_estimator.sim.rotations import angles_of, matrices, quaternions
from kalman_estimator.sim.sensor_settings import GnssVelocity, Odometry, Twist
from kalman_estimator.sim.source import Measured, SensorSource, one_each
from kalman_estimator.wire import messages as msg

TWIST = "geometry_msgs/msg/TwistWithCovarianceStamped"
LOST = math.sqrt(9999)  # the σ that RTAB-Map states


def twist_of(values: Sequence[float], linear: float, angular: float) -> msg.TwistWithCovariance:
    twist = msg.Twist(msg.Vector3(*values[:3]), msg.Vector3(*values[3:]))
    return msg.TwistWithCovariance(twist, msg.covariance(*[linear] * 3, *[angular] * 3))


class TwistSource(SensorSource[Twist]):
    message_type = TWIST

    def prepare(self) -> None:
        settings = self.settings
        turn = msg.UNMEASURED_SIGMA if settings.sigma_yaw_rate is None else settings.sigma_yaw_rate
        self._sigmas = self.claim(settings.sigma, settings.claimed_sigma), self.claim(turn, None)

    def measure(self, truth: Frame) -> Measured:
        settings, count = self.settings, len(truth.t)
        linear = truth.velocity * (1 + settings.scale_error) + self.errors(count, 3)
        if settings.sigma_yaw_rate is None:
            return one_each(linear, np.zeros_like(linear))
        return one_each(
            linear, truth.angular_velocity + self.white(settings.sigma_yaw_rate, count, 3)
        )

    def message(self, stamp_ns: int, values: Sequence[Any]) -> msg.TwistWithCovarianceStamped:
        header = msg.header(stamp_ns, self.frame)
        return msg.TwistWithCovarianceStamped(header, twist_of(values, *self._sigmas))


class GnssVelocitySource(SensorSource[GnssVelocity]):
    message_type = TWIST

    def prepare(self) -> None:
        level = self.claim(self.settings.sigma, self.settings.claimed_sigma)
        up = level if self.settings.vertical else self.claim(msg.UNMEASURED_SIGMA, None)
        self._covariance = msg.covariance(level, level, up, 0.0, 0.0, 0.0)

    def measure(self, truth: Frame) -> Measured:
        in_map = (truth.rotation @ truth.velocity[:, :, None])[:, :, 0]
        in_map += self.errors(len(truth.t), 3)
        if not self.settings.vertical:
            in_map[:, 2] = 0.0
        return one_each(in_map)

    def message(self, stamp_ns: int, values: Sequence[Any]) -> msg.TwistWithCovarianceStamped:
        twist = msg.Twist(msg.Vector3(*values), msg.Vector3(0.0, 0.0, 0.0))
        return msg.TwistWithCovarianceStamped(
            msg.header(stamp_ns, self.frame),
            msg.TwistWithCovariance(twist, self._covariance.copy()),
        )


class OdometrySource(SensorSource[Odometry]):
    """Chains the true steps, each with an error, from where the sensor first was."""

    message_type = ODOMETRY

    def prepare(self) -> None:
        settings = self.settings
        self._sigmas = (
            self.claim(settings.sigma, settings.claimed_sigma),
            self.claim(settings.sigma_yaw_rate, None),
        )
        self._before: tuple[float, msg.Array, msg.Array] | None = None  # the last true pose
        self._position, self._rotation = np.zeros(3), np.eye(3)

    def measure(self, truth: Frame) -> Measured:
        settings, count = self.settings, len(truth.t)
        linear = self.white(settings.sigma, count, 3)
        angular = self.white(settings.sigma_yaw_rate, count, 3)
        errors = linear / settings.rate, matrices(angular / settings.rate)
        poses = [self._step(*each) for each in zip(*truth[:3], *errors, strict=True)]
        positions, rotations = map(np.array, zip(*poses, strict=True))
        positions += self.white(settings.sigma_position, count, 3) + self.outliers(count, 3)
        which, values = one_each(
            positions,
            quaternions(angles_of(rotations)),
            truth.velocity * (1 + settings.scale_error) + linear,
            truth.angular_velocity + angular,
        )
        values[during(settings.lost, truth.t)] = 0.0
        return which, values

    def _step(
        self, t: float, position: msg.Array, rotation: msg.Array, slip: msg.Array, turn: msg.Array
    ) -> tuple[msg.Array, msg.Array]:
        """The reported pose at a true one. `slip` and `turn` are the errors of this step."""
        before, self._before = self._before, (t, position, rotation)
        if before is None or any(before[0] < at <= t for at in self.settings.restarts):
            self._position, self._rotation = np.zeros(3), np.eye(3)
            return self._position, self._rotation
        step = (position - before[1]) @ before[2] * (1 + self.settings.scale_error) + slip
        self._position = self._position + self._rotation @ step
        self._rotation = self._rotation @ before[2].T @ rotation @ turn
        for jump in self.settings.jumps:
            if before[0] < jump.at <= t:
                self._position = self._position + jump.xyz
                self._rotation = matrices((0.0, 0.0, jump.yaw)) @ self._rotation
        return self._position, self._rotation

    def message(self, stamp_ns: int, values: Sequence[Any]) -> msg.Odometry:
        linear, angular = self._sigmas if any(values) else (LOST, LOST)
        period = 1 / self.settings.rate if any(values) else 1.0  # it states the error of a step
        pose = msg.Pose(msg.Vector3(*values[:3]), msg.Quaternion(*values[3:7]))
        covariance = msg.covariance(*[linear * period] * 3, *[angular * period] * 3)
        return msg.Odometry(
            msg.header(stamp_ns, f"{self.frame.removesuffix('_link')}_odom"),
            self.frame,
            msg.PoseWithCovariance(pose, covariance),
            twist_of(values[7:], linear, angular),
        )
