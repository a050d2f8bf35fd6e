"""An IMU's mounting angles, from what it felt along the fitted path.

The axis that the robot turns about and the mean of gravity both say which way is up. The direction
in which the IMU feels the path's accelerations then says which way is forward.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from transforms3d.euler import euler2mat, mat2euler

from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.tuning.calibration import Calibration
from kalman_estimator.offline.tuning.estimates import BLOCKS, UNKNOWN, Estimate, pooled
from kalman_estimator.sensors.channels.channel import Reading
from kalman_estimator.sensors.imu import Imu, specific_force
from kalman_estimator.sensors.mounts import Mount

GRAVITY = 9.80665
BIN = 0.5  # s over which all is averaged
EDGE = 2.0  # s at each end of a path, where its accelerations are unsure
BIAS = 0.01  # rad by which an accelerometer's bias tilts gravity
SLOPE = 0.03  # rad: σ of the ground's mean slope
HILL = 10.0  # s for which the ground leans one way
MANOEUVRE = 5.0  # s for which a turn or a change of speed lasts
MISALIGNMENT = 0.002  # rad between the axes of one IMU
VAGUE = 0.2  # rad
# What the IMU felt, and what the path did. `read` is the yaw rate that the filter took from it.
FELT = np.dtype(
    [
        *[("time", float), ("rates", float, 3), ("force", float, 3), ("read", float)],
        *[("yaw_rate", float), ("acceleration", complex), ("swing", complex), ("heading", complex)],
    ]
)


class Tap:
    """Keeps all six axes of an IMU's messages, of which the planar filter takes only some."""

    def __init__(self, imu: Imu) -> None:
        self.imu, self.mount = imu, Mount()
        self._rows: dict[int, tuple[float, ...]] = {}  # by time
        self._read, imu.read = imu.read, self.read  # type: ignore[method-assign]

    def read(self, message: Any, time: int, topic: str) -> list[Reading]:
        readings = self._read(message, time, topic)
        self.mount, spin = self.imu.mount(message.header.frame_id), message.angular_velocity
        force, has_rate = (
            specific_force(message),
            readings and readings[0].channel == self.imu.channel,
        )
        if force and has_rate and math.isfinite(spin.x + spin.y + spin.z):
            self._rows[time] = (spin.x, spin.y, spin.z, *force, readings[0].value[0])
        return readings

    def felt(self, fit: Calibration) -> Table:
        t = (np.fromiter(self._rows, np.int64) - fit.segment.start) / 1e9
        order = np.argsort(t)
        order = order[(t[order] >= EDGE) & (t[order] <= fit.segment.times[-1] - EDGE)]
        if not (
            len(order)
            and fit.oriented
            and any(each.sensor == self.imu.name for each in fit.segment.series)
        ):
            return np.empty(0, FELT)
        t, rows = t[order], np.array([*self._rows.values()])[order]
        times = t - fit.delay(self.imu.name).value
        x, y, yaw = ([fit.at(each, times, n).value for n in range(3)] for each in fit.path)
        heading = np.exp(-1j * yaw[0])
        path = yaw[1], (x[2] + 1j * y[2]) * heading, 1j * yaw[2] - yaw[1] ** 2, heading
        _, first, counts = np.unique(t // BIN, return_index=True, return_counts=True)
        table = np.empty(len(first), FELT)
        columns = times, rows[:, :3], rows[:, 3:6], rows[:, 6], *path
        for name, column in zip(FELT.names or (), columns, strict=True):
            smooth = gaussian_filter1d(column, np.median(counts) / 2, axis=0)
            table[name] = (np.add.reduceat(smooth, first).T / counts).T
        return table


def mounting_angles(felt: Table) -> tuple[list[Estimate], float]:
    """Roll, pitch and yaw, and the yaw rate that was read over that about the true axis."""
    if len(felt) < 2 * BLOCKS:
        return [UNKNOWN] * 3, 1.0
    level = levelling(felt["force"].mean(axis=0))
    felt = felt.copy()
    felt["rates"], felt["force"] = felt["rates"] @ level.T, felt["force"] @ level.T
    sloping = math.hypot(BIAS, SLOPE * abs(felt["heading"].mean()), hills_left(felt))
    by_turns = jackknifed(turning_axis, felt, MISALIGNMENT)
    *by_gravity, by_force = jackknifed(force_angles, felt, MISALIGNMENT)
    yaw = min(by_force, *jackknifed(jerk_angle, felt, MISALIGNMENT), key=lambda each: each.error)
    x, y = (
        pooled(
            [
                each
                for each in (turns, Estimate(value, math.hypot(error, sloping)))
                if each.error < VAGUE
            ]
        )
        for turns, (value, error) in zip(by_turns, by_gravity, strict=True)
    )
    up, yaw = np.array([x.value, y.value, 1.0]), yaw if yaw.error < VAGUE else UNKNOWN
    cos, sin = math.cos(yaw.value), math.sin(yaw.value)
    rotation = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ levelling(up) @ level
    angles, errors = mat2euler(rotation), (y.error, x.error, yaw.error)
    if rotation[2, 2] < math.cos(math.pi / 4):  # the three angles then mix
        errors = (max(errors),) * 3
    ratio = felt["read"].std() / max((felt["rates"] @ levelling(up)[2]).std(), 1e-9)
    return [Estimate(*each) for each in zip(angles, errors, strict=True)], float(ratio)


def levelling(up: Array) -> Array:
    """The rotation of no yaw that turns this vector upright."""
    roll, pitch = math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
    return np.asarray(euler2mat(roll, pitch, 0.0))


def turning_axis(felt: Table) -> Array:
    """Its lean along x and y. The path's yaw rate is the instrument, so noise does not bias it."""
    axis = (felt["yaw_rate"] - felt["yaw_rate"].mean()) @ felt["rates"]
    return np.asarray(axis[:2] / (axis[2] or math.nan))


def force_angles(felt: Table) -> Array:
    """The lean of gravity along x and y, and the yaw, by complex least squares of

    level force = e^(−i yaw) × acceleration + lever × swing + slope × heading + g × lean.
    """
    causes = [felt["acceleration"], felt["swing"], felt["heading"], np.ones(len(felt))]
    turn, _, _, lean = regression(causes, felt["force"], [1e-3, 0.3, 1.0, 0.0])
    return np.array([lean.real / GRAVITY, lean.imag / GRAVITY, yaw_of(turn)])


def hills_left(felt: Table) -> float:
    """σ of the lean that hills leave in the mean, as a short drive does not average them out."""
    lean = felt["force"][:, 0] + 1j * felt["force"][:, 1]
    causes = [felt["acceleration"], np.ones(len(felt))]
    lean -= regression(causes, felt["force"], [1e-3, 0.0]) @ causes
    return float(lean.std()) / GRAVITY * math.sqrt(min(HILL / (BIN * len(felt)), 1.0))


def jerk_angle(felt: Table) -> Array:
    """The yaw on hills. Gravity has no part in how the force changes in the world, ḟ + ω × f."""
    rows = np.flatnonzero(np.abs(np.diff(felt["time"]) - BIN) < BIN / 2)

    def change(name: str, turning: Array) -> Array:
        steps = (felt[name][rows + 1] - felt[name][rows]) / BIN
        return np.asarray(steps + (turning[rows] + turning[rows + 1]) / 2)

    causes = [change(it, 1j * felt["yaw_rate"] * felt[it]) for it in ("acceleration", "swing")]
    jerk = change("force", np.cross(felt["rates"], felt["force"]))
    return np.array([yaw_of(regression([*causes, np.ones(len(rows))], jerk, [1e-3, 0.3, 0.0])[0])])


def regression(causes: list[Array], vectors: Array, ridge: list[float]) -> Array:
    """Of the vectors' level parts. The ridge holds a cause that never varies."""
    A = np.vstack([np.transpose(causes), np.diag(ridge)])
    b = np.append(vectors[:, 0] + 1j * vectors[:, 1], np.zeros(len(ridge)))
    return np.asarray(np.linalg.lstsq(A, b, rcond=None)[0])


def yaw_of(turn: complex) -> float:
    """NaN unless the IMU felt about as much as the path says."""
    return -cmath.phase(turn) if 0.5 < abs(turn) < 2 else math.nan


def jackknifed(angles: Callable[[Table], Array], felt: Table, least: float) -> Iterator[Estimate]:
    whole, blocks = angles(felt), np.arange(len(felt)) * BLOCKS // len(felt)
    shifts = wrapped(np.array([angles(felt[blocks != each]) - whole for each in range(BLOCKS)]))
    alike = max(MANOEUVRE * BLOCKS / (BIN * len(felt)), 1.0)  # blocks that share one manoeuvre
    errors = shifts.std(axis=0) * math.sqrt((BLOCKS - 1) * alike)
    for value, error in zip(whole, errors, strict=True):
        yield Estimate(float(value), math.hypot(error, least)) if error >= 0 else UNKNOWN
