"""Poses over time as one kind of record array, whoever estimated or measured them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from kalman_estimator.estimator.output import SIZE, VX, VY, YAW, YAW_RATE, X, Y
from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.sensors.mounts import quaternion_yaw

COLUMNS = ("x", "y", "z", "yaw", "vx", "vy", "yaw_rate", "var_x", "cov_xy", "var_y", "var_yaw")
# `time` is ns on the stamps' clock. `lap` counts how often that clock has gone back, since times
# repeat after it does. What a source does not give is NaN.
POSE = np.dtype([("time", np.int64), ("lap", np.int64), *((name, np.float64) for name in COLUMNS)])
ANY_LAP = -1  # of poses from a file, which cannot tell laps apart
PLACES_IN_ROW = {
    **{"x": X, "y": Y, "yaw": YAW, "vx": VX, "vy": VY, "yaw_rate": YAW_RATE},
    **{"var_x": SIZE + X * SIZE + X, "cov_xy": SIZE + X * SIZE + Y},
    **{"var_y": SIZE + Y * SIZE + Y, "var_yaw": SIZE + YAW * SIZE + YAW},
}
SHORT_GAP = 1_000_000_000  # ns; this or three periods is bridged by interpolation
LINES_AT_ONCE = 10_000


def make_poses(time: Table, lap: Table | int, **columns: Array | float) -> Table:
    poses = np.empty(len(time), POSE)
    poses["time"], poses["lap"] = time, lap
    for name in COLUMNS:
        poses[name] = columns.get(name, math.nan)
    return poses


def poses_of_rows(times: Table, lap: int, rows: Array) -> Table:
    """From the estimator's rows, as laid out in `estimator.output`."""
    columns = {name: rows[:, place] for name, place in PLACES_IN_ROW.items()}
    return make_poses(times, lap, z=0.0, **columns)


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
    for name in COLUMNS:
        change = poses[name][after] - found[name]
        found[name] += share * (wrapped(change) if name == "yaw" else change)
    found["yaw"] = wrapped(found["yaw"])
    return found, covered


def moved(poses: Table, x: float, y: float, yaw: float) -> Table:
    """Turned by `yaw` about the origin, then shifted."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    result = poses.copy()
    result["x"] = x + cos * poses["x"] - sin * poses["y"]
    result["y"] = y + sin * poses["x"] + cos * poses["y"]
    result["yaw"] = wrapped(poses["yaw"] + yaw)
    if yaw:
        xx, xy, yy = poses["var_x"], poses["cov_xy"], poses["var_y"]
        result["var_x"] = cos * cos * xx - 2 * cos * sin * xy + sin * sin * yy
        result["var_y"] = sin * sin * xx + 2 * cos * sin * xy + cos * cos * yy
        result["cov_xy"] = cos * sin * (xx - yy) + (cos * cos - sin * sin) * xy
    return result


def yaw_of(x: Array, y: Array, z: Array, w: Array) -> Array:
    """Of quaternions; NaN where one is far from unit length."""
    with np.errstate(over="ignore", invalid="ignore"):
        yaw = quaternion_yaw(x, y, z, w)
        return np.where(np.abs(np.sqrt(x * x + y * y + z * z + w * w) - 1) < 0.1, yaw, math.nan)


def drop_unfilled_yaw(poses: Table) -> None:
    """A source of positions leaves every orientation at the identity."""
    if not np.nan_to_num(poses["yaw"]).any():
        poses["yaw"] = math.nan


def text_lines(poses: Table, layout: str, columns: Callable[[Table], list[Table]]) -> Iterator[str]:
    """Many lines at a time: each pose's exact time in seconds, then its `columns` in `layout`."""
    line = f"%d.%09d{layout}\n"
    for start in range(0, len(poses), LINES_AT_ONCE):
        part = poses[start : start + LINES_AT_ONCE]
        values = [*np.divmod(part["time"], 1_000_000_000), *columns(part)]
        yield "".join([line % row for row in zip(*(each.tolist() for each in values), strict=True)])
