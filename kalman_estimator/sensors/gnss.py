"""NavSatFix: a position on the globe."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kalman_estimator.sensors.channels.channel import UNMEASURED, Channel, Reading
from kalman_estimator.sensors.channels.position import PositionChannel
from kalman_estimator.sensors.covariances import correlations, turned, with_vertical
from kalman_estimator.sensors.drifting import DriftingSettings, drift_scale, drift_time
from kalman_estimator.sensors.sensor import HUGE_POSITION, Noise, Refusal, Sensor, check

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
        noise, flat = self.noises[0], message.position_covariance
        *reported, vertical = self.covariances.diagonal(flat)
        if noise.is_marker(min(reported) >= HUGE_POSITION, (latitude, longitude)):
            raise Refusal("unmeasured")
        east, north = (self.variance(noise, each) for each in reported)
        if min(east, north) == math.inf:
            raise Refusal("unmeasured")

        frame = self.world.map_frame
        # With no altitude, drivers give NaN, zero or a huge variance. The last one then holds.
        if has_height := 0 < abs(message.altitude) < HIGHEST and not vertical >= UNMEASURED:
            frame.altitude = message.altitude
        size = self.dimensions
        place = frame.locate_fix(latitude, longitude)[:size]
        covariance: tuple[float, ...] = (east, 0.0, 0.0, north)
        if east != north or flat.item(1):
            believed = [self.believes(noise, each) for each in reported]
            cos, sin = math.cos(frame.east), math.sin(frame.east)
            turn = np.array([[cos, -sin], [sin, cos]])
            R = turned((east, north), correlations(flat, (0, 1), believed), turn)
            covariance = tuple(R.ravel().tolist())
        if min(covariance[::3][:size]) == math.inf:  # as it may be once it is turned
            raise Refusal("unmeasured")
        if size == 3:
            up = self.vertical_variance(noise, vertical, min(east, north))
            covariance = with_vertical(covariance, up if has_height else math.inf)
        lever = self.mount(message.header.frame_id).xyz
        return [Reading(time, self.channel, place, covariance[: size * size], lever)]
