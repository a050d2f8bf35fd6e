"""Range: the distance to a wall across the track, in any unit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

from kalman_estimator.schema import setting
from kalman_estimator.sensors.channels.channel import Channel, Reading
from kalman_estimator.sensors.channels.position import PositionChannel
from kalman_estimator.sensors.drifting import DriftingSettings, drift_scale
from kalman_estimator.sensors.sensor import FARTHEST, Noise, Refusal, Sensor, check


@dataclass(frozen=True, kw_only=True)
class RangefinderSettings(DriftingSettings):
    drift_scale: float = drift_scale(0.3)
    wall: float = setting(0.0, "Where the wall crosses the track.", "m")
    facing: Literal["backward", "forward"] = setting("backward", "Which way the sensor looks.")
    scale: float = setting(1.0, "Units of the reading in a metre: 1000 for mm.", at_least=1e-6)


class Rangefinder(Sensor[RangefinderSettings]):
    """The distance to a wall across the track. The fallback σ is 0.03 m."""

    settings_type = RangefinderSettings
    message_types = ("sensor_msgs/msg/Range",)
    models = ("track",)

    def make_channels(self) -> list[Channel]:
        return [PositionChannel(self)]

    def make_noises(self) -> list[Noise]:
        scale = self.settings.scale
        return [Noise("sigma", default=0.03 * scale, least=1e-4 * scale)]

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        settings = self.settings
        distance, variance = read_range(self, message, settings.scale)
        position = settings.wall + (distance if settings.facing == "backward" else -distance)
        ahead = self.mount(message.header.frame_id).xyz[0]
        return [Reading(time, self.channel, (position,), (variance,), (ahead, 0.0, 0.0))]


def read_range(sensor: Sensor[Any], message: Any, scale: float = 1.0) -> tuple[float, float]:
    """A Range message's distance and its variance, in metres."""
    reading, least, most = float(message.range), message.min_range, message.max_range
    # REP 117 asks for ±Inf. Many drivers give one of the limits instead, or zero.
    if math.isinf(reading) or reading in (0.0, least, most):
        raise Refusal("no_echo")
    check(FARTHEST * scale, reading)
    if reading < 0 or reading < least or (most > 0 and reading > most):
        raise Refusal("out_of_limits")
    reported = float(getattr(message, "variance", 0.0))  # Humble has no such field
    variance = sensor.variance(sensor.noises[0], reported, scale)
    if math.isinf(variance):
        raise Refusal("unmeasured")
    return reading / scale, variance / scale**2
