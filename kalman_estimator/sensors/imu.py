"""Imu: a yaw rate, the tilt of the ground, and an absolute yaw if asked for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from kalman_estimator.config import LEAST_SIGMA, SensorSettings, Triple
from kalman_estimator.schema import setting
from kalman_estimator.sensors.channels.channel import UNMEASURED, Channel, Kind, Quantity, Reading
from kalman_estimator.sensors.channels.heading import HeadingChannel
from kalman_estimator.sensors.channels.rate import RateChannel, RateErrors
from kalman_estimator.sensors.claims import ABSENT_FIELD, Covariances
from kalman_estimator.sensors.gravity import STRONGEST, SURE, WEAKEST, Gravity
from kalman_estimator.sensors.mounts import Mount, base_yaw, rotation_of
from kalman_estimator.sensors.sensor import FASTEST, Noise, Refusal, Sensor, World, check


@dataclass(frozen=True, kw_only=True)
class ImuSettings(SensorSettings):
    use_tilt: bool = setting(True, "Correct for slopes, from the orientation or from gravity.")
    use_yaw: bool = setting(False, "Fuse the orientation's yaw as a heading, with 0 at east.")
    yaw_offset: float = setting(0.0, "Added to that yaw, as for magnetic declination.", "rad")
    sigma_yaw: float | None = setting(
        None,
        "Noise of that yaw, in place of the message's. `sigma` is that of the yaw rate.",
        "rad",
        at_least=LEAST_SIGMA,
        live=True,
    )


class Imu(Sensor[ImuSettings]):
    """Yaw rate and tilt, and a heading on request. The fallback σ are 0.005 rad/s and 0.05 rad."""

    settings_type = ImuSettings
    message_types = ("sensor_msgs/msg/Imu",)
    models = ("planar",)

    def __init__(self, name: str, settings: ImuSettings, world: World, channel: int) -> None:
        super().__init__(name, settings, world, channel)
        self.gravity = Gravity()
        self._orientation_covariances = Covariances()
        self._tilt_channel = channel + 1 + settings.use_yaw

    def make_channels(self) -> list[Channel]:
        priors = self.world.priors
        errors = RateErrors(
            priors.gyro_scale, priors.gyro_bias, priors.gyro_delay, priors.gyro_fault
        )
        return [
            RateChannel(self, Quantity("yaw_rate", Kind.YAW_RATE, "rad/s"), errors, rolls=False),
            *[HeadingChannel(self, priors.heading_offset)] * self.settings.use_yaw,
            Channel(self, Quantity("tilt", Kind.TILT)),
        ]

    def make_noises(self) -> list[Noise]:
        yaw = Noise("sigma_yaw", default=0.05, least=1e-4)
        return [Noise("sigma", default=0.005, least=5e-5), *[yaw] * self.settings.use_yaw]

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        mount = self.mount(message.header.frame_id)
        force = specific_force(message)
        up = self._up_if_tipped(force) if mount.rotation is None else None
        readings = []
        claimed = self.covariances.diagonal(message.angular_velocity_covariance)
        if claimed[0] != ABSENT_FIELD:
            spin = message.angular_velocity
            check(FASTEST, spin.x, spin.y, spin.z)
            roll_rate, pitch_rate, yaw_rate = mount.to_base(spin.x, spin.y, spin.z)
            axis = mount.axes[2]
            if up is not None:
                yaw_rate = up[0] * spin.x + up[1] * spin.y + up[2] * spin.z
                axis = max(range(3), key=lambda index: abs(up[index]))
            variance = self.variance(self.noises[0], claimed[axis])
            if variance < math.inf:
                readings.append(Reading(time, self.channel, (yaw_rate,), (variance,)))
                if self.settings.use_tilt and up is None and not self.world.config.textbook:
                    rates = roll_rate, pitch_rate, yaw_rate
                    readings += self._tilt(message, time, mount, force, rates)
        if self.settings.use_yaw:
            readings += self._heading(message, time, mount)
        if not readings:
            raise Refusal("unmeasured")
        return readings

    def _up_if_tipped(self, force: Triple | None) -> Triple | None:
        if force is not None:
            self.gravity.add(*force)
        up = self.gravity.tipped_up()
        if up is not None and self.gravity.samples >= SURE:
            self.warn_once(
                "tipped",
                f"gravity shows that up is [{up[0]:.2g}, {up[1]:.2g}, {up[2]:.2g}] in its frame, "
                "so the yaw rate is taken about that axis. For tilt, give 'rpy' or /tf_static.",
            )
        return up

    def _tilt(
        self, message: Any, time: int, mount: Mount, force: Triple | None, rates: Triple
    ) -> list[Reading]:
        q = message.orientation
        # An unfilled orientation, or one that holds only a yaw, looks exactly level.
        filled = (q.x or q.y) and 0.9 < math.hypot(q.x, q.y, q.z, q.w) < 1.1
        if filled and 0 <= message.orientation_covariance.item(0) < UNMEASURED:
            vector, is_up = up_of(q), 1.0
        elif force is not None:
            vector, is_up = force, 0.0
        else:
            return []
        return [Reading(time, self._tilt_channel, (*rates, *mount.to_base(*vector), is_up), ())]

    def _heading(self, message: Any, time: int, mount: Mount) -> list[Reading]:
        claimed = self._orientation_covariances.diagonal(message.orientation_covariance)
        rotation = rotation_of(message.orientation)
        unfilled = message.orientation.w == 1 and not any(claimed)
        if rotation is None or unfilled or claimed[0] == ABSENT_FIELD:
            self.warn_once("yaw", "'use_yaw' is set, but a message has no orientation.")
            return []
        variance = self.variance(self.noises[1], claimed[2])
        yaw = base_yaw(rotation, mount) + self.settings.yaw_offset + self.world.map_frame.east
        return [Reading(time, self.channel + 1, (yaw,), (variance,))] if variance < math.inf else []


def specific_force(message: Any) -> Triple | None:
    """What the accelerometer reads, if that includes gravity."""
    force = message.linear_acceleration
    present = message.linear_acceleration_covariance.item(0) != ABSENT_FIELD
    if present and WEAKEST < math.hypot(force.x, force.y, force.z) < STRONGEST:
        return force.x, force.y, force.z
    return None


def up_of(q: Any) -> Triple:
    """The world's z axis in the frame that a quaternion orients."""
    return 2 * (q.x * q.z - q.w * q.y), 2 * (q.y * q.z + q.w * q.x), 1 - 2 * (q.x * q.x + q.y * q.y)
