"""A GNSS antenna's velocity east, north and up, as its receiver finds it by Doppler."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kalman_estimator.config import SensorSettings
from kalman_estimator.sensors.channels.channel import Channel, Reading
from kalman_estimator.sensors.channels.velocity import VelocityChannel
from kalman_estimator.sensors.covariances import (
    NO_COVARIANCE,
    correlations,
    is_mark,
    turned,
    with_vertical,
)
from kalman_estimator.sensors.mounts import Mount
from kalman_estimator.sensors.sensor import FASTEST, HUGE, Noise, Refusal, Sensor, check
from kalman_estimator.sensors.twist import STAMPED_TWISTS, unpack_twist


class GnssVelocity(Sensor[SensorSettings]):
    """The antenna's velocity east, north and up, in any frame id. The fallback σ is 0.1 m/s."""

    settings_type = SensorSettings
    message_types = STAMPED_TWISTS
    _climbs = False

    def make_channels(self) -> list[Channel]:
        return [VelocityChannel(self)]

    def make_noises(self) -> list[Noise]:
        return [Noise("sigma", default=0.1, least=1e-4)]

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        twist, covariance = unpack_twist(message)
        reported = NO_COVARIANCE if covariance is None else self.covariances.diagonal(covariance)
        check(FASTEST, *twist[:2])
        noise, reported, vertical = self.noises[0], reported[:2], reported[2]
        if noise.is_marker(max(reported) >= HUGE, twist[:2]) or any(map(is_mark, reported)):
            raise Refusal("unmeasured")
        variances = [self.variance(noise, each) for each in reported]
        believed = [self.believes(noise, each) for each in reported]
        correlation = (
            np.eye(2) if covariance is None else correlations(covariance, (0, 1), believed)
        )

        cos, sin = math.cos(self.world.map_frame.east), math.sin(self.world.map_frame.east)
        to_map = np.array([[cos, -sin], [sin, cos]])[: self.dimensions]
        velocity, R = to_map @ twist[:2], turned(variances, correlation, to_map)
        lever = self.mount(message.header.frame_id).xyz
        value, flat = (*velocity.tolist(),), (*R.ravel().tolist(),)
        if self.dimensions == 3:
            # A receiver that gives only speed and course leaves the climb rate at zero.
            self._climbs |= 0 < abs(twist[2]) < FASTEST
            up = self.vertical_variance(noise, vertical, min(variances))
            if self._climbs and abs(twist[2]) < FASTEST:
                value += (twist[2] - self.world.map_frame.dip(*value),)
            else:
                value, up = (*value, 0.0), math.inf
            flat = with_vertical(flat, up)
        return [Reading(time, self.channel, value, flat, lever)]

    def _look_up(self, frame: str) -> Mount:
        """With no mounting of its own, it is at the antenna of the robot's only receiver."""
        mount = super()._look_up(frame)
        antennas = [each.xyz for each in self.world.config.sensors.values() if each.type == "gnss"]
        unplaced = self.unresolved or not (frame or self.settings.xyz)
        if unplaced and len(antennas) == 1 and antennas[0]:
            self.unresolved, mount = "", Mount(antennas[0])
        return mount
