"""A value with its standard error, and whether it refutes the configured one."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kalman_estimator.offline.tuning.settings import Key

BLOCKS = 12  # parts of a recording, whose disagreement shows how far its evidence can be trusted
SIGNIFICANT, DECISIVE = 3.0, 5.0  # standard errors


class Limits(NamedTuple):
    """In a key's own unit."""

    least: float  # the least change that is worth writing
    vague: float  # the standard error beyond which a value is of little use
    driving: str  # that lessens the error


AMONG_BEACONS = "drive around among the beacons and close past each, with wheel odometry"
LIMITS = {
    "delay": Limits(0.02, 0.05, "speed up, brake and turn often, beside a sensor that sees it too"),
    "scale_error": Limits(0.003, 0.01, "drive farther with good positions, or close past beacons"),
    "yaw_rate_scale_error": Limits(0.003, 0.02, "drive circles both ways, with good positions"),
    "xyz": Limits(0.05, 0.1, "turn both ways, tightly and at several speeds, with good positions"),
    "rpy": Limits(0.01, 0.03, "turn, speed up and brake on level ground"),
    "yaw_offset": Limits(0.01, 0.03, "drive straight for a while, with good positions"),
    "offset": Limits(0.03, 0.15, AMONG_BEACONS),
    "beacon_offsets": Limits(0.03, 0.15, AMONG_BEACONS),
}


class Estimate(NamedTuple):
    value: float
    error: float


UNKNOWN = Estimate(0.0, math.inf)


def pooled(estimates: Iterable[Estimate]) -> Estimate:
    """The inverse-variance mean. Its error grows where the estimates disagree (Birge's ratio)."""
    if not (known := [each for each in estimates if each.error < math.inf]):
        return UNKNOWN
    values, errors = np.array(known).T
    weights = np.maximum(errors, 1e-6) ** -2
    mean = np.average(values, weights=weights)
    misfit = weights @ (values - mean) ** 2 / max(len(values) - 1, 1)
    return Estimate(float(mean), float(np.sqrt(max(misfit, 1.0) / weights.sum())))


class Finding(NamedTuple):
    """One number of the configuration, and what the bags say of it."""

    key: Key
    old: float | None
    found: Estimate = UNKNOWN
    new: float | None = None  # None leaves it as it is
    remark: str = ""


def judged(key: Key, old: float, found: Estimate) -> Finding:
    refuted = is_refuted(key[1], found.value - old, found.error)
    return Finding(key, old, found, found.value if refuted else None)


def is_refuted(name: str, change: float, error: float) -> bool:
    """A vague value rests on few events, and so does its standard error."""
    least, vague, _ = LIMITS[name]
    return abs(change) > max((DECISIVE if error > vague else SIGNIFICANT) * error, least)
