"""A position, a heading or both in the map: AMCL, lidar, a UWB position, a GNSS heading."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

from kalman_estimator.config import LEAST_SIGMA
from kalman_estimator.errors import InputError
from kalman_estimator.schema import setting
from kalman_estimator.sensors.channels.channel import Channel, Reading
from kalman_estimator.sensors.channels.heading import HeadingChannel
from kalman_estimator.sensors.channels.position import PositionChannel
from kalman_estimator.sensors.claims import NO_CLAIM
from kalman_estimator.sensors.drifting import DriftingSettings
from kalman_estimator.sensors.mounts import base_yaw, frame_name, rotation_of
from kalman_estimator.sensors.sensor import FARTHEST, Noise, Refusal, Sensor, World, check


@dataclass(frozen=True, kw_only=True)
class PoseSettings(DriftingSettings):
    axes: tuple[Literal["x", "y", "yaw"], ...] = setting(
        ("x", "y", "yaw"), "Which to fuse. A point has no yaw, and a track has only x."
    )
    sigma_yaw: float | None = setting(
        None,
        "Noise of the yaw, in place of the message's. `sigma` is that of the position.",
        "rad",
        at_least=LEAST_SIGMA,
        live=True,
    )
    intermittent: bool | None = setting(
        None, "Silence is normal, as with AMCL on a parked robot. Default: if the topic is latched."
    )


class PoseSensor(Sensor[PoseSettings]):
    """A position or a heading in the map. The fallback σ are 0.1 m and 0.05 rad."""

    settings_type = PoseSettings
    message_types = (
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        "geometry_msgs/msg/PoseStamped",
        "geometry_msgs/msg/PointStamped",
        "nav_msgs/msg/Odometry",
    )

    def __init__(self, name: str, settings: PoseSettings, world: World, channel: int) -> None:
        self._axes = set(settings.axes) & (
            {"x"} if world.config.model == "track" else {*settings.axes}
        )
        if not self._axes:
            raise InputError(f"'sensors.{name}.axes' leaves nothing to fuse. List x, y or yaw.")
        self._has_position = self._axes != {"yaw"}
        super().__init__(name, settings, world, channel)

    @property
    def intermittent(self) -> bool:
        return self.latched if self.settings.intermittent is None else self.settings.intermittent

    def make_channels(self) -> list[Channel]:
        positions: list[Channel] = [PositionChannel(self)] * self._has_position
        return positions + [HeadingChannel(self, offset=0.0)] * ("yaw" in self._axes)

    def make_noises(self) -> list[Noise]:
        positions = [Noise("sigma", default=0.1, least=1e-4)] * self._has_position
        return positions + [Noise("sigma_yaw", default=0.05, least=1e-4)] * ("yaw" in self._axes)

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        point, orientation, covariance = unpack(message)
        claimed = NO_CLAIM if covariance is None else self.covariances.diagonal(covariance)
        mount = self.mount(getattr(message, "child_frame_id", ""))
        origin_x, origin_y, origin_yaw = self._origin(message.header.frame_id)
        readings = []
        if self._has_position:
            check(FARTHEST, point.x, point.y)
            cos, sin = math.cos(origin_yaw), math.sin(origin_yaw)
            x, y = (
                origin_x + cos * point.x - sin * point.y,
                origin_y + sin * point.x + cos * point.y,
            )
            variance_x, variance_y = (
                self.variance(self.noises[0], claimed[index]) if axis in self._axes else math.inf
                for index, axis in enumerate("xy")
            )
            if min(variance_x, variance_y) < math.inf:
                size = 1 + self.planar
                R = (variance_x, 0.0, 0.0, variance_y)[: size * size]
                readings.append(Reading(time, self.channel, (x, y)[:size], R, mount.xyz))
        if "yaw" in self._axes and orientation is not None:
            check(FARTHEST, orientation.x, orientation.y, orientation.z, orientation.w)
            rotation = rotation_of(orientation)
            # Position-only sources leave the orientation at the identity, with no covariance.
            if rotation is not None and (orientation.w != 1 or claimed[5] > 0):
                variance = self.variance(self.noises[-1], claimed[5])
                yaw, channel = (
                    origin_yaw + base_yaw(rotation, mount),
                    self.channel + self._has_position,
                )
                readings += [Reading(time, channel, (yaw,), (variance,))] * (variance < math.inf)
        if not readings:
            raise Refusal("unmeasured")
        return readings

    def _origin(self, frame_id: str) -> tuple[float, float, float]:
        """x, y and yaw in the map of the frame that the message is given in."""
        frame, map_frame = frame_name(frame_id), self.world.config.map_frame
        if frame in ("", map_frame):
            return 0.0, 0.0, 0.0
        pose = self.world.transforms.find(frame, map_frame)
        if pose is None:
            self.warn_once(
                "frame",
                f"its frame is '{frame[:60]}', which /tf_static does not tie to '{map_frame}'. "
                "They are taken to be the same.",
            )
            return 0.0, 0.0, 0.0
        return float(pose[0, 3]), float(pose[1, 3]), math.atan2(pose[1, 0], pose[0, 0])


def unpack(message: Any) -> tuple[Any, Any, Any]:
    """The point, orientation and covariance of any accepted type; None for those it lacks."""
    if hasattr(message, "point"):
        return message.point, None, None
    pose = message.pose
    if hasattr(pose, "covariance"):
        return pose.pose.position, pose.pose.orientation, pose.covariance
    return pose.position, pose.orientation, None
