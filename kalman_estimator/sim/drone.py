"""A multirotor that follows its pilot exactly.

Its attitude follows from its path and yaw, as its z axis is along the thrust: a + g + drag · v.
"""

from __future__ import annotations

import numpy as np

from kalman_estimator.sim.body import Trajectory
from kalman_estimator.sim.pilot import Pilot
from kalman_estimator.sim.robot import STEP, STRETCH
from kalman_estimator.sim.sensor_settings import GRAVITY
from kalman_estimator.sim.settings import Scenario
from kalman_estimator.wire.messages import NS_PER_S, Array


class Drone:
    def __init__(self, scenario: Scenario) -> None:
        self._flight = scenario.flight
        self._pilot = Pilot(scenario)
        self._legs = self._pilot.legs()
        x, y, self._yaw = scenario.motion.start
        self._position = np.array([x, y, self._flight.start_height])
        self._now_ns = 0
        self._twist = np.array(self._pilot.first)  # of the latest leg
        self._leg_end = 0.0
        self._ramps: list[tuple[float, Array]] = []  # when each began, and its change of twist

    def fly(self) -> Trajectory:
        """The next stretch."""
        start = self._now_ns / NS_PER_S
        self._now_ns += round(STRETCH * NS_PER_S)
        t = np.linspace(start, start + STRETCH, round(STRETCH / STEP) + 1)
        (x, y, climb, yaw_rate), (dx, dy, lift, _) = self._twists(t)
        yaw = self._yaw + _integral(yaw_rate)
        # Level vectors are complex numbers, which a product with `heading` turns.
        heading, level, push = np.exp(1j * yaw), x + 1j * y, dx + 1j * dy
        if self._pilot.scripted:
            level, push = heading * level, heading * (push + 1j * yaw_rate * level)
        velocity = np.array([level.real, level.imag, climb])
        position = self._position[:, None] + _integral(velocity)
        self._position, self._yaw = position[:, -1], yaw[-1]

        lean, up = (push + self._flight.drag * level) / heading, GRAVITY + lift
        thrust = np.hypot(np.abs(lean), up)
        angles = np.array([-np.arcsin(lean.imag / thrust), np.arctan2(lean.real, up), yaw])
        flying = t >= (0.0 if self._flight.start_height else self._flight.takeoff)
        vibration = flying * thrust / GRAVITY
        return Trajectory(self._now_ns, t, position, angles, velocity, yaw_rate, vibration)

    def _twists(self, t: Array) -> tuple[Array, Array]:
        """The legs' twist and its derivative, with each change eased in by a quintic smoothstep.

        All ramps are as long, so the path only cuts the corners between the pilot's goals.
        """
        span = self._pilot.ramp_time
        self._ramps = [ramp for ramp in self._ramps if ramp[0] + span > t[0]]
        while self._leg_end < t[-1]:
            duration, wish = next(self._legs)
            self._ramps.append((self._leg_end, wish - self._twist))
            self._leg_end, self._twist = self._leg_end + duration, np.array(wish)
        settled = self._twist - sum(change for _, change in self._ramps)
        twist, derivative = np.outer(settled, np.ones_like(t)), np.zeros((4, len(t)))
        for begun, change in self._ramps:
            s = np.clip((t - begun) / span, 0, 1)
            twist += np.outer(change, s**3 * (10 - 15 * s + 6 * s**2))
            derivative += np.outer(change, 30 * (s * (1 - s)) ** 2 / span)
        return twist, derivative


def _integral(rates: Array) -> Array:
    """By the trapezoidal rule along the last axis, from 0."""
    area: Array = STEP * (np.cumsum(rates, axis=-1) - (rates + rates[..., :1]) / 2)
    return area
