"""Sums up a channel's innovations. They show whether the noise is right, without any truth."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.state import Status
from kalman_estimator.offline.results.tables import AXES, Table

NORMAL_95 = 1.959964
WHITE_ENOUGH = 0.1  # so many readings make a harmless correlation significant


class Innovations(NamedTuple):
    """Of the readings that were fused. Each axis of a position counts as one."""

    samples: int
    mean: float
    rms: float
    nis: float  # mean of innovation² / variance: 1 if the filter's noise is right
    coverage: float  # share within the 95% band
    autocorrelation: float  # from one reading to the next, of the same axis or beacon
    white: bool


class InnovationSums:
    def __init__(self) -> None:
        self._totals = np.zeros(5)
        self._products = np.zeros(4)
        self._latest: dict[tuple[str, int], float] = {}

    def add(self, readings: Table, outcomes: Table) -> None:
        for axis in AXES:
            errors, variances = outcomes[f"innovation{axis}"], outcomes[f"variance{axis}"]
            used = (outcomes["status"] != Status.OUTLIER) & np.isfinite(errors) & (variances > 0)
            errors, beacons = errors[used], readings["beacon"][used]
            scores = errors / np.sqrt(variances[used])
            inside = np.sum(np.abs(scores) < NORMAL_95, dtype=float)
            self._totals += len(errors), errors.sum(), (errors**2).sum(), (scores**2).sum(), inside
            for beacon in np.unique(beacons).tolist():
                self._correlate((axis, beacon), scores[beacons == beacon])

    def _correlate(self, series: tuple[str, int], scores: Table) -> None:
        if series in self._latest:
            scores = np.concatenate([[self._latest[series]], scores])
        self._latest[series] = scores[-1]
        earlier, later = scores[:-1], scores[1:]
        self._products += len(later), (earlier * later).sum(), (earlier**2).sum(), (later**2).sum()

    def statistics(self) -> Innovations | None:
        count, total, squares, nis, inside = self._totals.tolist()
        pairs, product, earlier, later = self._products.tolist()
        if not earlier * later > 0:
            return None
        correlation = product / math.sqrt(earlier * later)
        return Innovations(
            samples=round(count),
            mean=total / count,
            rms=math.sqrt(squares / count),
            nis=nis / count,
            coverage=inside / count,
            autocorrelation=correlation,
            white=abs(correlation) < max(WHITE_ENOUGH, NORMAL_95 / math.sqrt(pairs)),
        )
