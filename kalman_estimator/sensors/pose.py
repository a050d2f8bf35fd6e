"""A position, a heading or both in the map: AMCL, lidar, a UWB position, a GNSS heading."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from kalman_estimator.config import LEAST_SIGMA
from kalman_estimator.errors import InputError
from kalman_estimator.filters.arrays import Array
from kalman_estimator.schema import setting
from kalman_estimator.sensors.channels.channel import Channel, Reading
from kalman_estimator.sensors.channels.heading import HeadingChannel
from kalman_estimator.sensors.channels.position import HEIGHT, POSITION, PositionChannel
from kalman_estimator.sensors.covariances import (
    NO_COVARIANCE,
    correlations,
    leave_out,
    turned,
    with_vertical,
)
from kalman_estimator.sensors.drifting import DriftingSettings
from kalman_estimator.sensors.mounts import Mount, frame_name, rotation_of, rows
from kalman_estimator.sensors.orientation import yaw_of_base
from kalman_estimator.sensors.sensor import (
    DIMENSIONS,
    FARTHEST,
    HUGE,
    HUGE_POSITION,
    Noise,
    Sensor,
    World,
)

IN_MAP = Mount()


@dataclass(frozen=True, kw_only=True)
class PoseSettings(DriftingSettings):
    axes: tuple[Literal["x", "y", "z", "yaw"], ...] = setting(
        ("x", "y", "z", "yaw"),
        "Which to fuse, if the model has them. A point has no yaw.",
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
        size = DIMENSIONS[world.config.model]
        known = [*"xyz"[:size], *["yaw"] * (size > 1)]
        self._axes = set(settings.axes) & set(known)
        if not self._axes:
            raise InputError(
                f"'sensors.{name}.axes' leaves nothing to fuse. With this 'model', "
                f"list any of: {', '.join(known)}."
            )
        self._has_position = self._axes != {"yaw"}
        super().__init__(name, settings, world, channel)

    @property
    def intermittent(self) -> bool:
        return self.latched if self.settings.intermittent is None else self.settings.intermittent

    def make_channels(self) -> list[Channel]:
        quantity = POSITION if self._axes & {"x", "y"} else HEIGHT
        positions: list[Channel] = [PositionChannel(self, quantity)] * self._has_position
        return positions + [HeadingChannel(self, offset=0.0)] * ("yaw" in self._axes)

    def make_noises(self) -> list[Noise]:
        positions = [Noise("sigma", default=0.1, least=1e-4)] * self._has_position
        return positions + [Noise("sigma_yaw", default=0.05, least=1e-4)] * ("yaw" in self._axes)

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        point, orientation, flat = unpack(message)
        mount = self.mount(getattr(message, "child_frame_id", ""))
        origin = self._origin(message.header.frame_id)
        # The message's two level axes, and its rotation about the third.
        up = origin.axes[2]
        axes = [*(axis for axis in range(3) if axis != up), 3 + up]
        diagonal = NO_COVARIANCE if flat is None else self.covariances.diagonal(flat)
        reported = [diagonal[axis] for axis in axes]

        place, variances = self._place(point, origin, reported[:2])
        yaw, yaw_variance = self._yaw(orientation, origin, mount, reported[2])
        readings = []
        if place:
            R = self._covariance(flat, axes, reported, (*variances, yaw_variance), origin)
            size = len(place)
            covariance = tuple(R[:size, :size].ravel().tolist())
            if self.dimensions == 3:
                height, variance = self._height(point, origin, diagonal[up], min(variances))
                place, covariance = (*place, height), with_vertical(covariance, variance)
            reading = Reading(time, self.channel, place, covariance, mount.xyz)
            if min(reading.variances) < math.inf:
                readings.append(reading)
                if R[2, :2].any():
                    with_yaw = (*R[2, :2].tolist(), yaw_variance)
                    readings[0] = readings[0]._replace(yaw_covariance=with_yaw, yaw=yaw)
        if yaw_variance < math.inf:
            channel = self.channel + self._has_position
            readings.append(Reading(time, channel, (yaw,), (yaw_variance,)))
        return self.usable(readings)

    def _place(
        self, point: Any, origin: Mount, reported: list[float]
    ) -> tuple[tuple[float, ...], list[float]]:
        """In the map, and the variances in the message's axes. Empty if it gives no position."""
        if not self._has_position:
            return (), []
        noise, shift = self.noises[0], origin.to_base(point.x, point.y, point.z)
        if not self._axes & {"x", "y"}:
            return (0.0, 0.0), [math.inf] * 2
        if noise.is_marker(min(reported) >= HUGE_POSITION, (point.x, point.y)):
            return (), []
        place = [origin.xyz[axis] + shift[axis] for axis in range(min(self.dimensions, 2))]
        for axis, value in enumerate(place):
            if not abs(value) < FARTHEST:
                if "xy"[axis] in self._axes:
                    self.skip(0, value)
                    return (), []
                place[axis] = 0.0
        return tuple(place), [self.variance(noise, each) for each in reported]

    def _height(
        self, point: Any, origin: Mount, reported: float, horizontal: float
    ) -> tuple[float, float]:
        """In the map, and its variance. A localiser in the plane leaves both at zero."""
        noise, own = self.noises[0], origin.to_base(point.x, point.y, point.z)[2]
        if "z" not in self._axes or not abs(own) < FARTHEST or not (own or 0 < reported < HUGE):
            return 0.0, math.inf
        if horizontal == math.inf:
            return origin.xyz[2] + own, self.variance(noise, reported)
        return origin.xyz[2] + own, self.vertical_variance(noise, reported, horizontal)

    def _yaw(self, q: Any, origin: Mount, mount: Mount, reported: float) -> tuple[float, float]:
        """The base's in the map, and its variance: infinite if it gives none."""
        # Position-only sources leave the orientation at the identity, with no covariance.
        if "yaw" not in self._axes or q is None or (q.w == 1 and not reported > 0):
            return 0.0, math.inf
        if reported >= HUGE and not self.world.config.textbook:  # more than a whole turn
            return 0.0, math.inf
        if (rotation := rotation_of(q)) is None:
            if parts := [each for each in (q.x, q.y, q.z, q.w) if not abs(each) < FARTHEST]:
                self.skip(self._has_position, *parts)
            return 0.0, math.inf
        if origin.rotation:
            rotation = np.dot(origin.rotation, rotation)
        return yaw_of_base(rotation.tolist(), mount), self.variance(self.noises[-1], reported)

    def _covariance(
        self,
        flat: Any,
        axes: list[int],
        reported: list[float],
        variances: tuple[float, ...],
        origin: Mount,
    ) -> Array:
        """Of x, y and yaw in the map."""
        noises = self.noises[0], self.noises[0], self.noises[-1]
        believed = [
            variance < math.inf and self.believes(noise, each)
            for noise, each, variance in zip(noises, reported, variances, strict=True)
        ]
        correlation = np.eye(3) if flat is None else correlations(flat, axes, believed)
        turn = np.eye(3)
        if origin.rotation:
            turn[:2, :2] = np.array(origin.rotation)[:2, axes[:2]]
            turn[2, 2] = math.copysign(1.0, origin.rotation[2][origin.axes[2]])
        R = turned(variances, correlation, turn)
        for axis, name in enumerate("xy"):
            if name not in self._axes:
                leave_out(R, axis)
        return R

    def _origin(self, frame_id: str) -> Mount:
        """The pose in the map of the frame that the message is given in."""
        frame, map_frame = frame_name(frame_id), self.world.config.map_frame
        if frame in ("", map_frame):
            return IN_MAP
        pose = self.world.transforms.find(frame, map_frame)
        if pose is None:
            self.warn_once(
                "frame",
                f"its frame is '{frame[:60]}', which /tf_static does not tie to '{map_frame}'. "
                f"They are taken to be the same.{self.world.transforms.hint(frame, map_frame)}",
            )
            return IN_MAP
        return Mount(tuple(pose[:3, 3].tolist()), rows(pose[:3, :3]))


def unpack(message: Any) -> tuple[Any, Any, Any]:
    """The point, orientation and covariance of any accepted type; None for those it lacks."""
    if hasattr(message, "point"):
        return message.point, None, None
    pose = message.pose
    if hasattr(pose, "covariance"):
        return pose.pose.position, pose.pose.orientation, pose.covariance
    return pose.position, pose.orientation, None
