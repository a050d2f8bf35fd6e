"""Poses over time as one kind of record array, whoever estimated or measured them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from kalman_estimator.estimator import spatial_row
from kalman_estimator.estimator.output import SIZE, VX, VY, YAW, YAW_RATE, X, Y
from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.attitude import (
    ANGLES,
    TILT_COVARIANCE,
    tilt_covariance,
    turned,
)
from kalman_estimator.sensors.channels.channel import UNMEASURED

COLUMNS = (  # of estimate.csv
    *("x", "y", "z", "yaw", "vx", "vy", "yaw_rate", "var_x", "cov_xy", "var_y", "var_yaw"),
    *("roll", "pitch", "vz", "var_z"),
)
FIELDS = (*COLUMNS, "roll_rate", "pitch_rate", *TILT_COVARIANCE)
# `time` is ns on the stamps' clock. `lap` counts how often that clock has gone back, since times
# repeat after it does. What a source does not give is NaN.
POSE = np.dtype([("time", np.int64), ("lap", np.int64), *((name, np.float64) for name in FIELDS)])
ANY_LAP = -1  # of poses from a file, which cannot tell laps apart
PLACES_IN_ROW = {
    **{"x": X, "y": Y, "yaw": YAW, "vx": VX, "vy": VY, "yaw_rate": YAW_RATE},
    **{"var_x": SIZE + X * SIZE + X, "cov_xy": SIZE + X * SIZE + Y},
    **{"var_y": SIZE + Y * SIZE + Y, "var_yaw": SIZE + YAW * SIZE + YAW},
}
# What a model with no third dimension gives, as the node publishes it.
FLAT = {
    **dict.fromkeys(("z", "roll", "pitch", "vz", "roll_rate", "pitch_rate", "cov_roll_pitch"), 0.0),
    **dict.fromkeys(("var_z", "var_roll", "var_pitch"), UNMEASURED),
}
SHORT_GAP = 1_000_000_000  # ns; this or three periods is bridged by interpolation
LINES_AT_ONCE = 10_000


def make_poses(time: Table, lap: Table | int, **columns: Array | float) -> Table:
    poses = np.empty(len(time), POSE)
    poses["time"], poses["lap"] = time, lap
    for name in FIELDS:
        poses[name] = columns.get(name, math.nan)
    return poses


def poses_of_rows(times: Table, lap: int, rows: Array) -> Table:
    """From the estimator's rows, as laid out in `estimator.output` and `spatial_row`."""
    columns = {name: rows[:, place] for name, place in PLACES_IN_ROW.items()}
    if not spatial_row.is_spatial(rows):
        return make_poses(times, lap, **columns, **FLAT)
    parts = spatial_row.POSE, spatial_row.TWIST, spatial_row.POSE_COVARIANCE
    return spatial_poses(times, lap, *(rows[:, part] for part in parts))


def spatial_poses(times: Table, lap: Table | int, pose: Array, twist: Array, P: Array) -> Table:
    """From rows of six, six and 36 values, in the order and the axes of a ROS Odometry."""
    columns = dict(zip(("x", "y", "z", *ANGLES), pose.T, strict=True))
    columns |= zip(("vx", "vy", "vz", *(f"{name}_rate" for name in ANGLES)), twist.T, strict=True)
    P = P.reshape(-1, 6, 6)
    columns |= {"var_x": P[:, 0, 0], "cov_xy": P[:, 0, 1], "var_y": P[:, 1, 1]}
    columns |= {"var_z": P[:, 2, 2], "var_yaw": P[:, 5, 5]}
    columns |= tilt_covariance(P[:, 3, 3], P[:, 3, 4], P[:, 4, 4], pose[:, 4], pose[:, 5])
    return make_poses(times, lap, **columns)


def given(poses: Table, axis: str) -> Array:
    """A column, with NaN where its variance marks it as not measured."""
    return np.where(poses[f"var_{axis}"] >= UNMEASURED, math.nan, poses[axis])


def flattened(poses: Table) -> Table:
    """As a model with no third dimension would give them."""
    poses = poses.copy()
    for name, value in FLAT.items():
        poses[name] = value
    return poses


def laps(poses: Table) -> Iterator[tuple[int, Table]]:
    """Each lap's number and poses."""
    for part in np.split(poses, np.flatnonzero(np.diff(poses["lap"])) + 1):
        if len(part):
            yield int(part["lap"][0]), part


def in_order(poses: Table) -> Table:
    if ((np.diff(poses["time"]) < 0) & (np.diff(poses["lap"]) == 0)).any():
        return poses[np.lexsort((poses["time"], poses["lap"]))]
    return poses


def interpolated(poses: Table, times: Table) -> tuple[Table, Table]:
    """One lap's poses at those of `times` that they cover, and a mask of which those are."""
    known = np.ascontiguousarray(poses["time"])
    after = np.minimum(np.searchsorted(known, times), len(known) - 1)
    before = np.where(known[after] == times, after, np.maximum(after - 1, 0))
    gap = known[after] - known[before]
    period = np.median(np.diff(known)) if len(known) > 1 else 0
    covered = (times >= known[0]) & (times <= known[-1]) & (gap <= max(SHORT_GAP, 3 * period))
    before, after, times = before[covered], after[covered], times[covered]
    share = (times - known[before]) / np.maximum(gap[covered], 1)
    found = poses[before]
    found["time"] = times
    for name in FIELDS:
        change = poses[name][after] - found[name]
        found[name] += share * (wrapped(change) if name in ANGLES else change)
    found["roll"], found["yaw"] = wrapped(found["roll"]), wrapped(found["yaw"])
    return found, covered


def moved(poses: Table, x: float, y: float, yaw: float, z: float = 0.0) -> Table:
    """Turned by `yaw` about the origin, then shifted."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    result = poses.copy()
    result["x"] = x + cos * poses["x"] - sin * poses["y"]
    result["y"] = y + sin * poses["x"] + cos * poses["y"]
    result["z"] += z
    result["yaw"] = wrapped(poses["yaw"] + yaw)
    if yaw:
        covariance = turned(poses["var_x"], poses["cov_xy"], poses["var_y"], yaw)
        result["var_x"], result["cov_xy"], result["var_y"] = covariance
    return result


def drop_unfilled(poses: Table) -> None:
    """A source of positions, or of poses in the plane, leaves all else at exactly 0 throughout."""
    for names in (ANGLES, ("roll", "pitch"), ("z",)):
        if not any(np.nan_to_num(poses[name]).any() for name in names):
            for name in names:
                poses[name] = math.nan


def text_lines(poses: Table, layout: str, columns: Callable[[Table], list[Table]]) -> Iterator[str]:
    """Many lines at a time: each pose's exact time in seconds, then its `columns` in `layout`."""
    line = f"%d.%09d{layout}\n"
    for start in range(0, len(poses), LINES_AT_ONCE):
        part = poses[start : start + LINES_AT_ONCE]
        values = [*np.divmod(part["time"], 1_000_000_000), *columns(part)]
        yield "".join([line % row for row in zip(*(each.tolist() for each in values), strict=True)])
