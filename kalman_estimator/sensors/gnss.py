"""NavSatFix: a position on the globe."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from kalman_estimator.sensors.channels.channel import Channel, Reading
from kalman_estimator.sensors.channels.position import PositionChannel
from kalman_estimator.sensors.drifting import DriftingSettings, drift_scale, drift_time
from kalman_estimator.sensors.sensor import Noise, Refusal, Sensor, check

NO_FIX = -1
HIGHEST = 20_000.0  # m


@dataclass(frozen=True, kw_only=True)
class GnssSettings(DriftingSettings):
    drift_scale: float = drift_scale(3.0)
    drift_time: float = drift_time(25.0)


class Gnss(Sensor[GnssSettings]):
    """A position on the globe. The fallback σ is 0.9 m."""

    settings_type = GnssSettings
    message_types = ("sensor_msgs/msg/NavSatFix",)

    def make_channels(self) -> list[Channel]:
        return [PositionChannel(self)]

    def make_noises(self) -> list[Noise]:
        return [Noise("sigma", default=0.9, least=1e-3)]

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        latitude, longitude = message.latitude, message.longitude
        if message.status.status == NO_FIX or (latitude == 0 and longitude == 0):
            raise Refusal("no_fix")
        check(90.000001, latitude)
        check(360.000001, longitude)
        if math.isinf(message.altitude):
            raise Refusal("not_finite")
        claimed = self.covariances.diagonal(message.position_covariance)
        east = self.variance(self.noises[0], claimed[0])
        north = self.variance(self.noises[0], claimed[1])

        frame = self.world.map_frame
        covariance = turned(east, north, frame.yaw)[: 4 if self.planar else 1]
        if min(covariance[::3]) == math.inf:
            raise Refusal("unmeasured")
        if abs(message.altitude) < HIGHEST:
            frame.altitude = message.altitude
        place = frame.locate_fix(latitude, longitude)[: 1 + self.planar]
        lever = self.mount(message.header.frame_id).xyz
        return [Reading(time, self.channel, place, covariance, lever)]


def turned(east: float, north: float, yaw: float) -> tuple[float, ...]:
    """The covariance in the map's axes."""
    share = math.sin(yaw) ** 2
    if share < 1e-9 or east == north:
        return east, 0.0, 0.0, north
    if share > 1 - 1e-9:
        return north, 0.0, 0.0, east
    cross = (north - east) * math.sin(2 * yaw) / 2
    return east * (1 - share) + north * share, cross, cross, east * share + north * (1 - share)
