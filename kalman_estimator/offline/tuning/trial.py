"""Runs a recording under trial settings, and gives what the filter failed to foresee."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.estimator.engine import Engine
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.history import look_ahead
from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.output import LOCATED, ROW_WIDTH
from kalman_estimator.maths.records import POSITION, WAITING, Reading
from kalman_estimator.offline import compiler
from kalman_estimator.offline.loops import run_in_order
from kalman_estimator.offline.packing import Packed
from kalman_estimator.offline.tables import OUTCOME, Table, to_table
from kalman_estimator.offline.trajectory import poses_of_rows
from kalman_estimator.offline.tuning.recording import Recording, Run, measured_channels
from kalman_estimator.offline.tuning.settings import value_of

TRUTH = -1  # in place of a channel
NONE = np.empty(0)
BLOCKS = 12  # parts of a span, whose disagreement shows how far its evidence can be trusted


class Trial(NamedTuple):
    recording: Recording
    config: Config
    checks: bool  # on the span that is kept from the fit
    compiled: bool
    against_truth: bool


class Surprises(NamedTuple):
    """Scalar errors of prediction. Every trial on a span gives the same ones, in the same order."""

    error: Array  # NaN where the filter predicted nothing
    variance: Array
    lost: Table  # whether that is because it had no position
    channel: Table
    block: Table
    distances: Array  # from the truth, one for each of its poses


def run_trial(trial: Trial) -> Surprises:
    parts = [part for run in trial.recording.runs() for part in surprises_in(trial, run)]
    return Surprises(*map(np.concatenate, zip(*parts, strict=True)))


def surprises_in(trial: Trial, run: Run) -> Iterator[Surprises]:
    config, size = trial.config, len(run.readings)
    first, last = (run.split, size) if trial.checks else (0, run.split)
    if first == last:
        return
    # Starting afresh shows what settings cost until online learning has made up for them.
    # The truth's frame, though, may be known only from the start.
    start = 0 if trial.against_truth else first
    fusion = Fusion(replace(config, initial_pose=None) if start else config)
    quantities = fusion.engine.quantities
    if not trial.checks:  # a delay that is learned online would hide the one to be fitted
        quantities = [each._replace(delay=0.0) for each in quantities]
    times = run.readings["time"]
    truth = run.truth[(run.truth["time"] >= times[first]) & (run.truth["time"] < times[last - 1])]

    readings, order = as_if_read(run.readings[start:last], trial.recording.config, fusion)
    engine = Engine(fusion.config, quantities)
    with np.errstate(all="ignore"):
        in_order, rows = run_filter(engine, readings, truth["time"], trial.compiled)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))

    scored = first + np.flatnonzero(run.scored[first:last])
    channel, block = run.readings["channel"][scored], (scored - first) * BLOCKS // (last - first)
    found = in_order.take(place[scored - start])
    lost = found["verdict"] == WAITING
    yield Surprises(found["innovation"], found["variance"], lost, channel, block, NONE)
    two = np.array([each.kind == POSITION and each.lanes > 1 for each in quantities])[channel]
    found = found[two]
    labels = lost[two], channel[two], block[two]
    yield Surprises(found["innovation_y"], found["variance_y"], *labels, NONE)

    block = (np.searchsorted(times, truth["time"]) - first) * BLOCKS // (last - first)
    yield from errors_against(truth, rows, block, config.model == "planar")


def as_if_read(readings: Table, made_with: Config, fusion: Fusion) -> tuple[Table, Table]:
    """The readings as `fusion` would have made and sorted them, and where each came from."""
    count = len(fusion.engine.quantities)
    factor, fixed, shift = np.ones(count), np.zeros(count), np.zeros(count, np.int64)
    for source in fusion.sources:
        if old := made_with.sensors.get(source.name):
            own = slice(source.channel, source.channel + len(source.quantities()))
            shift[own] = round(old.delay * 1e9) - round(source.settings.delay * 1e9)
    for each in measured_channels(fusion):
        sigma = value_of(fusion.config, each.setting)
        if sigma is None:
            factor[each.channel] = fusion.config.sensors[each.sensor].sigma_scale ** 2
        else:
            fixed[each.channel] = (sigma / each.unit) ** 2

    times, channel = readings["time"] + shift[readings["channel"]], readings["channel"]
    order = np.lexsort((channel, times))
    readings, channel = readings.take(order), channel[order]
    readings["time"] = times[order]
    factor, fixed = factor[channel], fixed[channel]
    for name in ("variance", "variance_y"):
        claimed = readings[name]
        readings[name] = np.where((fixed > 0) & np.isfinite(claimed), fixed, claimed * factor)
    return readings, order


def run_filter(
    engine: Engine, readings: Table, ticks: Table, compiled: bool
) -> tuple[Table, Array]:
    """Each reading's outcome, and a row of `maths.output` for each tick."""
    holder: Any = Packed(engine.setup, engine.state) if compiled else engine
    prepare: Callable[[Any], Any] = compiler.compiled if compiled else lambda function: function
    queue: Any = readings if compiled else list(map(Reading._make, readings.tolist()))
    outcomes: Any = (
        np.empty(len(queue), OUTCOME) if compiled else [SimpleNamespace() for _ in queue]
    )
    rows, done = np.empty((len(ticks), ROW_WIDTH)), 0
    ends = np.searchsorted(readings["time"], ticks, side="right").tolist()
    for tick, end in enumerate([*ends, len(queue)]):
        prepare(run_in_order)(holder.setup, holder.state, queue[done:end], outcomes[done:end])
        if tick < len(ticks):
            prepare(look_ahead)(holder.setup, holder.state, int(ticks[tick]), rows[tick])
        done = end
    if not compiled:
        outcomes = to_table([tuple(vars(each).values()) for each in outcomes], OUTCOME)
    return outcomes, rows


def errors_against(truth: Table, rows: Array, block: Table, planar: bool) -> Iterator[Surprises]:
    """The error in x, then that in y given x, which are independent."""
    poses, lost = poses_of_rows(truth["time"], 0, rows), rows[:, LOCATED] == 0
    x, y = (np.where(lost, np.nan, truth[axis] - poses[axis]) for axis in "xy")
    labels = lost, np.full(len(truth), TRUTH), block
    yield Surprises(x, poses["var_x"], *labels, np.hypot(x, y if planar else 0.0)[~lost])
    if planar:
        slope = poses["cov_xy"] / np.maximum(poses["var_x"], 1e-300)
        yield Surprises(y - slope * x, poses["var_y"] - slope * poses["cov_xy"], *labels, NONE)
