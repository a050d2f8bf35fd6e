"""Which beacons stand elsewhere than listed, and whether the ranges' errors are worth writing."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kalman_estimator.offline.tuning.calibration import Calibration
from kalman_estimator.offline.tuning.estimates import SIGNIFICANT, Estimate
from kalman_estimator.offline.tuning.settings import Key
from kalman_estimator.sensors.channels.channel import Kind

FAR_OFF = 0.2  # m; less is left to the beacon's offset
EVIDENT, DISTINCT = 8.0, 4.0  # χ² by which a beacon must fit better moved, and than another moved
FEWEST = 3  # beacons, of which one can be told from the rest
PLACE, EXCESS = (0, 1), ("excess",)  # what may be wrong with a beacon
Cause = tuple[Key, tuple[int | str, ...]]
PATTERNED = 0.5  # of the pattern's assumed size
NARROW = 0.3  # m, RMS: a path that keeps this close to one line
RANGE_ERRORS = ("scale_error", "offset", "beacon_offsets")


def solve_with_beacons(fit: Calibration) -> Iterator[str]:
    """First all beacons may move, and then only those that must. Yields warnings."""
    if len(fit.patterns) >= FEWEST and fit.is_metric:
        fit.misplaced, fit.blocked = set(fit.patterns), True
        fit.solve()
        rivals = select(fit)
        fit.misplaced, fit.blocked = set(rivals), False
        fit.solve()
        fit.find_errors(fit.path)
        for beacon, others in rivals.items():
            far_off = is_far_off([fit.estimate({(*beacon, axis): 1.0}) for axis in (0, 1)])
            if others or not far_off:
                fit.misplaced.remove(beacon)
            if others and far_off:
                names = " or ".join(f"'{each[2]}'" for each in sorted([beacon, *others]))
                yield (
                    f"{beacon[0]}: {names} stands elsewhere than listed, but the bag does not "
                    "show which. Measure their places again, or drive close past each."
                )
    fit.solve()
    # Ranges tell the length of a metre only by how they curve, which a pattern of errors mimics.
    if fit.factors.get("pattern", 0.0) > PATTERNED and not fit.best(Kind.POSITION):
        fit.by_wheels = True
        fit.solve()


def covers_an_area(fit: Calibration) -> bool:
    """From one spot or line, a beacon's offset looks like an error of its place, or the robot's."""
    path = [fit.at(axis, fit.segment.times).value for axis in fit.path[:2]]
    return bool(np.linalg.eigvalsh(np.cov(path))[0] > NARROW**2)


def unexplained_ranges(fit: Calibration) -> Iterator[str]:
    """Warnings of errors that the path is too narrow to explain."""
    if fit.patterns and fit.is_metric and not covers_an_area(fit):
        for sensor in sorted({beacon[0] for beacon in fit.patterns}):
            if joint_misfit(fit, sensor).value > SIGNIFICANT:
                yield (
                    f"{sensor}: the ranges do not fit the listed beacons, but one spot or line "
                    "does not show why. Drive around among the beacons."
                )


def select(fit: Calibration) -> dict[Key, list[Key]]:
    """Forward selection by χ². Each beacon that must move, with those that might in its stead.

    Most must stay, as only they tie the path to the map.
    """
    causes = [(beacon, axes) for beacon in fit.patterns for axes in (PLACE, EXCESS)]
    keys = [(*beacon, axis) for beacon, axes in causes for axis in axes]
    moved, covariance = fit.posterior(keys)
    information = np.linalg.inv(covariance)
    score, places = information @ moved, {key: row for row, key in enumerate(keys)}

    def gain(free: list[Cause]) -> float:
        """Less Akaike's penalty, so that a place does not win for having two numbers."""
        rows = [places[(*beacon, axis)] for beacon, axes in free for axis in axes]
        fitted = np.linalg.solve(information[np.ix_(rows, rows)], score[rows])
        return float(score[rows] @ fitted) - 2 * len(rows)

    free: list[Cause] = []
    while 2 * (len(free) + 1) < len(fit.patterns):
        best = max(causes, key=lambda each: gain([*free, each]))
        if gain([*free, best]) < gain(free) + EVIDENT:
            break
        free.append(best)
        causes = [each for each in causes if each[0] != best[0]]

    def rivals(cause: Cause) -> list[Key]:
        rest = [each for each in free if each != cause]
        return sorted({each[0] for each in causes if gain([*rest, each]) > gain(free) - DISTINCT})

    return {cause[0]: rivals(cause) for cause in free if cause[1] == PLACE}


def is_far_off(moved: list[Estimate]) -> bool:
    distance = math.hypot(*(each.value for each in moved))
    return distance > max(FAR_OFF, SIGNIFICANT * max(each.error for each in moved))


def joint_misfit(fit: Calibration, sensor: str) -> Estimate:
    """How far all its range errors are from the configured ones, beyond chance, in standard errors.

    They trade off against each other, so together they are far better known than singly.
    """
    keys = [key for key in fit.priors if key[0] == sensor and key[1] in RANGE_ERRORS]
    values, covariance = fit.posterior(keys)
    old = np.array([fit.priors[key][0] for key in keys])
    weights = np.linalg.solve(covariance, values - old)
    value, error = fit.estimate(dict(zip(keys, weights.tolist(), strict=True)))
    return Estimate((value - weights @ old) / max(error, 1e-9) - math.sqrt(len(keys)), 1.0)
