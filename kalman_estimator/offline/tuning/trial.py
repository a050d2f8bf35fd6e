"""One pass of the filter over a recording, under other settings than it was decoded with."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.estimator.findings import Findings, findings
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.history import Step
from kalman_estimator.estimator.log import settled_readings
from kalman_estimator.estimator.output import LOCATED, ROW_WIDTH
from kalman_estimator.estimator.state import Outcome, Verdict
from kalman_estimator.filters.arrays import Array
from kalman_estimator.offline.results.tables import Table, readings_of_table, table_of_outcomes
from kalman_estimator.offline.scoring.trajectory import poses_of_rows
from kalman_estimator.offline.tuning import truth
from kalman_estimator.offline.tuning.parameters import Estimate
from kalman_estimator.offline.tuning.recording import Recording, Run, measured_channels
from kalman_estimator.offline.tuning.settings import value_of
from kalman_estimator.sensors.channels.channel import Reading

TICK = 1_000_000_000  # ns between estimates, where there is no truth to set their times
AHEAD = 250_000_000  # ns by which readings are filed early, which spares the filter its rewinds
MOVING = 10.0  # σ of the position that the path must span, for the robot to have moved
LOST = Outcome(Verdict.WAITING)


class Trial(NamedTuple):
    recording: Recording
    config: Config
    against_truth: bool


class Pass(NamedTuple):
    outcomes: Table  # OUTCOME, in the order of the readings
    poses: Table  # POSE at each tick; NaN while there is no position
    densities: Array  # of the process noise, by tick and axis
    findings: dict[int, Findings]  # by channel, at the end


class Learned(NamedTuple):
    """What a pass over the span that is fitted has shown."""

    config: Config  # that it ran with
    findings: dict[int, Findings]
    densities: tuple[float, ...] = ()  # the process noise by axis; none if the robot stood
    lag: Estimate | None = None  # s by which the estimate trails the truth
    nees: float | None = None  # against the truth, per axis


def learn(trial: Trial) -> Learned:
    """A reset forgets all that was learned, so the longest run speaks for the recording."""
    config, run = trial.config, max(trial.recording.runs(), key=lambda each: each.split)
    poses = truth_during(run, 0, run.split)
    found = run_pass(trial, run, 0, run.split, poses["time"])
    learned = Learned(config, found.findings, mean_densities(found))
    if not trial.against_truth:
        return learned
    if not len(poses):
        return learned._replace(lag=truth.UNKNOWN_LAG)
    planar = config.model == "planar"
    lag, nees = truth.lag(poses, found.poses, planar), truth.nees(poses, found.poses, planar)
    return learned._replace(lag=lag, nees=nees)


def truth_during(run: Run, first: int, end: int) -> Table:
    start, stop = run.readings["time"][[first, end - 1]]
    return np.asarray(run.truth[(run.truth["time"] >= start) & (run.truth["time"] < stop)])


def mean_densities(found: Pass) -> tuple[float, ...]:
    """A robot that stands teaches the filter that it never accelerates."""
    poses = found.poses
    known = np.isfinite(poses["x"])
    if not known.any():
        return ()
    extent = math.hypot(np.ptp(poses["x"][known]), np.ptp(poses["y"][known]))
    if extent < MOVING * math.sqrt(np.median(poses["var_x"][known])):
        return ()
    settled = found.densities[known][known.sum() // 2 :]
    return tuple(settled.mean(axis=0).tolist())


def run_pass(trial: Trial, run: Run, first: int, end: int, ticks: Table) -> Pass:
    """Runs the readings from `first` to `end` through a filter that starts afresh."""
    fusion = Fusion(replace(trial.config, initial_pose=None) if first else trial.config)
    engine, table = (
        fusion.engine,
        as_if_read(run.readings[first:end], trial.recording.config, fusion),
    )
    order = np.argsort(table["time"], kind="stable")
    times = table["time"][order]
    outcomes, places = [LOST] * len(table), dict[Reading, int]()

    def note(since: int, steps: list[Step]) -> None:
        for reading, outcome in settled_readings(engine.history, since, steps, inputs=False):
            if reading in places:
                outcomes[places.pop(reading)] = outcome

    def feed(part: Table) -> Iterator[Reading]:
        for place, reading in zip(part.tolist(), readings_of_table(table[part]), strict=True):
            if run.scored[first + place]:
                places[reading] = place
            yield reading

    engine.on_settled = note
    # Ticks go on between the truth's poses, so that the history never holds much.
    stops = np.union1d(ticks, np.append(np.arange(times[0], times[-1], TICK), times[-1]))
    parts = np.split(order, np.searchsorted(times, stops + AHEAD, side="right"))
    rows, densities = np.empty((len(stops), ROW_WIDTH)), np.empty((len(stops), 3))
    for index, now in enumerate(stops.tolist()):
        engine.add(feed(parts[index]), now)
        rows[index], densities[index] = engine.estimate(now), engine.summary.densities
    engine.finish()

    rows[rows[:, LOCATED] != 1] = math.nan
    wanted = np.isin(stops, ticks) if len(ticks) else slice(None)
    return Pass(
        table_of_outcomes(outcomes),
        poses_of_rows(stops[wanted], 0, rows[wanted]),
        densities[wanted],
        {each.channel: findings(engine, each.channel) for each in measured_channels(fusion)},
    )


def as_if_read(readings: Table, made_with: Config, fusion: Fusion) -> Table:
    """The readings with the times and covariances that `fusion` would have given them."""
    readings, config = readings.copy(), fusion.config
    for source in fusion.sources:
        if old := made_with.sensors.get(source.name):
            own = np.isin(readings["channel"] - source.channel, range(len(source.channels)))
            readings["time"][own] += round(old.delay * 1e9) - round(source.settings.delay * 1e9)
    for each in measured_channels(fusion):
        own, sigma = readings["channel"] == each.channel, value_of(config, each.setting)
        for name in ("variance", "cov_xy", "cov_yx", "variance_y"):
            column = readings[name]
            if sigma is None:
                column[own] *= config.sensors[each.sensor].sigma_scale ** 2
            else:
                column[own & np.isfinite(column)] = (sigma / each.unit) ** 2 * ("cov" not in name)
    return readings
