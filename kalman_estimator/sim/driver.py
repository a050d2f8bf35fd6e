"""Decides how fast the robot should go: by script, or wandering between random goals."""

from __future__ import annotations

import math

import numpy as np

from kalman_estimator.sim.sensor_settings import Intervals, Triple
from kalman_estimator.sim.settings import Scenario

STILL = (0.0, 0.0, 0.0)
CORNERING = 3.0  # m/s², the sideways acceleration that a car's driver accepts
SETTLING = 3.0  # s, beyond the braking itself, for the smoothed speed to reach zero
MANOEUVRE = (3.0, 8.0)  # s, shortest and longest


class Driver:
    def __init__(self, scenario: Scenario, random: np.random.Generator) -> None:
        self._motion = motion = scenario.motion
        self._on_track = scenario.model == "track"
        self._random = random
        self._stops = (*motion.parked, *(span.interval for span in motion.carried))
        fastest = max([motion.top_speed, *(abs(leg.speed) for leg in motion.legs)])
        self._stopping_time = SETTLING + max(
            fastest / motion.acceleration, motion.turn_rate / motion.angular_acceleration
        )
        self._turn_radius = motion.top_speed / self._turn_limit(motion.top_speed)
        self._area = motion.area or self._default_area()
        self._goal = self._random_goal()
        self._until = 0.0
        self._cruise = self._swerve = self._sideways = 0.0
        self._direction = -1.0 if motion.reverse else 1.0

    def wish(self, t: float, pose: Triple, speed: float) -> Triple:
        """The forward speed, sideways speed and yaw rate to aim for."""
        motion = self._motion
        if self._within(self._stops, t, self._stopping_time):
            return STILL
        if self._within(motion.spins, t, self._stopping_time):
            return (0.0, 0.0, motion.turn_rate) if self._within(motion.spins, t) else STILL
        if motion.legs:
            return self._scripted(t)
        if t >= self._until:
            self._next_manoeuvre(t)
        if not self._cruise:
            return STILL
        return self._shuttle(pose[0]) if self._on_track else self._steer(pose, abs(speed))

    @staticmethod
    def _within(intervals: Intervals, t: float, lead: float = 0.0) -> bool:
        return any(start - lead <= t < end for start, end in intervals)

    def _scripted(self, t: float) -> Triple:
        for leg in self._motion.legs:
            if t < leg.duration:
                return leg.speed, leg.sideways, leg.yaw_rate
            t -= leg.duration
        return STILL

    def _next_manoeuvre(self, t: float) -> None:
        motion, uniform = self._motion, self._random.uniform
        stop = uniform() < motion.stop_share and t > 0
        previous = self._cruise
        self._cruise = 0.0 if stop else uniform(0.4, 1.0) * motion.top_speed
        self._until = t + uniform(*MANOEUVRE) + abs(self._cruise - previous) / motion.acceleration
        self._swerve = uniform(-0.5, 0.5)
        self._sideways = uniform(-0.5, 0.5) * self._cruise if motion.omni else 0.0

    def _shuttle(self, x: float) -> Triple:
        """Back and forth, braking in time for each end."""
        low, _, high, _ = self._area
        room = high - x if self._direction > 0 else x - low
        if room < 0.05 * (high - low):
            self._direction *= -1
            return STILL
        safe = min(math.sqrt(self._motion.acceleration * room), room)
        return self._direction * min(self._cruise, safe), 0.0, 0.0

    def _steer(self, pose: Triple, speed: float) -> Triple:
        x, y, yaw = pose
        # A goal inside the turning circle would be orbited for ever.
        if math.dist(self._goal, (x, y)) < max(1.0, 2 * self._turn_radius):
            self._goal = self._random_goal()
        course = yaw + math.atan2(self._sideways, self._direction * self._cruise)
        bearing = math.atan2(self._goal[1] - y, self._goal[0] - x) + self._swerve
        # Like a car, it turns only as it rolls.
        limit = self._turn_limit(speed) * min(1.0, 3 * speed / self._motion.top_speed)
        yaw_rate = limit * math.tanh(math.remainder(bearing - course, math.tau) / max(limit, 0.5))
        return self._direction * self._cruise, self._sideways, yaw_rate

    def _turn_limit(self, speed: float) -> float:
        return min(self._motion.turn_rate, CORNERING / max(speed, 1e-3))

    def _random_goal(self) -> tuple[float, float]:
        x_min, y_min, x_max, y_max = self._area
        return self._random.uniform(x_min, x_max), self._random.uniform(y_min, y_max)

    def _default_area(self) -> tuple[float, float, float, float]:
        if self._on_track:
            length = max(20.0, 4 * self._motion.top_speed**2 / self._motion.acceleration)
            return 2.0, 0.0, 2.0 + length, 0.0
        half = max(9.0, 4 * self._turn_radius)
        return -half, -half, half, half
