"""A first position from the latest range to each beacon, with no guess and despite wild ranges."""

from __future__ import annotations

import math

import numpy as np

from kalman_estimator.maths.arrays import Array

BEACON_X, BEACON_Y, RADIUS = 0, 1, 2  # the columns of `circles`
ON_LINE = 0.15  # m: beacons this close to one line cannot tell its two sides apart


def trilaterate(circles: Array, tolerance: float) -> tuple[float, float]:
    """The point that lies on most of the circles: the best crossing of two, then least squares."""
    best_x, best_y, least = circles[0, BEACON_X], circles[0, BEACON_Y], math.inf
    for first in range(len(circles)):
        for second in range(len(circles)):
            if first != second:
                x, y = crossing(circles[first], circles[second])
                cost = np.minimum(misses(circles, x, y) ** 2, tolerance**2).sum()
                if cost < least - 1e-9:  # a tie between mirror images must not hang on rounding
                    best_x, best_y, least = x, y, cost
    for _ in range(5):
        xx, xy, yy, pull_x, pull_y = normal_equations(circles, best_x, best_y, tolerance)
        determinant = xx * yy - xy * xy
        best_x += (yy * pull_x - xy * pull_y) / determinant
        best_y += (xx * pull_y - xy * pull_x) / determinant
    return best_x, best_y


def crossing(first: Array, second: Array) -> tuple[float, float]:
    """Where two circles cross, left of the line from first to second, or else come closest."""
    dx, dy = second[BEACON_X] - first[BEACON_X], second[BEACON_Y] - first[BEACON_Y]
    apart = max(math.hypot(dx, dy), 1e-6)
    ahead = (first[RADIUS] ** 2 - second[RADIUS] ** 2 + apart**2) / (2 * apart)
    ahead = min(max(ahead, -first[RADIUS]), first[RADIUS])
    left = math.sqrt(max(first[RADIUS] ** 2 - ahead**2, 0.0))
    return (
        first[BEACON_X] + (ahead * dx - left * dy) / apart,
        first[BEACON_Y] + (ahead * dy + left * dx) / apart,
    )


def misses(circles: Array, x: float, y: float) -> Array:
    """How much longer each range is than the distance from its beacon to (x, y)."""
    result: Array = circles[:, RADIUS] - np.hypot(
        x - circles[:, BEACON_X], y - circles[:, BEACON_Y]
    )
    return result


def count_fits(circles: Array, x: float, y: float, tolerance: float) -> int:
    return int((np.abs(misses(circles, x, y)) < tolerance).sum())


def normal_equations(
    circles: Array, x: float, y: float, tolerance: float
) -> tuple[float, float, float, float, float]:
    """JᵀJ (xx, xy, yy) and Jᵀr over the ranges that fit, damped so that it is never singular."""
    xx, xy, yy, pull_x, pull_y = 1e-3, 0.0, 1e-3, 0.0, 0.0
    for circle in circles:
        dx, dy = x - circle[BEACON_X], y - circle[BEACON_Y]
        distance = max(math.hypot(dx, dy), 1e-6)
        miss = circle[RADIUS] - distance
        if abs(miss) < tolerance:
            dx, dy = dx / distance, dy / distance
            xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
            pull_x, pull_y = pull_x + dx * miss, pull_y + dy * miss
    return xx, xy, yy, pull_x, pull_y


def common_line(circles: Array) -> tuple[bool, float, float, float]:
    """Whether the beacons lie on one line, and that line: normal·p = offset."""
    mean_x, mean_y = circles[:, BEACON_X].mean(), circles[:, BEACON_Y].mean()
    dx, dy = circles[:, BEACON_X] - mean_x, circles[:, BEACON_Y] - mean_y
    angle = math.atan2(2 * (dx * dy).sum(), (dx * dx - dy * dy).sum()) / 2
    normal_x, normal_y = -math.sin(angle), math.cos(angle)
    collinear = bool(np.abs(normal_x * dx + normal_y * dy).max() < ON_LINE)
    return collinear, normal_x, normal_y, normal_x * mean_x + normal_y * mean_y
