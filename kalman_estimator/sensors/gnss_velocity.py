"""A GNSS antenna's velocity east, north and up, as its receiver finds it by Doppler."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kalman_estimator.config import SensorSettings
from kalman_estimator.sensors.channels.channel import Channel, Reading
from kalman_estimator.sensors.channels.velocity import VelocityChannel
from kalman_estimator.sensors.claims import NO_CLAIM
from kalman_estimator.sensors.sensor import FASTEST, Noise, Refusal, Sensor, check
from kalman_estimator.sensors.twist import STAMPED_TWISTS, is_marked, unpack_twist


class GnssVelocity(Sensor[SensorSettings]):
    """The antenna's velocity east and north, whatever the frame id. The fallback σ is 0.1 m/s."""

    settings_type = SensorSettings
    message_types = STAMPED_TWISTS

    def make_channels(self) -> list[Channel]:
        return [VelocityChannel(self)]

    def make_noises(self) -> list[Noise]:
        return [Noise("sigma", default=0.1, least=1e-4)]

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        twist, covariance = unpack_twist(message)
        claimed = NO_CLAIM if covariance is None else self.covariances.diagonal(covariance)
        check(FASTEST, *twist[:2])
        if any(map(is_marked, twist[:2], claimed)):
            raise Refusal("unmeasured")
        variances = [self.variance(self.noises[0], each) for each in claimed[:2]]

        cos, sin = math.cos(self.world.map_frame.east), math.sin(self.world.map_frame.east)
        to_map = np.array([[cos, -sin], [sin, cos]])[: 1 + self.planar]
        velocity, R = to_map @ twist[:2], (to_map * variances) @ to_map.T
        lever = self.mount(message.header.frame_id).xyz
        return [Reading(time, self.channel, (*velocity.tolist(),), (*R.ravel().tolist(),), lever)]
