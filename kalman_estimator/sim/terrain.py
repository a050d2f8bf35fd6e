"""Sets a ground robot's motion over the map's plane on the terrain."""

from __future__ import annotations

import math

import numpy as np

from kalman_estimator.sim.body import Trajectory
from kalman_estimator.sim.robot import Drive
from kalman_estimator.sim.settings import Terrain
from kalman_estimator.wire.messages import Array

HALF_TRACK = 0.25  # m; the wheels of a robot that spins in place roll, and shake it


def on_terrain(drive: Drive, terrain: Terrain) -> Trajectory:
    """base_link lies on the ground, with its z axis along the ground's normal."""
    x, y, yaw = drive.pose.T
    forward, sideways, yaw_rate = drive.velocity.T
    z, grade, uphill = _ground(terrain, x, y)
    grade_ahead = grade * np.cos(uphill - yaw)
    grade_left = grade * np.sin(uphill - yaw)
    pitch = -np.arctan(grade_ahead)
    roll = np.arctan(grade_left * np.cos(pitch))
    c, s = np.cos(yaw), np.sin(yaw)
    velocity = [
        c * forward - s * sideways,
        s * forward + c * sideways,
        grade_ahead * forward + grade_left * sideways,
    ]
    return Trajectory(
        drive.end_ns,
        drive.t,
        np.array([x, y, z]),
        np.array([roll, pitch, yaw]),
        np.array(velocity),
        yaw_rate,
        np.linalg.norm([*velocity, HALF_TRACK * yaw_rate], axis=0),
        drive,
    )


def _ground(terrain: Terrain, x: Array, y: Array) -> tuple[Array, Array, Array | float]:
    """The height, the steepest rise per metre, and the direction of that rise."""
    c, s = math.cos(terrain.uphill), math.sin(terrain.uphill)
    along = x * c + y * s
    steepest = math.tan(terrain.slope)
    if terrain.wavelength is None:
        return steepest * along, np.full_like(along, steepest), terrain.uphill
    k = math.tau / terrain.wavelength
    height, grade = steepest / k * np.sin(k * along), steepest * np.cos(k * along)
    if not terrain.hills:
        return height, grade, terrain.uphill
    across = k * (y * c - x * s)
    gradient = grade * np.cos(across) - 1j * k * height * np.sin(across)
    return height * np.cos(across), np.abs(gradient), terrain.uphill + np.angle(gradient)
