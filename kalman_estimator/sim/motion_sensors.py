"""Sources that say how the robot moves: wheels, the commands and the truth itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from kalman_estimator.sim.body import Body, Frame
from kalman_estimator.sim.noise import Encoder, during
from kalman_estimator.sim.rotations import angles_of, matrices, quaternions
from kalman_estimator.sim.sensor_settings import Sensor, WheelOdometry
from kalman_estimator.sim.settings import Control
from kalman_estimator.sim.source import Measured, Reading, SensorSource, Source, one_each
from kalman_estimator.wire import messages as msg

ODOMETRY = "nav_msgs/msg/Odometry"
COMMAND_TYPES = {
    "accel_stamped": "geometry_msgs/msg/AccelStamped",
    "accel": "geometry_msgs/msg/Accel",
    "accel_with_covariance": "geometry_msgs/msg/AccelWithCovarianceStamped",
    "twist": "geometry_msgs/msg/Twist",
    "twist_stamped": "geometry_msgs/msg/TwistStamped",
}


class WheelSource(SensorSource[WheelOdometry]):
    message_type = ODOMETRY

    def prepare(self) -> None:
        settings = self.settings
        self._child = self.frame if settings.mounted else msg.BASE_FRAME
        self._sideways = self.scenario.motion.moves_sideways or settings.mounted
        quanta = settings.quantum, settings.quantum, settings.quantum_yaw_rate
        self._encoders = [Encoder(quantum) for quantum in quanta]
        self._last_twist: msg.Array | None = None
        self._xy, self._yaw = 0j, 0.0
        speed = self.claim(settings.sigma, settings.claimed_sigma)
        turn = self.claim(settings.sigma_yaw_rate, settings.claimed_sigma_yaw_rate)
        unused = self.claim(msg.UNMEASURED_SIGMA, None)
        sideways = speed if self._sideways else unused
        self._covariance = msg.covariance(speed, sideways, unused, unused, unused, turn)

    def measure(self, truth: Frame) -> Measured:
        settings, count = self.settings, len(truth.t)
        twist = self._rolled(truth)
        parked = np.abs(twist).max(axis=1) <= 1e-9
        twist *= 1 + np.array([settings.scale_error] * 2 + [settings.yaw_rate_scale_error])
        twist += self.white(1.0, count, 3) * [
            settings.sigma,
            settings.sigma,
            settings.sigma_yaw_rate,
        ]
        twist[parked & settings.zero_when_parked] = 0.0
        twist[parked, 0] += settings.parked_speed
        twist[:, 0] += self.outliers(count, 1)[:, 0]
        twist[:, 0] += during(settings.slips, truth.t) * settings.slip_speed
        if settings.unsigned:
            twist[:, 0] = np.abs(twist[:, 0])
        if not self._sideways:
            twist[:, 1] = 0.0
        for axis, encoder in enumerate(self._encoders):
            twist[:, axis] = encoder.count(twist[:, axis])
        return one_each(self._integrate(twist), twist)

    def _rolled(self, truth: Frame) -> msg.Array:
        """The twist at which the wheels turn: the robot's, while they grip the ground."""
        twist = np.column_stack([truth.velocity[:, :2], truth.angular_velocity[:, 2]])
        twist[during([span.interval for span in self.scenario.motion.carried], truth.t)] = 0.0
        for span in self.settings.decoupled:
            twist[during([span.interval], truth.t)] = span.twist
        return twist

    def _integrate(self, twist: msg.Array) -> msg.Array:
        """Position and quaternion in odom, where base_link starts at the origin."""
        last = -twist[0] if self._last_twist is None else self._last_twist  # no travel before it
        travel = (np.vstack([last, twist[:-1]]) + twist) / (2 * self.settings.rate)
        yaw = self._yaw + np.cumsum(travel[:, 2])
        heading = np.exp(1j * (yaw - travel[:, 2] / 2))
        xy = self._xy + np.cumsum(heading * (travel[:, 0] + 1j * travel[:, 1]))
        self._last_twist, self._xy, self._yaw = twist[-1], xy[-1], yaw[-1]
        zero = np.zeros_like(yaw)
        position, angles = np.array([[xy.real, xy.imag, zero], [zero, zero, yaw]]).swapaxes(1, 2)
        if self.settings.mounted:
            mount = matrices(self.settings.rpy)
            position = position @ mount.T + self.settings.xyz
            angles = angles_of(mount @ matrices(angles))
        return np.column_stack([position, quaternions(angles)])

    def message(self, stamp_ns: int, values: Sequence[Any]) -> msg.Odometry:
        x, y, z, qx, qy, qz, qw, forward, sideways, yaw_rate = values
        pose = msg.Pose(msg.Vector3(x, y, z), msg.Quaternion(qx, qy, qz, qw))
        twist = msg.Twist(msg.Vector3(forward, sideways, 0.0), msg.Vector3(0.0, 0.0, yaw_rate))
        return msg.Odometry(
            msg.header(stamp_ns, msg.ODOM_FRAME),
            self._child,
            msg.PoseWithCovariance(pose, np.zeros(36)),
            msg.TwistWithCovariance(twist, self._covariance.copy()),
        )


class TruthSource(SensorSource[Sensor]):
    message_type = ODOMETRY

    def prepare(self) -> None:
        """The truth has no error to remember."""

    def measure(self, truth: Frame) -> Measured:
        orientation = quaternions(angles_of(truth.rotation))
        return one_each(truth.position, orientation, truth.velocity, truth.angular_velocity)

    def message(self, stamp_ns: int, values: Sequence[Any]) -> msg.Odometry:
        pose = msg.Pose(msg.Vector3(*values[:3]), msg.Quaternion(*values[3:7]))
        twist = msg.Twist(msg.Vector3(*values[7:10]), msg.Vector3(*values[10:]))
        return msg.Odometry(
            msg.header(stamp_ns, msg.MAP_FRAME),
            msg.BASE_FRAME,
            msg.PoseWithCovariance(pose, np.zeros(36)),
            msg.TwistWithCovariance(twist, np.zeros(36)),
        )


class CommandSource(Source):
    def __init__(self, control: Control) -> None:
        self.topic = control.topic
        self.message_type = COMMAND_TYPES[control.type]
        self._control = control
        self._is_velocity = control.type.startswith("twist")
        self._covariance = msg.covariance(*[control.sigma] * 3, *[control.sigma_angular] * 3)

    def readings(self, body: Body, start_ns: int) -> Iterator[Reading]:
        drive = body.trajectory.drive
        assert drive
        values = drive.commanded_velocity if self._is_velocity else drive.commanded_acceleration
        kept = ~during(self._control.outages, drive.command_ns / msg.NS_PER_S)
        stamps = start_ns + drive.command_ns[kept]
        arrivals = stamps + round(self._control.latency * msg.NS_PER_S)
        return zip(arrivals.tolist(), repeat(self), stamps.tolist(), values[kept].tolist())

    def message(self, stamp_ns: int, values: Sequence[Any]) -> Any:
        forward, sideways, turn = values
        parts = msg.Vector3(forward, sideways, 0.0), msg.Vector3(0.0, 0.0, turn)
        header = msg.header(stamp_ns, msg.BASE_FRAME)
        match self._control.type:
            case "accel_stamped":
                return msg.AccelStamped(header, msg.Accel(*parts))
            case "accel":
                return msg.Accel(*parts)
            case "accel_with_covariance":
                accel = msg.AccelWithCovariance(msg.Accel(*parts), self._covariance.copy())
                return msg.AccelWithCovarianceStamped(header, accel)
            case "twist":
                return msg.Twist(*parts)
            case "twist_stamped":
                return msg.TwistStamped(header, msg.Twist(*parts))
