"""The white noise that a channel's readings show by themselves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.sensors.channels.channel import Kind

MEDIAN_DEVIATION = 0.6745  # σ
TRIM, TRIMMED_RMS = 3.0, 0.9866  # σ, and what that leaves of a Gaussian
FEWEST = 20
MOSTLY_WHITE = 1.6  # growth of the scatter's variance, when every other reading is skipped


class Scatter(NamedTuple):
    """In the readings' unit."""

    kind: Kind
    stated: bool  # whether its messages carry a covariance
    reported: float  # the usual σ of its readings
    steady: bool  # whether all report the same
    white: float  # σ from one reading to the next; 0 if motion or drift may explain that
    samples: int  # behind it


def scatter_of(result: Result, channel: int) -> Scatter | None:
    series = []
    for _, readings, _ in result.log or []:
        own = readings[readings["channel"] == channel]
        series += [own[own["beacon"] == beacon] for beacon in np.unique(own["beacon"])]
    if not series or result.quantities[channel].kind == Kind.HEIGHT:  # only x is examined
        return None
    sigmas = np.sqrt(
        np.concatenate([np.minimum(it["variance"], it["variance_y"]) for it in series])
    )
    reported, is_angle = float(np.median(sigmas)), result.quantities[channel].kind == Kind.HEADING
    halves = [each[first::2] for each in series for first in (0, 1)]
    near, far = (np.concatenate([bends(it, is_angle) for it in part]) for part in (series, halves))
    return Scatter(
        kind=result.quantities[channel].kind,
        stated=channel in result.stated,
        reported=reported,
        steady=bool((np.abs(sigmas - reported) <= 0.03 * reported).all()),
        white=reported * white_part(trimmed_rms(near), trimmed_rms(far), len(near)),
        samples=len(near),
    )


def bends(readings: Table, is_angle: bool) -> Array:
    """How far each reading is from the line through its neighbours, in reported σ."""
    gaps, steps = np.diff(readings["time"]), np.diff(readings["value"])
    steps = wrapped(steps) if is_angle else steps
    share = gaps[:-1] / np.maximum(gaps[:-1] + gaps[1:], 1)
    variance = readings["variance"][1:-1] * (1 + share**2 + (1 - share) ** 2)
    sizes = np.abs(steps[:-1] * (1 - share) - steps[1:] * share) / np.sqrt(variance)
    return np.asarray(sizes[sizes > 0])  # parked wheels and frozen fixes repeat themselves


def trimmed_rms(sizes: Array) -> float:
    if len(sizes) < FEWEST:
        return 0.0
    ordinary = sizes[sizes < TRIM * np.median(sizes) / MEDIAN_DEVIATION]
    return math.sqrt(np.mean(ordinary**2)) / TRIMMED_RMS


def white_part(near: float, far: float, samples: int) -> float:
    """White noise scatters alike over any gap. Motion at least doubles its variance with it."""
    if not 0 < far**2 < MOSTLY_WHITE * near**2:
        return 0.0
    chance = 3 * near**2 / math.sqrt(samples)
    return math.sqrt(near**2 - max(far**2 - near**2 - chance, 0.0))
