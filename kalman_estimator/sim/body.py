"""Says what a frame fixed to the body goes through, given the path of base_link."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalman_estimator.sim.robot import Drive
from kalman_estimator.sim.rotations import into_frame, matrices
from kalman_estimator.sim.sensor_settings import ZERO, Triple
from kalman_estimator.wire.messages import Array


class Trajectory(NamedTuple):
    """A few seconds of base_link's motion in map, with a column for each instant."""

    end_ns: int  # since the start of the run
    t: Array  # evenly spaced, both ends included
    position: Array
    angles: Array  # roll, pitch and unwrapped yaw
    velocity: Array
    yaw_rate: Array
    vibration: Array  # its strength: 0 at rest, 1 when rolling at 1 m/s or hovering
    drive: Drive | None = None  # with the commands that caused it, if it has any


class Frame(NamedTuple):
    """The true state of a frame on the robot, a row for each instant."""

    t: Array
    position: Array  # in map
    rotation: Array  # in map
    velocity: Array  # this and the next two are on the frame's own axes
    angular_velocity: Array
    acceleration: Array  # without gravity
    vibration: Array


class Body:
    """An instant's acceleration is that of the integration step which it begins."""

    _edge_order: Literal[1, 2] = 1

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory = trajectory
        self._dt = trajectory.t[1] - trajectory.t[0]
        roll, pitch, _ = trajectory.angles
        roll_rate, pitch_rate = (
            np.gradient(angle, self._dt, edge_order=self._edge_order) for angle in (roll, pitch)
        )
        level_rate = trajectory.yaw_rate * np.cos(pitch)
        rates = [
            roll_rate - trajectory.yaw_rate * np.sin(pitch),
            pitch_rate * np.cos(roll) + level_rate * np.sin(roll),
            level_rate * np.cos(roll) - pitch_rate * np.sin(roll),
        ]
        self._table = np.array([trajectory.position, trajectory.angles, trajectory.velocity, rates])
        self._slopes = np.diff(self._table[2:]) / self._dt

    def at(self, t: Array, xyz: Triple = ZERO, rpy: Triple = ZERO) -> Frame:
        """The frame with this mounting, at instants within the trajectory."""
        grid = self.trajectory.t
        steps = (t - grid[0]) / self._dt
        # An instant on the grid belongs to the step that it begins, whatever the rounding.
        index = np.minimum((steps + 1e-6).astype(int), len(grid) - 2)
        position, angles, velocity, rates = _interpolate(self._table, index, steps - index)
        acceleration, rates_change = self._accelerations(index, steps - index)
        rotation = matrices(angles)
        velocity, acceleration = into_frame(rotation, velocity), into_frame(rotation, acceleration)
        if any(xyz):
            swing = np.cross(rates, xyz)
            position = position + rotation @ xyz
            velocity = velocity + swing
            acceleration = acceleration + np.cross(rates_change, xyz) + np.cross(rates, swing)
        mount = matrices(rpy)
        motion = velocity @ mount, rates @ mount, acceleration @ mount
        return Frame(t, position, rotation @ mount, *motion, self.trajectory.vibration[index])

    def _accelerations(self, index: NDArray[np.intp], fraction: Array) -> Array:
        """The linear one in map, and the angular one in base_link."""
        slopes: Array = self._slopes[..., index]
        return slopes.transpose(0, 2, 1)


class InertialBody(Body):
    """Accelerations are central differences, so an accelerometer does not lead its gyro."""

    _edge_order = 2

    def __init__(self, trajectory: Trajectory, previous: Body | None) -> None:
        super().__init__(trajectory)
        first = previous._slopes[..., -1:] if previous else self._slopes[..., :1]
        slopes = np.concatenate([first, self._slopes, self._slopes[..., -1:]], axis=2)
        self._central = (slopes[..., :-1] + slopes[..., 1:]) / 2

    def _accelerations(self, index: NDArray[np.intp], fraction: Array) -> Array:
        return _interpolate(self._central, index, fraction)


def _interpolate(table: Array, index: NDArray[np.intp], fraction: Array) -> Array:
    """From (quantity, axis, grid) to (quantity, instant, axis)."""
    before = table[..., index]
    values: Array = before + (table[..., index + 1] - before) * fraction
    return values.transpose(0, 2, 1)
