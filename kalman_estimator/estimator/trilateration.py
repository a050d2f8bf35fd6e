"""Where recent ranges put the robot, as first guesses for the filter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

BEARINGS = 180
LEAST_SIGMA, SIGMA_SHARE = 0.3, 0.05  # of a range that is not yet calibrated: m, and of its length
MOST_PLACES = 2
CLEARLY_WORSE = 6.0  # in negative log-likelihood


class Circle(NamedTuple):
    """A range, projected onto the ground."""

    time: int
    centre: complex
    radius: float


def likely_places(circles: Sequence[Circle]) -> list[tuple[complex, float]]:
    """The minima of a robust cost round the last circle, each with a variance that spans it.

    Bearings count from another beacon, so that nothing depends on the map's axes.
    """
    *others, last = circles
    others = [each for each in others if each.centre != last.centre]
    if not others:
        return []
    centres = np.array([each.centre for each in others])
    radii = np.array([each.radius for each in others])
    baseline = centres[0] - last.centre
    turns = np.exp(2j * np.pi * (np.arange(BEARINGS) + 0.5) / BEARINGS)
    ring = last.centre + last.radius * turns * baseline / abs(baseline)
    misses = np.abs(ring[:, None] - centres) - radii
    sigma = LEAST_SIGMA + SIGMA_SHARE * np.minimum(radii, np.abs(centres - last.centre))
    cost = 2 * np.log1p(np.square(misses / sigma) / 3).sum(axis=1)
    minima = np.flatnonzero((cost <= np.roll(cost, 1)) & (cost < np.roll(cost, -1)))
    minima = minima[np.argsort(cost[minima].round(6), kind="stable")][:MOST_PLACES]
    minima = minima[cost[minima] < cost.min() + CLEARLY_WORSE] if len(minima) else np.zeros(1, int)
    squares = np.square(np.abs(ring[:, None] - ring[minima]))
    weights = np.exp(cost.min() - cost)[:, None] * (squares == squares.min(axis=1, keepdims=True))
    variances = (weights * squares).sum(axis=0) / weights.sum(axis=0)
    least = (LEAST_SIGMA + SIGMA_SHARE * last.radius) ** 2
    return list(zip(ring[minima].tolist(), (variances + least).tolist(), strict=True))
