"""Cuts a replay into spans that can each be fitted at once, with their readings as arrays."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d

from kalman_estimator.config import Triple
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.filters.arrays import Array
from kalman_estimator.offline.results.tables import LEVER, Table
from kalman_estimator.offline.scoring.evaluation import Study
from kalman_estimator.offline.scoring.trajectory import ANY_LAP
from kalman_estimator.offline.tuning.settings import Key
from kalman_estimator.sensors.channels.channel import PLACING, Channel, Kind
from kalman_estimator.sensors.channels.distance import DistanceChannel
from kalman_estimator.sensors.channels.rate import RateChannel

TRUTH = ""  # in place of a sensor's name
TRUTH_SIGMA = 0.05  # m or rad, to start from
SHORTEST, LONGEST = 5.0, 900.0  # s
LONGEST_GAP = 30.0  # s without a reading
# s. Rates are averaged over no less than the path's knots are apart. Finer detail would be fitted
# better at some delays than at others.
MEAN, THINNED = 0.3, 0.1
KNOWN_YAW = 0.3  # rad of σ
LEAPS = 25  # poses over which leaps of the yaw are smoothed
FEWEST = 10  # readings of a series
# The kinds for which `calibration` has a measurement model.
MODELLED = (Kind.SPEED, Kind.SIDE_SPEED, Kind.YAW_RATE, *PLACING, Kind.VELOCITY, Kind.HEADING)


class Series(NamedTuple):
    """The readings of one channel, or of one beacon."""

    sensor: str
    name: str
    kind: Kind
    times: Array  # s from the segment's start
    values: Array  # x + iy
    sigmas: Array  # as reported, a row for each axis
    counts: Table  # of the readings behind each value
    period: float  # s between readings
    white: float  # σ, as the filter learned it
    lever: Triple = (0.0, 0.0, 0.0)
    offset: float = 0.0  # σ of a rate's
    rolls: bool = False
    beacon_key: Key = ()
    lean: Any = 0j  # at each reading, the level part of the world's up in the body

    @property
    def level_lever(self) -> complex:
        return complex(*self.lever[:2])


class Segment(NamedTuple):
    start: int  # ns
    times: Array  # s, of the poses
    poses: Table  # the filter's, from which the fit starts
    series: list[Series]

    def yaws(self) -> Array:
        """Without the filter's leaps between hypotheses, which could add a whole turn."""
        turned = cumulative_trapezoid(self.poses["yaw_rate"], self.times, initial=0)
        rest = gaussian_filter1d(np.exp(1j * (self.poses["yaw"] - turned)), LEAPS)
        return np.asarray(turned + np.unwrap(np.angle(rest)))

    def places(self, times: Array) -> Array:
        return np.asarray(np.interp(times, self.times, self.poses["x"] + 1j * self.poses["y"]))

    def speed(self, times: Array) -> Array:
        return np.asarray(
            np.interp(times, self.times, np.hypot(self.poses["vx"], self.poses["vy"]))
        )


def segments(study: Study, fusion: Fusion, with_truth: bool) -> Iterator[Segment]:
    result = study.result
    estimate = result.in_steady_time(result.estimate)
    for lap, readings, _ in result.log or []:
        for start, end in spans(readings["time"]):
            poses = settled(during(estimate[estimate["lap"] == lap], start, end))
            if len(poses) < 2 or poses["time"][-1] - poses["time"][0] < SHORTEST * 1e9:
                continue
            start, end = poses["time"][[0, -1]].tolist()
            series = list(all_series(study, fusion, during(readings, start, end), start))
            if series and with_truth:
                series += truth_series(study, lap, start, end)
            if series:
                yield Segment(start, (poses["time"] - start) / 1e9, poses, series)


def spans(times: Table) -> Iterator[tuple[int, int]]:
    for part in np.split(times, np.flatnonzero(np.diff(times) > LONGEST_GAP * 1e9) + 1):
        for piece in np.array_split(part, math.floor(np.ptp(part) / 1e9 / LONGEST) + 1):
            yield int(piece[0]), int(piece[-1])


def during(rows: Table, start: int, end: int) -> Table:
    return np.asarray(rows[(rows["time"] >= start) & (rows["time"] <= end)])


def settled(poses: Table) -> Table:
    """From when the heading is known, if it ever is. A wrong one would be hard to leave."""
    return poses[np.argmax(poses["var_yaw"] < KNOWN_YAW**2) :] if len(poses) else poses


def measured_channels(fusion: Fusion) -> Iterator[tuple[int, str, Channel]]:
    """Each one's number and sensor."""
    for source in fusion.sources:
        for number, channel in enumerate(source.channels, source.channel):
            if channel.quantity.kind in MODELLED:
                yield number, source.name, channel


def all_series(study: Study, fusion: Fusion, readings: Table, start: int) -> Iterator[Series]:
    learned = {each.name: each.quantities for each in study.result.end.sensors}
    for number, sensor, channel in measured_channels(fusion):
        mine, kind = readings[readings["channel"] == number], channel.quantity.kind
        white = learned[sensor][channel.quantity.name].white_sigma
        for beacon in np.unique(mine["beacon"]).tolist():
            own = mine[mine["beacon"] == beacon]
            values: Any = own["value"]
            if kind in (Kind.POSITION, Kind.VELOCITY):
                # The filter passes over a repeat too: a receiver that is stuck gives no news.
                values = values + 1j * own["value_y"]
                is_news = np.append(True, np.diff(values) != 0)
                own, values = own[is_news], values[is_news]
            if len(own) < FEWEST:
                continue
            sigmas = np.sqrt([own["variance"], own["variance_y"]])
            x, y, z = (float(own[name][-1]) for name in LEVER)
            series = binned(sensor, channel.name, kind, (own["time"] - start) / 1e9, values, sigmas)
            series = series._replace(white=white or series.white, lever=(x, y, z))
            if isinstance(channel, RateChannel):
                series = series._replace(offset=channel.errors.offset, rolls=channel.rolls)
            elif isinstance(channel, DistanceChannel):
                series = series._replace(beacon_key=(sensor, "beacons", channel.beacons[beacon][0]))
            yield series


def truth_series(study: Study, lap: int, start: int, end: int) -> Iterator[Series]:
    assert study.evaluation is not None
    truth = study.evaluation.truth
    truth = truth[np.isin(truth["lap"], (lap, ANY_LAP))].copy()
    if steps := study.result.clock_steps.get(lap):
        truth["time"] = steps.to_steady(truth["time"])
    truth = during(truth, start, end)
    if len(truth) >= FEWEST:
        sigmas = np.full((2, len(truth)), TRUTH_SIGMA)
        sigmas[1] = math.inf if study.evaluation.axes == 1 else TRUTH_SIGMA
        places = truth["x"] + 1j * np.nan_to_num(truth["y"])
        yield binned(TRUTH, TRUTH, Kind.POSITION, (truth["time"] - start) / 1e9, places, sigmas)


def binned(sensor: str, name: str, kind: Kind, t: Array, values: Array, sigmas: Array) -> Series:
    period = max(float(np.median(np.diff(t))), 1e-4)
    _, first, counts = np.unique(
        t // (MEAN if kind <= Kind.YAW_RATE else THINNED), return_index=True, return_counts=True
    )
    if kind <= Kind.YAW_RATE:
        t, values = (np.add.reduceat(each, first) / counts for each in (t, values))
    else:
        t, values = t[first], values[first]
    white = float(np.median(sigmas.min(axis=0)))
    return Series(sensor, name, kind, t, values, sigmas[:, first], counts, period, white)
