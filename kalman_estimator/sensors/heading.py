"""An absolute yaw, as from two GNSS antennas."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from kalman_estimator.schema import setting
from kalman_estimator.sensors.channels.channel import Channel, Reading
from kalman_estimator.sensors.channels.heading import HeadingChannel
from kalman_estimator.sensors.covariances import NO_COVARIANCE
from kalman_estimator.sensors.orientation import (
    OrientationSettings,
    check_yaw,
    orientation_in_enu,
    yaw_of_base,
)
from kalman_estimator.sensors.sensor import Noise, Sensor


@dataclass(frozen=True, kw_only=True)
class HeadingSettings(OrientationSettings):
    learn_offset: bool = setting(False, "Learn a few degrees of offset, as a compass has.")


class Heading(Sensor[HeadingSettings]):
    """An absolute yaw, with 0 at east. The fallback σ is 0.01 rad."""

    settings_type = HeadingSettings
    message_types = ("sensor_msgs/msg/Imu", "geometry_msgs/msg/QuaternionStamped")
    models = ("planar", "inertial")
    _filled = False  # whether a bare quaternion has been anything but the identity

    def make_channels(self) -> list[Channel]:
        return [HeadingChannel(self, self.world.priors.heading_offset * self.settings.learn_offset)]

    def make_noises(self) -> list[Noise]:
        return [Noise("sigma", default=0.01, least=1e-4)]

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        if hasattr(message, "quaternion"):
            q, reported = message.quaternion, NO_COVARIANCE[2]
            self._filled |= q.w != 1
            if not self._filled:
                check_yaw(q, NO_COVARIANCE)
        else:
            q, variances = (
                message.orientation,
                self.covariances.diagonal(message.orientation_covariance),
            )
            check_yaw(q, variances)
            reported = variances[2]
        frame = message.header.frame_id
        mount = self.mount(frame)
        yaw = yaw_of_base(orientation_in_enu(q, self.settings.is_ned(frame), mount), mount)
        yaw += self.settings.yaw_offset + self.world.map_frame.east
        return [Reading(time, self.channel, (yaw,), (self.variance(self.noises[0], reported),))]
