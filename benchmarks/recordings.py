"""Scores real recordings over four cold starts.

The runs start at 0, 1/6, 2/6 and 3/6 of a recording. Each lasts half of it, and 240 s at most.
Errors are pooled from 10 s after each run's tenth fix or range.
"""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from figures import (
    SETTLING,
    TRUTH,
    Figures,
    figures_of,
    fixes_in,
    replay,
    rms,
    stamp_of,
    truth_from,
)

from kalman_estimator.offline.bags.reader import Span, open_bag
from kalman_estimator.sim import Record

FIX, RANGE = "/gnss/fix", "/range"
STARTS = (0, 1 / 6, 2 / 6, 3 / 6)  # shares of the recording
LONGEST_RUN = 240.0  # s
FREQUENCY = 50  # Hz
MOUNTINGS = {"gnss": "gnss_antenna", "imu": "imu", "beacon_range": "range_sensor"}

LEAST_COVERAGE = 0.8
MOST_CLAIMED = 5.0  # times the RMSE
MOST_MEAN_RATIO = 0.9  # geometric mean of RMSE / raw, over the targets with `times_raw`


class Reach(NamedTuple):
    """The largest RMSE that meets a recording's target."""

    times_raw: float | None = None
    metres: float = math.inf
    fixes_are_truth: bool = False  # then the RMSE says nothing of the claimed radius

    def limit(self, figures: Figures) -> float:
        if self.times_raw is None or figures.raw is None:
            return self.metres
        return self.times_raw * figures.raw

    def met_by(self, figures: Figures) -> bool:
        return (
            figures.rmse <= self.limit(figures)
            and figures.coverage >= LEAST_COVERAGE
            and (self.fixes_are_truth or figures.claimed <= MOST_CLAIMED * figures.rmse)
        )


REACHES = {
    "potsdamer_1": Reach(times_raw=1.1),
    "potsdamer_2": Reach(times_raw=1.1),
    "potsdamer_spp_1": Reach(times_raw=1.1),
    "potsdamer_spp_2": Reach(times_raw=1.1),
    "gendarmenmarkt_1": Reach(times_raw=1.1),
    "highway_280": Reach(times_raw=1.1),
    "tsukishima_1": Reach(times_raw=1.1),
    "tsukishima_rtk": Reach(metres=0.15, fixes_are_truth=True),
    "pathfinder": Reach(metres=0.15, fixes_are_truth=True),
    "boulder_drive": Reach(metres=0.1, fixes_are_truth=True),
    "labyrinth_1": Reach(metres=0.055),
    "uwb_los_a1": Reach(metres=0.95),
    "uwb_nlos_b3": Reach(metres=0.48),
}


def parameters_for(facts: dict[str, Any]) -> dict[str, Any]:
    """Only topics, datum, beacons and mountings."""
    kinds = {FIX: "gnss", "/wheel/odometry": "wheel_odometry", RANGE: "beacon_range"}
    if not any("same gyro" in note for note in facts["notes"]):
        kinds["/imu"] = "imu"
    sensors = {
        kind: {"type": kind, "topic": topic}
        for topic, kind in kinds.items()
        if topic in facts["topics"]
    }
    for kind, sensor in sensors.items():
        if xyz := facts["mounting_offsets_m"].get(MOUNTINGS.get(kind)):
            sensor["xyz"] = xyz
    if "beacon_range" in sensors:
        sensors["beacon_range"]["beacons"] = facts["beacons"]
    return {"datum": facts["datum"], "frequency": FREQUENCY, "sensors": sensors}


def prepare(folder: Path, run: int) -> tuple[dict[str, Any], list[Record]]:
    """The parameters and the records of cold start 0, 1, 2 or 3."""
    parameters = parameters_for(json.loads((folder / "facts.json").read_text()))
    wanted = {TRUTH, *(sensor["topic"] for sensor in parameters["sensors"].values())}
    with open_bag(folder / "bag", print) as bag:
        start = STARTS[run] * bag.duration
        span = Span(start, start + min(bag.duration / 2, LONGEST_RUN))
        topics = [topic for topic in bag.topics if topic.name in wanted]
        return parameters, list(bag.records(topics, span))


def cold_starts(folder: Path, tuned: dict[str, Any] | None = None, **options: Any) -> Figures:
    """The figures over all four runs, with these parameters if given. `options` go to `Replay`."""
    starts = (prepare(folder, run) for run in range(len(STARTS)))
    runs, weights = zip(
        *(_score(tuned or usual, records, options) for usual, records in starts), strict=True
    )

    def pooled(values: list[float]) -> float:
        return math.sqrt(np.average(np.square(values), weights=weights))

    return Figures(
        rmse=pooled([run.rmse for run in runs]),
        raw=None if runs[0].raw is None else pooled([run.raw for run in runs]),
        coverage=float(np.average([run.coverage for run in runs], weights=weights)),
        claimed=pooled([run.claimed for run in runs]),
    )


def cold_start(folder: Path, run: int, **options: Any) -> Figures:
    return _score(*prepare(folder, run), options)[0]


def _score(
    parameters: dict[str, Any], records: list[Record], options: dict[str, Any]
) -> tuple[Figures, int]:
    """One run's figures, and the number of poses behind them."""
    stamps = [stamp_of(message) for _, topic, _, message in records if topic in (FIX, RANGE)]
    result = replay(parameters, records, **options)
    truth = truth_from(result, stamps[9] + round(SETTLING * 1e9))
    raw = None
    if "gnss" in parameters["sensors"]:
        times, places = fixes_in(records, FIX, parameters["datum"])
        spanned = truth[truth["time"] <= times[-1]]
        between = np.interp(spanned["time"] - times[0], times - times[0], places)
        raw = rms(between - (spanned["x"] + 1j * spanned["y"]))
    return figures_of(result, truth, raw), len(truth)
