"""Sets the planar motion on the terrain, and says what a point fixed to the body goes through."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kalman_estimator.sim.robot import Drive
from kalman_estimator.sim.rotations import into_frame, matrices
from kalman_estimator.sim.sensor_settings import ZERO, Triple
from kalman_estimator.sim.settings import Terrain
from kalman_estimator.wire.messages import Array


class Frame(NamedTuple):
    """The true state of a frame on the robot, a row for each instant."""

    t: Array
    position: Array  # in map
    rotation: Array  # in map
    velocity: Array  # this and the rest are on the frame's own axes
    angular_velocity: Array
    acceleration: Array  # without gravity


class Body:
    def __init__(self, drive: Drive, terrain: Terrain) -> None:
        self.drive = drive
        x, y, yaw = drive.pose.T
        forward, sideways, yaw_rate = drive.velocity.T
        dt = drive.t[1] - drive.t[0]
        z, grade = _ground(terrain, x, y)
        grade_ahead = grade * np.cos(terrain.uphill - yaw)
        grade_left = grade * np.sin(terrain.uphill - yaw)
        pitch = -np.arctan(grade_ahead)
        roll = np.arctan(grade_left * np.cos(pitch))
        roll_rate, pitch_rate = np.gradient(roll, dt), np.gradient(pitch, dt)
        c, s = np.cos(yaw), np.sin(yaw)
        velocity = [
            c * forward - s * sideways,
            s * forward + c * sideways,
            grade_ahead * forward + grade_left * sideways,
        ]
        level_rate = yaw_rate * np.cos(pitch)
        rates = [
            roll_rate - yaw_rate * np.sin(pitch),
            pitch_rate * np.cos(roll) + level_rate * np.sin(roll),
            level_rate * np.cos(roll) - pitch_rate * np.sin(roll),
        ]
        self._table = np.array([[x, y, z], [roll, pitch, yaw], velocity, rates])
        self._dt = dt

    def at(self, t: Array, xyz: Triple = ZERO, rpy: Triple = ZERO) -> Frame:
        """The frame with this mounting, at instants within the drive."""
        steps = (t - self.drive.t[0]) / self._dt
        # An instant on the grid belongs to the step that it begins, whatever the rounding.
        index = np.minimum((steps + 1e-6).astype(int), len(self.drive.t) - 2)
        before = self._table[..., index]
        change = self._table[..., index + 1] - before
        position, angles, velocity, rates = (before + change * (steps - index)).transpose(0, 2, 1)
        _, _, acceleration, rates_change = change.transpose(0, 2, 1) / self._dt
        rotation = matrices(angles)
        velocity, acceleration = into_frame(rotation, velocity), into_frame(rotation, acceleration)
        if any(xyz):
            swing = np.cross(rates, xyz)
            position = position + rotation @ xyz
            velocity = velocity + swing
            acceleration = acceleration + np.cross(rates_change, xyz) + np.cross(rates, swing)
        mount = matrices(rpy)
        return Frame(
            t, position, rotation @ mount, velocity @ mount, rates @ mount, acceleration @ mount
        )


def _ground(terrain: Terrain, x: Array, y: Array) -> tuple[Array, Array]:
    """The height, and the rise per metre in the uphill direction."""
    along = x * math.cos(terrain.uphill) + y * math.sin(terrain.uphill)
    steepest = math.tan(terrain.slope)
    if terrain.wavelength is None:
        return steepest * along, np.full_like(along, steepest)
    k = math.tau / terrain.wavelength
    return steepest / k * np.sin(k * along), steepest * np.cos(k * along)
