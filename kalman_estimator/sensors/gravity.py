"""Finds which way is up for an IMU whose mounting nobody has given."""

from __future__ import annotations

import math

from kalman_estimator.config import Triple

WEAKEST, STRONGEST = 4.0, 16.0  # m/s²: a specific force that is mostly gravity
LEVEL = math.cos(math.radians(30))  # less lean than this is the ground's, not the mounting's
SQUARE = math.cos(math.radians(20))  # this close to an axis, it is mounted square
LONGEST_MEAN = 500  # samples
SURE = 10


class Gravity:
    def __init__(self) -> None:
        self.samples = 0
        self.mean = (0.0, 0.0, 1.0)

    def add(self, x: float, y: float, z: float) -> None:
        self.samples += 1
        gain = 1 / (self.samples if self.samples < LONGEST_MEAN else LONGEST_MEAN)
        a, b, c = self.mean
        self.mean = (a + gain * (x - a), b + gain * (y - b), c + gain * (z - c))

    def tipped_up(self) -> Triple | None:
        """The base's z axis in the IMU's frame, or None if the IMU is about level."""
        x, y, z = self.mean
        length = math.hypot(x, y, z)
        if z >= LEVEL * length:
            return None
        x, y, z = x / length, y / length, z / length
        if max(abs(x), abs(y), abs(z)) > SQUARE:
            return float(round(x)), float(round(y)), float(round(z))
        return x, y, z
