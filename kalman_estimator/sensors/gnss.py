"""NavSatFix: a position on the globe."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from kalman_estimator.estimator.layout import Quantity
from kalman_estimator.maths.records import POSITION, Reading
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

    def quantities(self) -> list[Quantity]:
        position = Quantity("position", POSITION, "m", 2 if self.planar else 1, least_white=0.03)
        return [self.settings.drifting(position)._replace(delay=0.05)]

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
        variance_x, variance_y = turn(east, north, frame.yaw)
        if not self.planar:
            variance_y = math.inf
        if math.isinf(variance_x) and math.isinf(variance_y):
            raise Refusal("unmeasured")
        if abs(message.altitude) < HIGHEST:
            frame.altitude = message.altitude
        x, y = frame.locate_fix(latitude, longitude)
        lever = self.mount(message.header.frame_id).xyz
        return [Reading(time, self.channel, x, variance_x, y, variance_y, *lever)]


def turn(east: float, north: float, yaw: float) -> tuple[float, float]:
    """The variances along the map's axes."""
    share = math.sin(yaw) ** 2
    if share < 1e-9:
        return east, north
    if share > 1 - 1e-9:
        return north, east
    return east * (1 - share) + north * share, east * share + north * (1 - share)
