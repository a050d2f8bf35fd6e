"""Turns the driver's wishes into commands, and commands into true motion over the map's plane."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalman_estimator.sim.driver import Driver
from kalman_estimator.sim.noise import random_stream
from kalman_estimator.sim.settings import Scenario
from kalman_estimator.wire.messages import NS_PER_S, Array

FORWARD, SIDEWAYS, TURN = AXES = range(3)
STRETCH = 5.0  # s simulated at once
STEP = 0.005  # s, the longest integration step
RAMP_TIME = 0.4  # s, with which a speed approaches the wish
TRACKING_TIME = 0.5  # s, with which the controller removes a speed error
CLOSE_ENOUGH = 0.005  # m/s or rad/s, at which a ramp ends
LIFT_TIME = 1.0  # s in which a carried robot gains or loses its speed


class Drive(NamedTuple):
    """A few seconds of motion. Velocities and accelerations have a column for each of AXES."""

    command_ns: NDArray[np.int64]  # since the start of the run
    commanded_acceleration: Array
    commanded_velocity: Array
    end_ns: int
    t: Array  # the integration grid, both ends included
    pose: Array  # x, y and unwrapped yaw
    velocity: Array


class Robot:
    def __init__(self, scenario: Scenario) -> None:
        motion, control = scenario.motion, scenario.control
        self._motion = motion
        self._driver = Driver(scenario, random_stream(scenario.seed, "driver"))
        self._random = random_stream(scenario.seed, "robot")
        self._period_ns = round(NS_PER_S / control.rate)
        self._period = self._period_ns / NS_PER_S
        self._limits = (motion.acceleration, motion.acceleration, motion.angular_acceleration)
        self._open_loop = motion.open_loop
        free = np.array([True, motion.moves_sideways, scenario.model != "track"])
        linear, angular = motion.white_acceleration or 0, motion.white_angular_acceleration or 0
        self._density = free * [linear, linear, angular]
        self._sigma = free * [control.sigma, control.sigma, control.sigma_angular]
        self._now_ns = 0
        self._pose = np.array(motion.start)
        self._velocity = np.array([motion.start_speed, 0.0, 0.0])
        # What the controller knows: the truth, or with an open loop only its own plan.
        self._known_pose = motion.start
        self._known_velocity: list[float] = self._velocity.tolist()
        self._plan: list[float] = self._velocity.tolist()
        self._ramp = [0.0, 0.0, 0.0]

    def drive(self) -> Drive:
        """The next stretch."""
        count = math.ceil(STRETCH / self._period)
        ticks_ns = self._now_ns + self._period_ns * np.arange(count + 1, dtype=np.int64)
        errors = self._random.standard_normal((count, 3)) * self._sigma
        first_velocity = list(self._known_velocity)
        commands, plans, velocities = [], [], [first_velocity]
        for t, error in zip((ticks_ns[:-1] / NS_PER_S).tolist(), errors.tolist(), strict=True):
            commands.append(self._command(t, error))
            plans.append(list(self._plan))
            velocities.append(list(self._known_velocity))
        grid, pose, velocity = self._integrate(ticks_ns / NS_PER_S, np.array(velocities))
        self._now_ns = int(ticks_ns[-1])
        self._pose = pose[-1]
        if not self._open_loop:
            self._known_pose = tuple(self._pose.tolist())
        return Drive(
            ticks_ns[:-1], np.array(commands), np.array(plans), self._now_ns, grid, pose, velocity
        )

    def _command(self, t: float, error: list[float]) -> list[float]:
        """The acceleration for one period. Moves the plan and the known state to its end."""
        period, velocity = self._period, self._known_velocity
        before = list(self._plan)
        self._follow(self._driver.wish(t, self._known_pose, before[FORWARD]))
        planned = [bool(old or new) for old, new in zip(before, self._plan, strict=True)]
        planned[TURN] = any(planned)  # a rolling robot's heading wobbles even on a straight
        command = []
        for axis in AXES:
            acceleration = (self._plan[axis] - before[axis]) / period
            if self._open_loop:
                velocity[axis] = self._plan[axis]
            elif planned[axis]:
                acceleration += (before[axis] - velocity[axis]) / max(TRACKING_TIME, period)
                velocity[axis] += (acceleration + error[axis]) * period
            else:  # the brakes hold it exactly
                acceleration -= velocity[axis] / period
                velocity[axis] = 0.0
            command.append(acceleration)
        x, y, yaw = self._known_pose
        forward, sideways, turn = (speed * period for speed in velocity)
        c, s = math.cos(yaw), math.sin(yaw)
        self._known_pose = (
            x + c * forward - s * sideways,
            y + s * forward + c * sideways,
            yaw + turn,
        )
        return command

    def _follow(self, wish: tuple[float, ...]) -> None:
        """Moves the plan towards the wish, critically damped, so acceleration has no big steps."""
        period = self._period
        ramp_time = max(RAMP_TIME, period)
        blend = 1 - math.exp(-4 * period / ramp_time)
        for axis, limit in enumerate(self._limits):
            gap = wish[axis] - self._plan[axis]
            if abs(gap) <= min(CLOSE_ENOUGH, limit * period):
                self._plan[axis], self._ramp[axis] = wish[axis], 0.0
                continue
            wanted = max(-limit, min(limit, gap / ramp_time))
            self._ramp[axis] += blend * (wanted - self._ramp[axis])
            self._plan[axis] += self._ramp[axis] * period

    def _integrate(self, ticks: Array, velocities: Array) -> tuple[Array, Array, Array]:
        """The grid, poses and velocities, given the known velocity at each command's tick."""
        steps = (len(ticks) - 1) * math.ceil(self._period / STEP - 1e-9)
        t = np.linspace(ticks[0], ticks[-1], steps + 1)
        dt = (ticks[-1] - ticks[0]) / steps
        velocity = np.column_stack([np.interp(t, ticks, column) for column in velocities.T])
        travel = np.zeros((steps, 3))
        if self._open_loop:
            # White acceleration over a step, exactly: a change of speed, and the part of
            # the distance that this change does not explain.
            kick, residue = self._random.standard_normal((2, steps, 3)) * self._density
            velocity += _accumulate(self._velocity - velocity[0], kick * math.sqrt(dt))
            travel += residue * math.sqrt(dt**3 / 12)
        self._velocity = velocity[-1].copy()
        self._add_undriven_motion(t, velocity)
        travel += (velocity[:-1] + velocity[1:]) * (dt / 2)
        yaw = _accumulate(self._pose[TURN], travel[:, TURN])
        heading = np.exp(0.5j * (yaw[:-1] + yaw[1:]))
        moves = heading * (travel[:, FORWARD] + 1j * travel[:, SIDEWAYS])
        xy = _accumulate(self._pose[:2], np.column_stack([moves.real, moves.imag]))
        return t, np.column_stack([xy, yaw]), velocity

    def _add_undriven_motion(self, t: Array, velocity: Array) -> None:
        """Sideslip and being carried, neither of which the controller opposes."""
        if self._motion.sideslip:
            speed = velocity[:, FORWARD]
            slip_angle = self._motion.sideslip * speed * velocity[:, TURN]
            velocity[:, SIDEWAYS] -= np.abs(speed) * np.tan(slip_angle)
        for span in self._motion.carried:
            share = np.clip(np.minimum(t - span.start, span.end - t) / LIFT_TIME, 0, 1)
            velocity += share[:, None] * span.twist


def _accumulate(first: Array, increments: Array) -> Array:
    return np.cumsum(np.concatenate([[first], increments]), axis=0)
