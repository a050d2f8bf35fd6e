"""Odometry: speeds and a yaw rate, from its twist or else from how its pose changes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from kalman_estimator.config import LEAST_SIGMA, SensorSettings, Triple, scale_setting
from kalman_estimator.schema import setting
from kalman_estimator.sensors.channels.channel import Channel, Kind, Quantity, Reading
from kalman_estimator.sensors.channels.rate import RateChannel, RateErrors
from kalman_estimator.sensors.covariances import NO_COVARIANCE
from kalman_estimator.sensors.mounts import quaternion_yaw
from kalman_estimator.sensors.sensor import FARTHEST, FASTEST, Noise, Refusal, Sensor, World, check
from kalman_estimator.sensors.twist_check import TwistCheck

SHORTEST_STEP, LONGEST_STEP = 1e-4, 5.0  # s between two poses that give a speed


@dataclass(frozen=True, kw_only=True)
class WheelSettings(SensorSettings):
    sigma_yaw_rate: float | None = setting(
        None,
        "Noise of the yaw rate, in place of the message's. `sigma` is that of the speed.",
        "rad/s",
        at_least=LEAST_SIGMA,
        live=True,
    )
    use_yaw_rate: bool = setting(True, "False fuses only the speed.")
    scale_error: float = scale_setting("the speed")
    yaw_rate_scale_error: float = scale_setting("the yaw rate")


class Pose(NamedTuple):
    time: int
    x: float
    y: float
    yaw: float


class WheelOdometry(Sensor[WheelSettings]):
    """Speed and yaw rate, from the twist or else the poses. The fallback σ of each is 0.03."""

    settings_type = WheelSettings
    message_types = ("nav_msgs/msg/Odometry",)

    def __init__(self, name: str, settings: WheelSettings, world: World, channel: int) -> None:
        self._kinds = [Kind.SPEED]
        if world.config.model != "track":
            self._kinds += [Kind.YAW_RATE] * settings.use_yaw_rate
            self._kinds += [Kind.SIDE_SPEED] * (world.config.drive != "differential")
        super().__init__(name, settings, world, channel)
        self._still: Pose | None = None  # the previous message, if its twist was empty
        self._has_twist = False
        self._check = TwistCheck()

    def make_channels(self) -> list[Channel]:
        priors = self.world.priors
        errors = RateErrors(
            priors.speed_scale, priors.speed_offset, priors.wheel_delay, priors.wheel_fault
        )
        turning = errors._replace(scale=priors.wheel_turn_scale, offset=priors.wheel_turn_offset)
        known = {
            Kind.SPEED: ("speed", "m/s", errors),
            Kind.SIDE_SPEED: ("side_speed", "m/s", errors._replace(scale=turning.scale)),
            Kind.YAW_RATE: ("yaw_rate", "rad/s", turning),
        }
        return [
            RateChannel(self, Quantity(name, kind, unit), errors, rolls=True)
            for kind in self._kinds
            for name, unit, errors in [known[kind]]
        ]

    def make_noises(self) -> list[Noise]:
        return [
            Noise("sigma_yaw_rate" if kind == Kind.YAW_RATE else "sigma", default=0.03, least=1e-4)
            for kind in self._kinds
        ]

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        mount = self.mount(message.child_frame_id)
        linear, angular = message.twist.twist.linear, message.twist.twist.angular
        vx, vy, wz = self._checked(message, time, linear.x, linear.y, angular.z)
        ahead, aside, _ = mount.to_base(vx, vy, linear.z)
        turn = mount.to_base(angular.x, angular.y, wz)[2]
        reported = self.covariances.diagonal(message.twist.covariance)

        if abs(ahead) > 0 or abs(aside) > 0 or abs(turn) > 0:  # NaN is as empty as zero
            self._still, self._has_twist = None, True
        else:
            before, now = self._still, pose_if_any(message, time)
            self._still = now
            if now and not (before or self._has_twist or reported[0] > 0):
                return []  # parked, or a driver that fills only the pose: the next will tell
            if before and now and before[1:] != now[1:]:
                if restarts(before, now):
                    return []
                self.warn_once("pose", "its twist is empty, so motion is taken from its poses.")
                x, y, yaw_rate = velocity_between(before, now)
                ahead, aside, _ = mount.to_base(x, y, 0.0)
                turn = mount.to_base(0.0, 0.0, yaw_rate)[2]
                time, reported = (before.time + now.time) // 2, NO_COVARIANCE

        readings = []
        values, (x, y, z) = (ahead, aside, turn), mount.axes
        variances = reported[x], reported[y], reported[3 + z]
        for index, kind in enumerate(self._kinds):
            readings += self.rate(index, time, values[kind], variances[kind], mount.xyz)
        return self.usable(readings)

    def _checked(self, message: Any, time: int, vx: float, vy: float, wz: float) -> Triple:
        if self.settings.rpy and any(self.settings.rpy):  # that is how an owner puts a sign right
            return vx, vy, wz
        twist = self._check.corrected(message, time, vx, vy, wz)
        for mistake in self._check.mistakes:
            self.warn_once(mistake, f"{mistake}. That is corrected, but mend the driver.")
        return twist


def restarts(before: Pose, after: Pose) -> bool:
    """Whether the pose has leapt to the origin. To drive through it costs one reading at most."""
    step = math.hypot(after.x - before.x, after.y - before.y)
    return math.hypot(after.x, after.y) < step / 4


def pose_if_any(message: Any, time: int) -> Pose | None:
    try:
        return planar_pose(message.pose.pose, time)
    except Refusal:
        return None


def planar_pose(pose: Any, time: int) -> Pose:
    q = pose.orientation
    check(FARTHEST, pose.position.x, pose.position.y, q.x, q.y, q.z, q.w)
    return Pose(time, pose.position.x, pose.position.y, quaternion_yaw(q))


def velocity_between(before: Pose, after: Pose) -> tuple[float, float, float]:
    """The body's constant twist that leads from one pose to the other."""
    dt = (after.time - before.time) / 1e9
    if not SHORTEST_STEP < abs(dt) < LONGEST_STEP:
        raise Refusal("unmeasured")
    turned = math.remainder(after.yaw - before.yaw, math.tau)
    arc_per_chord = (turned / 2) / math.sin(turned / 2) if turned else 1.0
    cos, sin = math.cos(before.yaw + turned / 2), math.sin(before.yaw + turned / 2)
    dx, dy = (after.x - before.x) * arc_per_chord / dt, (after.y - before.y) * arc_per_chord / dt
    twist = cos * dx + sin * dy, cos * dy - sin * dx, turned / dt
    check(FASTEST, *twist)
    return twist
