"""Smooths a replay: each row of the estimate again, given the whole bag.

Every row is a node of the smoother, so nothing is interpolated. To bound memory, a first pass
keeps only the state at the start of each piece; the pieces are then smoothed from last to first.
"""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.layout import initial_state, lay_out, working_room
from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.models import TRACK
from kalman_estimator.maths.output import LOCATED, ROW_WIDTH
from kalman_estimator.maths.positions import YOUNG
from kalman_estimator.maths.records import (
    DISTANCE,
    FUSED,
    NEVER,
    POSITION,
    RECOVERED,
    Reading,
    State,
    X,
    Y,
    seconds,
)
from kalman_estimator.offline import compiler, loops
from kalman_estimator.offline.packing import Packed
from kalman_estimator.offline.progress import progress_bar
from kalman_estimator.offline.result import Result, Stretch
from kalman_estimator.offline.smoothing_loops import run_nodes
from kalman_estimator.offline.spool import Spool
from kalman_estimator.offline.tables import Table
from kalman_estimator.offline.trajectory import POSE, poses_of_rows

PIECE_BYTES, PIECE_READINGS = 64_000_000, 100_000  # the most that one piece holds
COMPILE_FROM, LOAD_FROM = 150_000, 20_000  # steps that repay compiling, and loading from the cache
STEPS_PER_ROW = 3  # a row costs as much as this many readings
WARM_UP = 30_000_000_000  # ns from which the noise at the start is learned
PROBATION = 120_000_000_000  # ns until which a start that was made again has to hold
VAGUE = 1e9  # m², of the position before the first is heard
# What the warm-up hands on, of records.Learned.
NOISE = ("white", "samples", "swell", "evidence", "extra_wander", "most_wander", "quality")


class Piece(NamedTuple):
    first_node: int
    times: Table  # ns, of its nodes
    readings: Table


def smooth(
    result: Result, warn: Callable[[str], None], quiet: bool = True, compiled: bool | None = None
) -> Table:
    """Poses at the times of `result.estimate`, from a replay that kept its log.

    By default it compiles if that saves time.
    """
    assert result.log is not None
    compiled = compiler.available() and (worth_compiling(result) if compiled is None else compiled)
    spool = Spool(POSE)
    for start in range(0, len(result.estimate), PIECE_READINGS):
        spool.add(result.estimate[start : start + PIECE_READINGS])
    poses = spool.table()
    left = len(poses)
    bar = nullcontext() if quiet else progress_bar(left, "rows smoothed")
    with bar as progress, np.errstate(all="ignore"):
        for stretch, own in with_poses(result.log, poses):
            for count in Smoother(result, stretch, compiled).improve(own):
                left -= count
                if progress is not None:
                    progress.update(count)
    if left:
        warn(
            f"{left} rows next to a reset of the filter cannot be smoothed, and stay as they were."
        )
    return poses


def worth_compiling(result: Result) -> bool:
    steps = sum(len(stretch.readings) for stretch in result.log or ())
    steps += STEPS_PER_ROW * len(result.estimate)
    return steps >= COMPILE_FROM or (steps >= LOAD_FROM and compiler.is_cached(run_nodes))


def with_poses(log: list[Stretch], poses: Table) -> Iterator[tuple[Stretch, Table]]:
    """Each stretch that has poses, with a view of them."""
    for stretch, following in zip(log, [*log[1:], None], strict=False):
        first, end = np.searchsorted(poses["lap"], [stretch.lap, stretch.lap + 1])
        if following and following.lap == stretch.lap:
            end = first + np.searchsorted(poses["time"][first:end], following.readings["time"][0])
        if end > first:
            yield stretch, poses[first:end]
        poses = poses[end:]


class Smoother:
    """For the readings from one reset of the filter to the next."""

    def __init__(self, result: Result, stretch: Stretch, compiled: bool) -> None:
        self.readings, self.compiled, self.quantities = (
            stretch.readings,
            compiled,
            result.quantities,
        )
        self.placing = [
            channel
            for channel, quantity in enumerate(result.quantities)
            if quantity.kind in (POSITION, DISTANCE)
        ]
        self.config = result.config
        places = np.isin(self.readings["channel"], self.placing)
        self.first_place = int(self.readings["time"][places.argmax()])
        self.true_start = end_of_false_start(stretch, places, self.first_place)
        if self.true_start != NEVER:
            self.config = dataclasses.replace(self.config, initial_pose=None)
        self.setup = lay_out(self.config, self.quantities)

    def improve(self, poses: Table) -> Iterator[int]:
        """Replaces the filter's poses with smoothed ones, and yields how many, piece by piece."""
        # One more node takes in the readings after the last pose.
        last = max(poses["time"][-1], self.readings["time"][-1])
        pieces = self._pieces(np.append(poses["time"], last))
        starts = [self._first_state()]
        for piece in pieces[:-1]:
            starts.append(self._filtered(starts[-1], piece))

        size = len(self.setup.prior)
        x, P = np.full(size, math.nan), np.full((size, size), math.nan)
        located = False
        for piece in reversed(pieces):
            rows = np.empty((len(piece.times), ROW_WIDTH))
            self._run(doubled(starts.pop()), piece, rows, x, P)
            located = located or bool((rows[:, LOCATED] > 0).any())
            own = poses[piece.first_node : piece.first_node + len(rows)]
            rows = rows[: len(own)]
            usable = np.isfinite(rows).all(axis=1) & located
            own[usable] = poses_of_rows(own["time"], poses["lap"][0], rows)[usable]
            yield int(usable.sum())

    def _pieces(self, times: Table) -> list[Piece]:
        counts = np.searchsorted(self.readings["time"], times, side="right")
        node_bytes = 8 * (2 * len(self.setup.prior)) ** 2 + 1000 * len(self.quantities)
        load = np.arange(len(times)) * node_bytes / PIECE_BYTES + counts / PIECE_READINGS
        edges = [0, *(np.flatnonzero(np.diff(np.floor(load))) + 1), len(times)]
        counts = np.append(0, counts)
        return [
            Piece(first, times[first:end], self.readings[counts[first] : counts[end]])
            for first, end in pairwise(edges)
        ]

    def _first_state(self) -> State:
        """The filter's, but knowing the noise that it took its first seconds to learn.

        Else it would start too sure of a poor sensor, and hindsight cannot undo a certainty.
        """
        state = initial_state(self.config, self.quantities, self.setup)
        if not state.memory.located:
            state.P[X, X] = VAGUE
            state.P[Y, Y] = 0.0 if self.setup.model == TRACK else VAGUE
        times, end = self.readings["time"], self.first_place + WARM_UP
        warm_up = Piece(0, np.array([end]), self.readings[: np.searchsorted(times, end)])
        warm = self._filtered(state, warm_up)
        if np.isfinite(warm.P).all():
            for fresh, learned in zip(state.learned, warm.learned, strict=True):
                vars(fresh).update({name: getattr(learned, name) for name in NOISE})
        return state

    def _filtered(self, start: State, piece: Piece) -> State:
        state = copy.deepcopy(start)
        self._run(state, piece, np.empty((0, ROW_WIDTH)), np.empty(0), np.empty((0, 0)))
        return state

    def _run(self, state: State, piece: Piece, rows: Array, x: Array, P: Array) -> None:
        setup, readings = self.setup, piece.readings
        misleading = (readings["time"] < self.true_start) & np.isin(
            readings["channel"], self.placing
        )
        readings = readings[~misleading]
        counts = np.searchsorted(readings["time"], piece.times, side="right")
        nodes = np.column_stack([piece.times, counts])
        if self.compiled:
            compiler.register(loops)
            packed = Packed(setup, state)
            compiler.compiled(run_nodes)(packed.setup, packed.state, readings, nodes, rows, x, P)
            packed.unpack(state)
        else:
            listed = [*map(Reading._make, readings.tolist())]
            run_nodes(setup, state, listed, nodes.tolist(), rows, x, P)


def end_of_false_start(stretch: Stretch, places: Table, first: int) -> int:
    """The time before which positions led to a start that the filter soon gave up, or NEVER."""
    times = stretch.readings["time"]
    early = slice(np.searchsorted(times, first + PROBATION))
    channels, verdicts = stretch.readings["channel"][early], stretch.outcomes["verdict"][early]
    recoveries = np.flatnonzero((verdicts == RECOVERED) & places[early])
    # If it gives up the new start too, the first may have been the right one.
    if not len(recoveries) or seconds(times[recoveries[-1]] - first) > YOUNG:
        return NEVER
    last = recoveries[-1]
    # What that sensor had said since it was last believed was right all along.
    believed = (channels[:last] == channels[last]) & np.isin(verdicts[:last], (FUSED, RECOVERED))
    return int(times[:last][believed].max(initial=first - 1)) + 1


def doubled(state: State) -> State:
    """With as many states again, which nothing moves, measures or restarts."""
    size = len(state.x)
    x, P, decay, spread = (
        np.pad(each, (0, size)) for each in (state.x, state.P, state.decay, state.spread)
    )
    return state._replace(x=x, P=P, decay=decay, spread=spread, **working_room(2 * size))
