"""Scores `model: inertial` on real recordings: over the whole run, and at the ends of outages.

A whole run is scored from 10 s. Outages withhold fixes, GNSS velocity and ranges for 30 s in
every 90 s, from 60 s. On a recording under 150 s it is 10 s in every 25 s, from 20 s.
"""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from figures import SETTLING, TRUTH, replay, stamp_of, truth_from
from recordings import FIX, LEAST_COVERAGE, RANGE, parameters_for

from kalman_estimator.offline.bags.reader import open_bag
from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.scoring.errors import Rules, Score, place, score
from kalman_estimator.sim import Record

VELOCITY = "/gnss/velocity"
WITHHELD = (FIX, VELOCITY, RANGE)
SHORT = 150.0  # s
LONG_OUTAGES, SHORT_OUTAGES = (60.0, 30.0, 90.0), (20.0, 10.0, 25.0)  # s: first, length, period
NEAR_END = 0.1  # the last share of an outage, in which it needs a pose of the truth to be scored
TITLES = ("Recording", "End of outage", "RMSE", "Height", "Tilt", "Yaw", "Coverage")
UNITS = (" m", " m", " m", "°", "°")


class Row(NamedTuple):
    """A recording's figures or its targets, in m and degrees."""

    outage: float | None = None
    rmse: float | None = None
    height: float | None = None
    tilt: float | None = None
    yaw: float | None = None
    coverage: float = LEAST_COVERAGE


TARGETS = {
    "boulder_drive": Row(outage=8, rmse=0.05, height=0.05),
    "tsukishima_rtk": Row(outage=1.5, rmse=0.1),
    "tsukishima_1": Row(outage=5, rmse=4.0),
    "highway_280_3d": Row(outage=2.1, rmse=1.6, height=1.3, tilt=1.0, yaw=1.2),
    "pathfinder": Row(outage=0.4, rmse=0.1),
    "uwb_walk": Row(rmse=0.2, height=0.22, tilt=1.5, yaw=7, coverage=0.5),
    "husky_mocap": Row(rmse=0.8, tilt=1.0),
}
SETTINGS: dict[str, dict[str, Any]] = {
    "uwb_walk": {"drive": "free"},
    "husky_mocap": {"initial_pose": [0.0, 0.0, 0.0]},
}


def inertial_parameters(folder: Path) -> dict[str, Any]:
    """Only the model, topics, datum, beacons and mountings, and what SETTINGS adds."""
    facts = json.loads((folder / "facts.json").read_text())
    parameters = parameters_for(facts) | {"model": "inertial"} | SETTINGS.get(folder.name, {})
    sensors = parameters["sensors"]
    sensors["imu"]["rpy"] = facts["imu_rpy_rad"]
    if VELOCITY in facts["topics"]:
        sensors["gnss_velocity"] = sensors["gnss"] | {"type": "gnss_velocity", "topic": VELOCITY}
    return parameters


def prepare(folder: Path) -> tuple[dict[str, Any], list[Record]]:
    parameters = inertial_parameters(folder)
    wanted = {TRUTH, *(sensor["topic"] for sensor in parameters["sensors"].values())}
    with open_bag(folder / "bag", print) as bag:
        return parameters, list(bag.records([each for each in bag.topics if each.name in wanted]))


def scored_from(result: Result, start_ns: int) -> Score | None:
    return score(result.estimate, truth_from(result, start_ns), result.lap_starts, 2, Rules(skip=0))


def whole_run(folder: Path, tuned: dict[str, Any] | None = None, **options: Any) -> Row:
    """A pose of the truth that has no estimate counts as not covered. `options` go to `Replay`."""
    parameters, records = prepare(folder)
    result = replay(tuned or parameters, records, **options)
    if (found := scored_from(result, records[0][0] + round(SETTLING * 1e9))) is None:
        return Row(rmse=math.inf, coverage=0.0)
    share = len(found.poses) / (len(found.poses) + found.missed)
    return Row(
        rmse=found.position.rmse,
        height=found.height.rmse if found.height else None,
        tilt=math.degrees(found.tilt.rmse) if found.tilt else None,
        yaw=math.degrees(found.yaw.rmse) if found.yaw else None,
        coverage=(found.position.coverage or 0.0) * share,
    )


def outages_of(records: list[Record]) -> list[tuple[int, int]]:
    """The start and end of each, in ns. Only those that end within the recording count."""
    start, duration = records[0][0], (records[-1][0] - records[0][0]) / 1e9
    first, length, period = SHORT_OUTAGES if duration < SHORT else LONG_OUTAGES
    ends = np.arange(first + length, duration, period).tolist()
    return [(start + round((end - length) * 1e9), start + round(end * 1e9)) for end in ends]


def outage_errors(folder: Path, **options: Any) -> list[float]:
    """The horizontal error at the last pose of the truth in each outage."""
    parameters, records = prepare(folder)
    outages = outages_of(records)

    def is_withheld(record: Record) -> bool:
        _, topic, _, message = record
        return topic in WITHHELD and any(a <= stamp_of(message) < b for a, b in outages)

    result = replay(parameters, (each for each in records if not is_withheld(each)), **options)
    found, errors = scored_from(result, records[0][0]), dict[int, float]()
    if found:
        sizes = np.abs(place(found.poses, 2) - place(found.truth, 2))
        errors = dict(zip(found.truth["time"].tolist(), sizes.tolist(), strict=True))
    # The estimate is interpolated between ticks, and the later one must not have seen a new fix.
    tick, times = round(1e9 / result.config.frequency), result.references[TRUTH]["time"]
    ends = (
        times[(times >= b - round(NEAR_END * (b - a))) & (times < b - tick)] for a, b in outages
    )
    return [errors.get(int(near[-1]), math.inf) for near in ends if len(near)]


def rows(pool: Executor, data: Path, chosen: Collection[str]) -> Iterator[list[str]]:
    """The cells under TITLES."""
    runs = {
        name: (
            pool.submit(whole_run, data / name),
            pool.submit(outage_errors, data / name) if target.outage else None,
        )
        for name, target in TARGETS.items()
        if name in chosen
    }
    for name, (whole, starved) in runs.items():
        errors = starved.result() if starved else []
        found = whole.result()._replace(outage=float(np.mean(errors)) if errors else None)
        target = TARGETS[name]
        enough = found.coverage >= target.coverage
        coverage = f"{found.coverage:.0%} ({target.coverage:.0%}, {outcome(enough)})"
        yield [f"`{name}`", *map(cell, found, target, UNITS), coverage]


def cell(value: float | None, most: float | None, unit: str) -> str:
    """The figure, and in brackets any target."""
    if most is None:
        return "" if value is None else f"{value:.3g}{unit}"
    if value is None:
        return f"none ({most:g}, {outcome(False)})"
    return f"{value:.3g}{unit} ({most:g}, {outcome(value <= most)})"


def outcome(is_met: bool) -> str:
    return "met" if is_met else "missed"
