"""Imu: a yaw rate and the ground's tilt, or all six axes. Its orientation's yaw if asked for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kalman_estimator.config import LEAST_SIGMA, Config, SensorSettings, Triple, scale_setting
from kalman_estimator.models.preintegration import GRAVITY
from kalman_estimator.notices import OK
from kalman_estimator.schema import setting
from kalman_estimator.sensors.body_rates import QUANTITIES, TURN_SIGMA, weighted, weights_along
from kalman_estimator.sensors.channels.channel import UNMEASURED, Channel, Kind, Quantity, Reading
from kalman_estimator.sensors.channels.heading import HeadingChannel
from kalman_estimator.sensors.channels.inertial import InertialChannel
from kalman_estimator.sensors.channels.rate import RateChannel, RateErrors
from kalman_estimator.sensors.covariances import ABSENT_FIELD, Covariances
from kalman_estimator.sensors.gravity import STRONGEST, SURE, WEAKEST, Gravity
from kalman_estimator.sensors.mounts import UNTURNED, Mount
from kalman_estimator.sensors.orientation import (
    OrientationSettings,
    Rotation,
    check_yaw,
    orientation_in_enu,
    yaw_of_base,
)
from kalman_estimator.sensors.relative_yaw import RelativeYaw
from kalman_estimator.sensors.sensor import FASTEST, HUGE, REASONS, Noise, Refusal, Sensor, World
from kalman_estimator.sensors.six_axes import MISTAKES, SixAxes

FORCE_SIGMA = 0.05  # m/s², where nothing states or learns it


@dataclass(frozen=True, kw_only=True)
class ImuSettings(OrientationSettings):
    use_tilt: bool = setting(True, "Correct for slopes, from the orientation or from gravity.")
    use_yaw: bool = setting(False, "Fuse the orientation's yaw as a heading, with 0 at east.")
    relative_yaw: bool = setting(
        False, "Fuse only the changes of that yaw, whose zero is arbitrary. Overrides `use_yaw`."
    )
    sigma_yaw: float | None = setting(
        None,
        "Noise of that yaw, in place of the message's. `sigma` is that of the yaw rate.",
        "rad",
        at_least=LEAST_SIGMA,
        live=True,
    )
    primary: bool = setting(False, "Of several IMUs, this one drives `model: inertial`.")
    sigma_acceleration: float | None = setting(
        None,
        "Noise of the accelerometer, for `model: inertial`. Default: learned.",
        "m/s²",
        at_least=LEAST_SIGMA,
        live=True,
    )
    yaw_rate_scale_error: float = scale_setting("the rate about the base's z axis")


class Imu(Sensor[ImuSettings]):
    """Yaw rate and tilt, or six axes; the yaw on request. Fallback σ: 0.005 rad/s, 0.05 rad."""

    settings_type = ImuSettings
    message_types = ("sensor_msgs/msg/Imu",)
    models = ("planar", "inertial")

    def __init__(self, name: str, settings: ImuSettings, world: World, channel: int) -> None:
        self._has_heading = settings.use_yaw and not settings.relative_yaw
        self._drives = driving_imu(world.config) is settings
        super().__init__(name, settings, world, channel)
        self.gravity = Gravity()
        self.six_axes = SixAxes(Mount(), world.config.drive != "free", self.warn_once)
        self._orientation_covariances = Covariances()
        self._relative_yaw = RelativeYaw(world.priors, self._tell_jump)
        self._tilts = settings.use_tilt and self.dimensions == 2 and not world.config.textbook
        self._tilt_channel = channel + 1 + self._has_heading
        self._yaw_rate_scale = self.scale_factor(Kind.YAW_RATE)
        # A driver that is used for its orientation may leave the rates at zero.
        self._rates_filled = not (settings.use_yaw or settings.relative_yaw)
        if self._drives:
            self._tell_of_driving()

    @property
    def complaint(self) -> str:
        return MISTAKES.get(self.six_axes.mistake, "")

    def make_channels(self) -> list[Channel]:
        priors = self.world.priors
        bias = priors.odometry_turn_offset if self.settings.relative_yaw else priors.gyro_bias
        errors = RateErrors(priors.gyro_scale, bias, priors.gyro_delay, priors.gyro_fault)
        headings = [HeadingChannel(self, priors.heading_offset)] * self._has_heading
        if self._drives:
            return [InertialChannel(self), *headings]
        tilt = [Channel(self, Quantity("tilt", Kind.TILT))] * (self.dimensions == 2)
        return [RateChannel(self, QUANTITIES["yaw_rate"], errors, rolls=False), *headings, *tilt]

    def make_noises(self) -> list[Noise]:
        yaw = Noise("sigma_yaw", default=0.05, least=1e-4)
        return [Noise("sigma", default=0.005, least=5e-5), *[yaw] * self._has_heading]

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        frame, force = message.header.frame_id, specific_force(message)
        mount, ned = self.mount(frame), self.settings.is_ned(frame)
        if self._drives:
            readings = self._six_axes(message, time, mount, ned)
            return self.usable(readings + self._yaw(message, time, mount, force, ned))
        # A north-east-down driver's axes may be forward-right-down, whatever its mounting says.
        tipped = self._up_if_tipped(force, mount) if mount.rotation is None or ned else None
        up = (mount.rotation or UNTURNED)[2]
        readings = self._yaw_rate(message, time, tipped or up)
        has_gyro = bool(readings)
        if has_gyro and self._tilts and not tipped:
            readings += self._tilt(message, time, mount, force, ned)
        if not self.settings.relative_yaw:
            return self.usable(readings + self._yaw(message, time, mount, force, ned))

        try:
            rotation, _ = self._orientation(message, mount, ned)
            # A north-east-down orientation has been turned into the mounting's axes.
            axis = up if ned else tipped or up
            for each in self._relative_yaw.follow(time, rotation, axis, has_gyro):
                readings += self.rate(0, each.time, float(each.twist[3:] @ axis), TURN_SIGMA**2)
            if not readings:
                return []
        except Refusal as refusal:
            self._relative_yaw.interrupt()
            self._tell_no_yaw(refusal)
        return self.usable(readings)

    def _six_axes(self, message: Any, time: int, mount: Mount, ned: bool) -> list[Reading]:
        spin, felt = message.angular_velocity, message.linear_acceleration
        reported = self.covariances.diagonal(message.angular_velocity_covariance)
        self._rates_filled = self._rates_filled or any((spin.x, spin.y, spin.z))
        if reported[0] == ABSENT_FIELD or not self._rates_filled:
            return []
        rates, noises = [spin.x, spin.y, spin.z], []
        for axis, variance in enumerate(reported):
            if not abs(rates[axis]) < FASTEST and axis == mount.axes[2]:
                self.skip(0, rates[axis])
                return []
            if not abs(rates[axis]) < FASTEST or (variance >= HUGE and not rates[axis]):
                rates[axis] = 0.0
                noises.append(self.world.priors.unread_rate**2)
            else:
                noises.append(self._stated(self.settings.sigma, variance, self.noises[0].default))

        force, stated = None, message.linear_acceleration_covariance.item(0)
        if stated != ABSENT_FIELD and 0 < math.hypot(felt.x, felt.y, felt.z) < FASTEST:
            force = mount.to_base(felt.x, felt.y, felt.z)
        if mount.rotation != self.six_axes.mount.rotation:
            self.six_axes = SixAxes(mount, self.world.config.drive != "free", self.warn_once)
        up, is_mounted = self._up(message, mount, ned), mount.rotation is not None and not ned
        (x, y, z), force = self.six_axes.mend(time, mount.to_base(*rates), force, up, is_mounted)
        noise = self._stated(self.settings.sigma_acceleration, stated, FORCE_SIGMA)
        if force is None:
            force, noise = (0.0, 0.0, GRAVITY), self.world.priors.unread_force**2
        value = x, y, z / self._yaw_rate_scale, *force
        i, j, k = mount.axes
        variances = noises[i], noises[j], noises[k], noise, noise, noise
        return [Reading(time, self.channel, value, variances, mount.xyz)]

    def _stated(self, sigma: float | None, reported: float, fallback: float) -> float:
        """The variance that is added to what is learned, or that replaces it."""
        if sigma is not None:
            return sigma * sigma
        if self.settings.adapt:
            return 0.0
        return (reported if 0 < reported < HUGE else fallback**2) * self.settings.sigma_scale**2

    def _tell_of_driving(self) -> None:
        config, say = self.world.config, self.world.notices.say
        if self.settings.relative_yaw:
            say(OK, f"{self.name}: 'relative_yaw' has no effect, as its gyro drives the model.")
        imus = sum(isinstance(each, ImuSettings) for each in config.sensors.values())
        if imus > 1 and not self.settings.primary:
            text = "it drives the model, and other IMUs give only a yaw. 'primary: true' chooses"
            say(OK, f"{self.name}: {text} another.")

    def _up(self, message: Any, mount: Mount, ned: bool) -> Triple | None:
        """In the base, by the orientation. One that is unfilled or holds only a yaw looks level."""
        q = message.orientation
        filled = (q.x or q.y) and 0.9 < math.hypot(q.x, q.y, q.z, q.w) < 1.1
        if filled and 0 <= message.orientation_covariance.item(0) < UNMEASURED:
            return mount.to_base(*orientation_in_enu(q, ned, mount)[2])
        return None

    def _orientation(self, message: Any, mount: Mount, ned: bool) -> tuple[Rotation, float]:
        """And the variance that it reports for its yaw."""
        reported = self._orientation_covariances.diagonal(message.orientation_covariance)
        check_yaw(message.orientation, reported)
        return orientation_in_enu(message.orientation, ned, mount), reported[2]

    def _yaw(
        self, message: Any, time: int, mount: Mount, force: Triple | None, ned: bool
    ) -> list[Reading]:
        try:
            if self._has_heading:
                return [self._heading(time, *self._orientation(message, mount, ned), mount, force)]
        except Refusal as refusal:
            self._tell_no_yaw(refusal)
        return []

    def _tell_no_yaw(self, refusal: Refusal) -> None:
        why = REASONS.get(refusal.args[-1], refusal.args[-1])
        self.warn_once("yaw", f"a message gives no yaw, because {why}.")

    def _up_if_tipped(self, force: Triple | None, mount: Mount) -> Triple | None:
        """The base's z axis in the IMU's frame, if gravity contradicts the mounting."""
        if force is not None:
            self.gravity.add(*mount.to_base(*force))
        up = self.gravity.tipped_up()
        if up is None:
            return None
        x, y, z = np.dot(up, mount.rotation).tolist() if mount.turned and mount.rotation else up
        if self.gravity.samples >= SURE:
            self.warn_once(
                "tipped",
                f"gravity shows that up is [{x:.2g}, {y:.2g}, {z:.2g}] in its frame, "
                "so the yaw rate is taken about that axis. For tilt, give 'rpy' or /tf_static.",
            )
        return x, y, z

    def _yaw_rate(self, message: Any, time: int, up: Triple) -> list[Reading]:
        spin = message.angular_velocity
        reported = self.covariances.diagonal(message.angular_velocity_covariance)
        rates = spin.x, spin.y, spin.z
        self._rates_filled = self._rates_filled or any(rates)
        if reported[0] == ABSENT_FIELD or not self._rates_filled:
            return []
        rate, variance = (spin.z, reported[2]) if up == UNTURNED[2] else about(up, rates, reported)
        readings = self.rate(0, time, rate, variance)
        if readings and self.settings.relative_yaw:
            rate = self._relative_yaw.corrected(time, rate) / self._yaw_rate_scale
            return [readings[0]._replace(value=(rate,))]
        return readings

    def _tilt(
        self, message: Any, time: int, mount: Mount, force: Triple | None, ned: bool
    ) -> list[Reading]:
        spin = message.angular_velocity
        if not math.hypot(spin.x, spin.y, spin.z) < FASTEST:
            self.skip(self._tilt_channel - self.channel, spin.x, spin.y, spin.z)
            return []
        up = self._up(message, mount, ned)
        if not (vector := up or (force and mount.to_base(*force))):
            return []
        values = (*mount.to_base(spin.x, spin.y, spin.z), *vector, float(up is not None))
        return [Reading(time, self._tilt_channel, values, ())]

    def _heading(
        self, time: int, rotation: Rotation, reported: float, mount: Mount, force: Triple | None
    ) -> Reading:
        if force and not self.settings.convention and np.dot(rotation[2], force) < -WEAKEST:
            self.warn_once(
                "convention",
                "its orientation has gravity pointing up. If it is north-east-down, set "
                "'convention: ned', or the yaw is wrong.",
            )
        yaw = yaw_of_base(rotation, mount) + self.settings.yaw_offset + self.world.map_frame.east
        return Reading(time, self.channel + 1, (yaw,), (self.variance(self.noises[1], reported),))

    def _tell_jump(self, distance: float, angle: float) -> None:
        text = f"its orientation jumped by {math.degrees(angle):.1f}°, which is not taken as a turn"
        self.world.notices.throttled((self.name, "jump"), f"{self.name}: {text}.", OK)


def driving_imu(config: Config) -> SensorSettings | None:
    """The one that drives `model: inertial`. An IMU that is there for its yaw may have no gyro."""
    imus = [each for each in config.sensors.values() if isinstance(each, ImuSettings)]
    if config.model != "inertial" or not imus:
        return None
    return min(
        imus, key=lambda each: (not each.primary, each.use_yaw or each.relative_yaw, each.topic)
    )


def about(axis: Triple, rates: Triple, reported: Sequence[float]) -> tuple[float, float]:
    """The rate about this axis and its variance, from those of the gyros that are measured."""
    measured = [
        rate if abs(rate) < FASTEST and not variance >= UNMEASURED else math.nan
        for rate, variance in zip(rates, reported, strict=True)
    ]
    return weighted(weights_along(axis, measured) or weights_along(axis, axis), rates, reported)


def specific_force(message: Any) -> Triple | None:
    """What the accelerometer reads, if that includes gravity."""
    force = message.linear_acceleration
    present = message.linear_acceleration_covariance.item(0) != ABSENT_FIELD
    if present and WEAKEST < math.hypot(force.x, force.y, force.z) < STRONGEST:
        return force.x, force.y, force.z
    return None
