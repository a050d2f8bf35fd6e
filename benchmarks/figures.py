"""Replays records and scores the estimate and the raw fixes against the truth."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymap3d

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.offline.replay.loop import Replay
from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.errors import Rules, score
from kalman_estimator.sim import Record

TRUTH = "/ground_truth"
SETTLING = 10.0  # s that are not scored


class Figures(NamedTuple):
    rmse: float  # m; infinite if there is no estimate
    raw: float | None  # m, the RMSE of the raw fixes; None without fixes
    coverage: float  # share of the truth inside the 95% ellipse
    claimed: float  # m, the RMS of √(var_x + var_y)


def replay(parameters: dict[str, Any], records: Iterable[Record], **options: Any) -> Result:
    return Replay(load_config(parameters), references=[TRUTH], **options).run(records)


def truth_from(result: Result, start_ns: int) -> Table:
    truth = result.references[TRUTH]
    return truth[truth["time"] >= start_ns]


def figures_of(result: Result, truth: Table, raw: float | None) -> Figures:
    """A pose of the truth that has no estimate counts as not covered."""
    axes = 1 if result.config.model == "track" else 2
    found = score(result.estimate, truth, result.lap_starts, axes, Rules(skip=0.0))
    if found is None:
        return Figures(math.inf, raw, 0.0, math.inf)
    errors = found.position
    coverage = (errors.coverage or 0.0) * int(found.scored.sum()) / len(truth)
    return Figures(errors.rmse, raw, coverage, errors.claimed or 0.0)


def stamp_of(message: Any) -> int:
    return int(message.header.stamp.sec) * 10**9 + int(message.header.stamp.nanosec)


def fixes_in(records: Iterable[Record], topic: str, datum: Sequence[float]) -> tuple[Table, Table]:
    """The stamps in order, and the places as east + i north."""
    fixes = [fix for _, name, _, fix in records if name == topic and fix.status.status >= 0]
    fixes.sort(key=stamp_of)
    geodetic = np.array([(fix.latitude, fix.longitude, fix.altitude) for fix in fixes]).T
    east, north, _ = pymap3d.geodetic2enu(*geodetic, *datum)
    return np.array([stamp_of(fix) for fix in fixes]), east + 1j * north


def rms(errors: Table) -> float:
    return math.sqrt(np.mean(np.abs(errors) ** 2))
