"""Scores dead reckoning against the fixes that were withheld from it. It needs no truth."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.errors import at_base, errors_in, place
from kalman_estimator.offline.scoring.trajectory import interpolated, laps

SHORTEST_RECOVERY, LONGEST_RECOVERY = 20.0, 60.0  # s
WHOLE = 0.8  # the share of an outage that its fixes must span, to give the error at its end
SHARES = (0.25, 0.5, 0.75, 1.0)  # of the length, at which the error is summed up


class Outage(NamedTuple):
    """Each array has a value for each withheld fix."""

    poses: Table  # trajectory.POSE, as dead reckoning gave them
    age: Array  # s since the last fix that was used
    error: Array  # m from the fix
    claimed: Array  # m: the error that the covariance predicts
    height_error: Array  # m; NaN unless both give a height
    distance: float  # m driven


class Growth(NamedTuple):
    """Over all outages, at one age."""

    age: float
    mean: float
    max: float
    claimed: float
    height: float  # the mean size of its error; NaN if there is none


class Drift(NamedTuple):
    length: float  # s, as asked for
    withheld: Sequence[str]  # sensors
    reference: str  # the one whose fixes give the score
    noise: float  # m: the error that those fixes report
    outages: Sequence[Outage]

    def growth(self) -> list[Growth]:
        found = []
        for age in (share * self.length for share in SHARES if self.outages):
            errors = [np.interp(age, each.age, each.error) for each in self.outages]
            claims = [np.interp(age, each.age, each.claimed) for each in self.outages]
            heights = [np.interp(age, each.age, each.height_error) for each in self.outages]
            height = np.nanmean(heights) if np.isfinite(heights).any() else math.nan
            figures = np.mean(errors), max(errors), np.mean(claims), height
            found.append(Growth(age, *map(float, figures)))
        return found


def recovery_before(length: float) -> float:
    """The seconds of fixes before each outage."""
    return min(max(2 * length, SHORTEST_RECOVERY), LONGEST_RECOVERY)


def score_drift(whole: Result, starved: Result, length: float, withheld: Sequence[str]) -> Drift:
    """`whole` had every fix, and `starved` is the same replay with the outages."""
    axes = 1 if whole.config.model == "track" else 2
    fixes = {name: trusted_fixes(whole, name, axes) for name in whole.positions}
    reference = min(fixes, key=lambda name: usual_variance(fixes[name]))
    used = np.concatenate([*starved.positions.values()])
    estimates, outages = dict(laps(starved.estimate)), list[Outage]()
    for lap, own in laps(fixes[reference]):
        if lap in estimates:
            times = np.unique(used["time"][used["lap"] == lap])
            outages += outages_in(estimates[lap], own, times, length, axes)
    noise = math.sqrt(axes * usual_variance(fixes[reference]))
    return Drift(length, withheld, reference, noise, outages)


def trusted_fixes(result: Result, sensor: str, axes: int) -> Table:
    """Without those that the filter refused when it had them all."""
    fixes = result.positions[sensor]
    refused = [each.outliers["time"] for each in result.channels if each.sensor == sensor]
    known = np.isfinite(fixes["variance"]) & (np.isfinite(fixes["variance_y"]) | (axes == 1))
    return np.asarray(fixes[known & ~np.isin(fixes["time"], np.concatenate(refused))])


def usual_variance(fixes: Table) -> float:
    return float(np.median(fixes["variance"])) if len(fixes) else math.inf


def outages_in(
    estimate: Table, fixes: Table, used: Table, length: float, axes: int
) -> Iterator[Outage]:
    """An outage is a gap in the times of the `used` fixes, whatever clock the bag is on."""
    times = np.ascontiguousarray(estimate["time"])
    ends = np.append(used[1:], times[-1])
    gaps = (ends - used) / 1e9 >= WHOLE * length
    for start, end in zip(used[gaps], ends[gaps], strict=False):
        # If the receiver also fell silent by itself, the gap is longer than was asked for.
        last = min(end - 1, start + round(length / WHOLE * 1e9))
        inside = fixes[(fixes["time"] > start) & (fixes["time"] <= last)]
        poses, covered = interpolated(estimate, inside["time"])
        age = (poses["time"] - start) / 1e9
        if len(age) and age[-1] >= WHOLE * length:
            fixed = at_base(inside[covered], poses, axes)
            error = np.abs(place(poses, axes) - place(fixed, axes))
            claimed = np.sqrt(poses["var_x"] + (axes == 2) * poses["var_y"])
            driven = estimate[slice(*np.searchsorted(times, [start, start + round(length * 1e9)]))]
            speed = np.linalg.norm([driven["vx"], driven["vy"], driven["vz"]], axis=0).mean()
            height_error = np.abs(errors_in("z", poses, fixed))
            yield Outage(poses, age, error, claimed, height_error, float(speed * length))
