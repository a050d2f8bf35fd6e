"""Decides where a drone flies: by script, or between random goals with an unrelated yaw."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kalman_estimator.sim.driver import MANOEUVRE
from kalman_estimator.sim.noise import random_stream
from kalman_estimator.sim.settings import Scenario

Twist = tuple[float, float, float, float]  # two level speeds, the climb and the yaw rate
HOVER: Twist = (0.0, 0.0, 0.0, 0.0)
RAMP_PEAK = 15 / 8  # the steepest slope of the drone's ramp from 0 to 1
SHORTEST_RAMP = 1.0  # s
FIRST_HOVER = 1.0  # s, after the take-off


class Pilot:
    """A script's level speeds are forward and left. Otherwise they are along the map's axes."""

    def __init__(self, scenario: Scenario) -> None:
        self._motion, self._flight = motion, flight = scenario.motion, scenario.flight
        self._random = random_stream(scenario.seed, "pilot")
        self._script = [
            (leg.duration, (leg.speed, leg.sideways, leg.climb, leg.yaw_rate))
            for leg in motion.legs
        ]
        self.scripted = bool(self._script)
        yaw, speed = 0.0 if self.scripted else motion.start[2], motion.start_speed
        self.first: Twist = (speed * math.cos(yaw), speed * math.sin(yaw), 0.0, 0.0)
        extremes = [twist for _, twist in self._script] or [
            (motion.top_speed, 0.0, flight.climb_rate, motion.turn_rate)
        ]
        fastest = max(math.hypot(*twist[:3]) for twist in (self.first, *extremes))
        sharpest = max(abs(twist[3]) for twist in extremes)
        reversal = 2 * max(fastest / motion.acceleration, sharpest / motion.angular_acceleration)
        self.ramp_time = max(SHORTEST_RAMP, RAMP_PEAK * reversal)

    def legs(self) -> Iterator[tuple[float, Twist]]:
        """Each leg's duration and twist, for ever."""
        if not self._flight.start_height:
            yield self._flight.takeoff, HOVER
        if self.scripted:
            yield from self._script
            yield math.inf, HOVER
        else:
            yield from self._wander()

    def _wander(self) -> Iterator[tuple[float, Twist]]:
        motion, flight, uniform = self._motion, self._flight, self._random.uniform
        half = max(9.0, 4 * motion.top_speed)
        x_min, y_min, x_max, y_max = motion.area or (-half, -half, half, half)
        lowest, highest = flight.heights
        here = np.array([*motion.start[:2], flight.start_height or lowest])
        here[:2] += np.multiply(self.first[:2], self.ramp_time / 2)  # its braking distance
        if not flight.start_height:
            yield lowest / flight.climb_rate, (0.0, 0.0, flight.climb_rate, 0.0)
            yield self.ramp_time + FIRST_HOVER, HOVER
        while True:
            goal = uniform((x_min, y_min, lowest), (x_max, y_max, highest))
            x, y, z = (goal - here).tolist()
            cruise = uniform(0.4, 1.0) * motion.top_speed
            duration = max(math.hypot(x, y) / cruise, abs(z) / flight.climb_rate, MANOEUVRE[0])
            yaw_rate = uniform(-1.0, 1.0) * motion.turn_rate
            yield duration, (x / duration, y / duration, z / duration, yaw_rate)
            here = goal
            if uniform() < motion.stop_share:
                yield self.ramp_time + uniform(*MANOEUVRE), HOVER
