"""Which way is up. Tilt is not a state: it only corrects lever arms, speed and yaw rate."""

from __future__ import annotations

import math
from bisect import bisect_right
from typing import NamedTuple

from kalman_estimator.config import Triple
from kalman_estimator.estimator.reading_buffer import ReadingBuffer
from kalman_estimator.models.kinematic import Slope
from kalman_estimator.models.preintegration import GRAVITY
from kalman_estimator.sensors.channels.channel import NEVER

SETTLING_TIME = 2.0  # s over which gravity corrects the gyros
STALE = 1_000_000_000  # ns after which the tilt counts as unknown
LEAST_UP = 0.7  # steeper than 45° is a wrong mounting or a crash, not a slope
FASTEST_TILT = 3.0  # rad/s
HARDEST = 5.0  # m/s²; wheels that say more are not to be believed


class Tilt(NamedTuple):
    time: int = NEVER
    up: Triple = (0.0, 0.0, 1.0)  # the world's, in the body
    pitch_rate: float = 0.0

    def known(self, time: int) -> bool:
        return time - self.time < STALE

    def slope(self, time: int) -> Slope:
        if not self.known(time):
            return Slope()
        x, y, z = self.up
        squared = 1 - x * x
        cos_pitch = math.sqrt(squared)
        return Slope(cos_pitch, z / cos_pitch, z / squared, self.pitch_rate * y / squared)

    def level(self, lever: Triple, time: int) -> tuple[complex, float]:
        """The sensor's offset from the base: in level axes, and up."""
        if not self.known(time):
            return complex(*lever[:2]), lever[2]
        (x, y, z), (up_x, up_y, up_z) = lever, self.up
        cos_pitch, upright = math.sqrt(1 - up_x * up_x), up_y * y + up_z * z
        ahead = cos_pitch * x - up_x * upright / cos_pitch
        return complex(ahead, (up_z * y - up_y * z) / cos_pitch), up_x * x + upright


class Tilts(ReadingBuffer):
    """One IMU's recent readings: three rates, then up or the specific force, then 1 for up."""

    def follow(self, tilt: Tilt, start: int, end: int, speed: float, gained: float) -> Tilt:
        """One step of a complementary filter: turn by the gyros, then lean towards gravity.

        The accelerometer also feels the robot corner at `speed`, and speed up by `gained` m/s².
        """
        readings = self.readings[bisect_right(self.times, start) : bisect_right(self.times, end)]
        values = [each.value for each in readings if math.hypot(*each.value[:2]) < FASTEST_TILT]
        if not values:
            return tilt
        time = readings[-1].time
        roll, pitch, yaw, fx, fy, fz, _ = (
            sum(each) / len(values) for each in zip(*values, strict=True)
        )
        fx, fy = fx - min(max(gained, -HARDEST), HARDEST), fy - speed * yaw
        if values[-1][6]:
            x, y, z = values[-1][3:6]
        elif tilt.known(time):
            dt, (x, y, z) = (time - tilt.time) * 1e-9, tilt.up
            x, y, z = (
                x + (y * yaw - z * pitch) * dt,
                y + (z * roll - x * yaw) * dt,
                z + (x * pitch - y * roll) * dt,
            )
            pull = dt / (SETTLING_TIME + dt)
            x, y, z = (up + pull * (f / GRAVITY - up) for up, f in ((x, fx), (y, fy), (z, fz)))
        else:
            x, y, z = fx, fy, fz
        length = math.sqrt(x * x + y * y + z * z)
        if z <= LEAST_UP * length:
            return tilt
        return Tilt(time, (x / length, y / length, z / length), pitch)
