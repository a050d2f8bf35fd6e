"""Errors of a trajectory against the truth, and whether its covariance owns up to them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.offline.results.tables import LEVER, Table
from kalman_estimator.offline.scoring.attitude import ANGLES, TILT_COVARIANCE, in_map
from kalman_estimator.offline.scoring.trajectory import (
    ANY_LAP,
    POSE,
    flattened,
    given,
    interpolated,
    laps,
    make_poses,
    moved,
)

CHI_SQUARE_95 = {1: 3.841459, 2: 5.991465}
DISTANCES = (1.0, 10.0, 100.0, 1000.0)  # m over which the relative error is taken
MOST_SCORED = 250_000  # poses of the truth; more are thinned evenly
LEAST_RADIUS = 0.1  # m RMS about its centre; a smaller path may be only the noise of a parked robot
LEAST_CORRELATION = 0.5  # of two paths, for one to show how the other is turned


class Rules(NamedTuple):
    skip: float = 10.0  # s at the start of each lap that are not scored
    align: bool = False  # fit a shift and a turn to the truth first


class Errors(NamedTuple):
    rmse: float
    p95: float
    max: float
    # The rest is None for a source that claims no covariance.
    claimed: float | None  # the RMSE that its covariance predicts
    nees: float | None  # mean, per axis: 1 if the covariance is right
    coverage: float | None  # share of the truth inside the 95% ellipse or interval


class Relative(NamedTuple):
    distance: float
    rmse: float  # of the displacement over that distance
    percent: float


class Alignment(NamedTuple):
    x: float
    y: float
    yaw: float
    z: float = 0.0


class Score(NamedTuple):
    position: Errors
    yaw: Errors | None  # None unless both have a heading, and any alignment was turned
    height: Errors | None  # None unless both have one
    tilt: Errors | None  # of √(roll error² + pitch error²)
    relative: list[Relative]
    alignment: Alignment | None
    # Pairs of trajectory.POSE at the same times. `scored` marks those after `Rules.skip`.
    poses: Table
    truth: Table
    scored: Table
    missed: int  # poses of the truth, after the skip, for which there was none to score
    turned: bool  # whether the alignment's yaw was fitted, and not left at 0


def score(
    poses: Table, truth: Table, lap_starts: Sequence[int], axes: int, rules: Rules
) -> Score | None:
    """At the truth's stamps, between which `poses` are interpolated. None if they never meet."""
    truth = truth[:: math.ceil(len(truth) / MOST_SCORED) or 1]
    own, true, missed = dict(laps(poses)), dict(laps(truth)), 0
    pairs = [(np.empty(0, POSE), np.empty(0, POSE))]
    for lap, start in enumerate(lap_starts):
        wanted = true.get(lap, true.get(ANY_LAP, truth[:0]))
        covered = np.zeros(len(wanted), dtype=bool)
        if lap in own:
            found, covered = interpolated(own[lap], wanted["time"])
            pairs.append((found, wanted[covered]))
        missed += int(np.count_nonzero(wanted["time"][~covered] >= start + rules.skip * 1e9))
    return score_pairs(*concatenated(pairs), lap_starts, axes, rules, missed)


def score_sensor(
    raw: Table, truth: Table, lap_starts: Sequence[int], axes: int, rules: Rules
) -> Score | None:
    """A sensor's own positions, at their own stamps: interpolating would average its noise."""
    raw = raw[np.isfinite(raw["variance"]) & (np.isfinite(raw["variance_y"]) | (axes == 1))]
    true = dict(laps(truth))
    pairs = [(np.empty(0, POSE), np.empty(0, POSE))]
    for lap, readings in laps(raw[:: math.ceil(len(raw) / MOST_SCORED) or 1]):
        if (wanted := true.get(lap, true.get(ANY_LAP))) is not None:
            found, covered = interpolated(wanted, readings["time"])
            pairs.append((at_base(readings[covered], found, axes), found))
    return score_pairs(*concatenated(pairs), lap_starts, axes, rules, 0)


def at_base(readings: Table, base: Table, axes: int) -> Table:
    """Takes the lever arm off, as far as the attitude in `base` is known."""
    has_height = np.isfinite(readings["variance_z"])
    # A model in the plane takes the arm to be level, so its sensors are scored that way too.
    attitude = base.copy() if (readings["values"] == 3).any() else flattened(base)
    if axes == 1:
        attitude["yaw"] = 0.0
    lever, up = in_map(attitude, *(readings[name] for name in LEVER))
    return make_poses(
        readings["time"],
        readings["lap"],
        x=readings["value"] - np.nan_to_num(lever.real),
        y=readings["value_y"] - np.nan_to_num(lever.imag),
        z=np.where(has_height, readings["value_z"] - up, math.nan),
        var_x=readings["variance"],
        cov_xy=0.0,
        var_y=readings["variance_y"],
        var_z=readings["variance_z"],
    )


def concatenated(pairs: list[tuple[Table, Table]]) -> tuple[Table, Table]:
    poses, truth = map(np.concatenate, zip(*pairs, strict=True))
    truth["lap"] = poses["lap"]
    return poses, truth


def score_pairs(
    poses: Table, truth: Table, lap_starts: Sequence[int], axes: int, rules: Rules, missed: int
) -> Score | None:
    elapsed = poses["time"] - np.array(lap_starts, dtype=np.int64)[poses["lap"]]
    scored = elapsed >= rules.skip * 1e9
    if not scored.any():
        return None
    true_places, alignment, turn = place(truth, axes)[scored], None, None
    if rules.align:
        places = place(poses, axes)[scored]
        turn = best_turn(places, true_places) if axes == 2 else None
        alignment = best_shift(places, true_places, turn or 0.0)
        if np.isfinite(above := errors_in("z", poses, truth)[scored]).any():
            alignment = alignment._replace(z=-float(np.nanmean(above)))
        poses = moved(poses, *alignment)
    errors = place(poses, axes)[scored] - true_places
    variances = [poses[name][scored] for name in ("var_x", "cov_xy", "var_y")]
    yaw, z, roll, pitch = (errors_in(axis, poses, truth) for axis in ("yaw", "z", "roll", "pitch"))
    has_yaw, has_z, has_tilt = (
        scored & np.isfinite(each) & (axes == 2) for each in (yaw, z, roll + pitch)
    )
    has_yaw &= turn is not None or not rules.align  # the frames may differ by any angle
    tilt = (roll + 1j * pitch)[has_tilt], *(poses[name][has_tilt] for name in TILT_COVARIANCE)
    return Score(
        position=planar_errors(errors, *variances)
        if axes == 2
        else line_errors(errors.real, variances[0]),
        yaw=line_errors(yaw[has_yaw], poses["var_yaw"][has_yaw]) if has_yaw.any() else None,
        height=line_errors(z[has_z], poses["var_z"][has_z]) if has_z.any() else None,
        tilt=planar_errors(*tilt) if has_tilt.any() else None,
        relative=relative_errors(errors, true_places, poses["lap"][scored]),
        alignment=alignment,
        poses=poses,
        truth=truth,
        scored=scored,
        missed=missed,
        turned=turn is not None,
    )


def errors_in(axis: str, poses: Table, truth: Table) -> Array:
    """NaN where either does not give that axis."""
    errors = given(poses, axis) - truth[axis]
    return np.asarray(wrapped(errors) if axis in ANGLES else errors)


def place(poses: Table, axes: int) -> Table:
    """x + iy, so that a turn is a product."""
    return np.asarray(poses["x"] + (1j * poses["y"] if axes == 2 else 0j))


def best_turn(places: Table, true_places: Table) -> float | None:
    """The rotation with the least squared error. None if the paths do not determine it."""
    own, true = places - places.mean(), true_places - true_places.mean()
    covariance, radii = np.mean(true * np.conj(own)), (rms(np.abs(own)), rms(np.abs(true)))
    if min(radii) < LEAST_RADIUS or abs(covariance) < LEAST_CORRELATION * math.prod(radii):
        return None
    return float(np.angle(covariance))


def best_shift(places: Table, true_places: Table, yaw: float) -> Alignment:
    shift = true_places.mean() - places.mean() * np.exp(1j * yaw)
    return Alignment(float(shift.real), float(shift.imag), yaw)


def line_errors(errors: Array, variances: Array) -> Errors:
    claims = variances > 0
    return summarise(np.abs(errors), variances[claims], errors[claims] ** 2 / variances[claims], 1)


def planar_errors(errors: Table, var_x: Array, cov_xy: Array, var_y: Array) -> Errors:
    x, y, determinant = errors.real, errors.imag, var_x * var_y - cov_xy**2
    claims = (determinant > 0) & (var_x > 0)
    nees = (var_y * x * x - 2 * cov_xy * x * y + var_x * y * y)[claims] / determinant[claims]
    return summarise(np.abs(errors), (var_x + var_y)[claims], nees, 2)


def summarise(sizes: Array, variances: Array, nees: Array, axes: int) -> Errors:
    errors = rms(sizes), float(np.percentile(sizes, 95)), float(sizes.max())
    if not len(nees):
        return Errors(*errors, None, None, None)
    # A pose without a valid covariance has no ellipse for the truth to be inside.
    coverage = np.count_nonzero(nees <= CHI_SQUARE_95[axes]) / len(sizes)
    return Errors(*errors, math.sqrt(variances.mean()), float(nees.mean()) / axes, float(coverage))


def relative_errors(errors: Table, true_places: Table, lap: Table) -> list[Relative]:
    """From each pose to the first that is a given distance further along the true path."""
    travelled = np.cumsum(np.abs(np.diff(true_places, prepend=true_places[0])))
    found = []
    for distance in DISTANCES:
        ends = np.searchsorted(travelled, travelled + distance)
        starts = np.flatnonzero(ends < len(travelled))
        lengths = travelled[ends[starts]] - travelled[starts]
        starts = starts[(lap[ends[starts]] == lap[starts]) & (lengths < 1.25 * distance)]
        if len(starts) >= len(travelled) / 4:
            rmse = rms(np.abs(errors[ends[starts]] - errors[starts]))
            found.append(Relative(distance, rmse, 100 * rmse / distance))
    return found


def rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))
