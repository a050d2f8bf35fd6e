"""Smooths each stretch of a replay alone, and reads the result out at the estimate's times."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from kalman_estimator.estimator.output import KNOWN_YAW, write_planar
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.spatial_row import is_spatial, row_width, write_spatial
from kalman_estimator.filters.arrays import Array, symmetric
from kalman_estimator.offline.progress import progress_bar
from kalman_estimator.offline.replay.spool import Spool
from kalman_estimator.offline.results.result import Result, Stretch
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.trajectory import POSE, moved, poses_of_rows
from kalman_estimator.offline.smoothing.ancestry import Progress, smoothed_nodes
from kalman_estimator.offline.smoothing.hindsight import mend_false_start, mend_reversals
from kalman_estimator.offline.smoothing.kinematics import Kinematics, Planar, Spatial
from kalman_estimator.offline.smoothing.nodes import interpolated
from kalman_estimator.offline.smoothing.rerun import DivergedError, Rerun

ROWS_AT_ONCE = 10_000


def smooth(result: Result, warn: Callable[[str], None], quiet: bool = True) -> Table:
    """Poses at the times of `result.estimate`, from a replay that kept its log."""
    assert result.log is not None
    spool = Spool(POSE)
    for part in parts_of(result.estimate):
        spool.add(part)
    poses = spool.table()
    left = len(poses)
    with nullcontext() if quiet else progress_bar(left, "rows smoothed") as bar:
        for stretch, own in with_poses(result.log, poses):
            left -= improve(result, stretch.readings, own, progress_of(bar, len(own)))
    if left:
        warn(
            f"{left} rows next to a reset of the filter cannot be smoothed, and stay as they were."
        )
    return poses


def improve(result: Result, readings: Table, poses: Table, progress: Progress) -> int:
    """Replaces the filter's poses with smoothed ones, up to any overflow. Returns how many."""
    while len(readings) and len(poses):
        run = Rerun(result, readings, poses["time"])
        is_inertial = result.config.model == "inertial"
        kinematics = Spatial() if is_inertial else Planar(run.setup.model.steers)
        try:
            nodes = smoothed_nodes(run, kinematics, progress)
        except DivergedError as error:
            readings, poses = (
                each[: bisect_left(each["time"], error.time)] for each in (readings, poses)
            )
            continue
        if not len(nodes):
            break
        first_heard = readings["time"][np.isin(readings["channel"], run.setup.sources).argmax()]
        if not is_inertial:  # an accelerometer tells back from front
            mend_reversals(nodes)
        mend_false_start(kinematics, nodes, int(first_heard))
        first = poses[:1].copy()
        for part in parts_of(poses):
            rows = rows_at(run.setup, kinematics, nodes, part["time"])
            part[:] = poses_of_rows(part["time"], part["lap"][0], rows)
        if result.mapless:
            begin_at(first, poses)
        return len(poses)
    return 0


def begin_at(first: Table, poses: Table) -> None:
    """Moves poses from the map into `odom`, of which `first` is the filter's own first pose."""
    yaw = float(first["yaw"][0] - poses["yaw"][0]) if poses["var_yaw"][0] < KNOWN_YAW else 0.0
    turned = moved(poses[:1], 0.0, 0.0, yaw)
    x, y, z = (float(first[axis][0] - turned[axis][0]) for axis in "xyz")
    for part in parts_of(poses):
        part[:] = moved(part, x, y, yaw, z)


def rows_at(setup: Setup, kinematics: Kinematics, nodes: Table, times: Table) -> Array:
    """As laid out in `estimator.output`, whose rules for unknown and absent axes they share."""
    known = nodes["time"]
    following = np.array([bisect_right(known, time) for time in times])
    first, last = nodes[np.maximum(following - 1, 0)], nodes[np.minimum(following, len(nodes) - 1)]
    means, covariances = interpolated(kinematics, first, last, times)

    rows = np.zeros((len(times), row_width(setup.config.model)))
    if is_spatial(rows):
        for row, mean, covariance in zip(rows, means, covariances, strict=True):
            write_spatial(row, mean, covariance)
        return rows
    for row, mean, P in zip(rows, means.tolist(), symmetric(covariances).tolist(), strict=True):
        write_planar(setup.model, row, mean, P)
    return rows


def with_poses(log: list[Stretch], poses: Table) -> Iterator[tuple[Stretch, Table]]:
    """Each stretch that has poses, with a view of them."""
    for stretch, following in zip(log, [*log[1:], None], strict=False):
        first, end = np.searchsorted(poses["lap"], [stretch.lap, stretch.lap + 1])
        if following and following.lap == stretch.lap:
            end = first + np.searchsorted(poses["time"][first:end], following.readings["time"][0])
        if end > first:
            yield stretch, poses[first:end]
        poses = poses[end:]


def parts_of(poses: Table) -> Iterator[Table]:
    return (poses[start : start + ROWS_AT_ONCE] for start in range(0, len(poses), ROWS_AT_ONCE))


def progress_of(bar: Any, rows: int) -> Progress:
    return lambda share: None if bar is None else bar.update(share * rows)
