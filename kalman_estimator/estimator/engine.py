"""The estimator: readings in, in any order, and the estimate at any later time out.

All the work is done as readings come. Asking for an estimate changes nothing.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.estimator.history import History, Step
from kalman_estimator.estimator.local_error import LocalError
from kalman_estimator.estimator.output import YAW, read_out
from kalman_estimator.estimator.readout import PlanarReadout, SpatialReadout
from kalman_estimator.estimator.reckoning import LocalPose, reckon
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.start import initial_state
from kalman_estimator.estimator.state import State
from kalman_estimator.estimator.step import step
from kalman_estimator.estimator.summary import Summary, summarise
from kalman_estimator.filters.arrays import Array
from kalman_estimator.priors import Priors
from kalman_estimator.sensors.channels.channel import NEVER, Channel, Reading


class Engine:
    def __init__(self, config: Config, priors: Priors, channels: Sequence[Channel]) -> None:
        self.setup = Setup(config, priors, channels)
        self.quantities = [channel.quantity for channel in channels]
        self.dropped: Counter[tuple[int, str]] = Counter()  # by channel and reason
        self.earlier: Counter[tuple[int, str]] = Counter()  # the counts from before a reset
        self.on_settled: Callable[[int, list[Step]], None] = lambda since, steps: None
        self.overflowed = False
        self.saved: State | None = None  # what this run was restored from
        self._readout = (SpatialReadout if self.setup.inertial else PlanarReadout)(self.setup)
        self._blank = np.full(self._readout.width, math.nan)
        self._local_error = LocalError()
        self._now = NEVER
        self._begin(initial_state(self.setup))

    @property
    def state(self) -> State:
        return self.history.state

    def add(self, readings: Iterable[Reading], now: int) -> None:
        history, self._now = self.history, now
        for reading in readings:
            history.add(reading, self.dropped)
        if history.is_behind(now):
            self._catch_up(now)

    def estimate(self, time: int) -> Array:
        """A row as laid out in `output`. It is NaN if the numbers have overflowed."""
        if self.history.has_due_event(time):
            self._catch_up(time)
        row, setup, summary = self._blank.copy(), self.setup, self.summary
        if self.overflowed:
            return row
        self._readout.write(summary, time, row)
        if setup.textbook and summary.state.time < time:
            summary = summarise(setup, self._predicted(time), summary.mean[YAW])
            read_out(setup, summary, reckon(setup, summary, time), row)
        return row

    def local_pose(self, time: int) -> LocalPose:
        return self._readout.local_pose(self.summary, time)

    def local_covariance(self, time: int) -> Array:
        """Of the local pose's x, y and yaw."""
        error = self._local_error.at(self.local_pose(time), self.setup, self.summary)
        return error.covariance(self.setup.model.dimensions)

    def spatial_local_covariance(self, time: int) -> Array:
        """Of the whole local pose of an inertial model."""
        error = self._local_error.at(self.local_pose(time), self.setup, self.summary)
        return error.spatial_covariance(self.summary)

    def finish(self) -> None:
        """Runs every reading that is left, and empties the history."""
        if self.history.newest != NEVER:
            self._catch_up(self._now, finish=True)

    def reset(self, counts: Counter[tuple[int, str]]) -> None:
        """Starts again, as if nothing had been heard. The local pose must not jump."""
        if not self.overflowed:
            self._readout.hold(self.summary, self._now)
        self.earlier = counts
        self.setup.clear()
        self._begin(initial_state(self.setup))

    def restore(self, saved: State) -> None:
        """Starts from a state file's state, in place of the priors."""
        self._readout.hold(self.summary, self._now)
        self._begin(saved)
        self.saved = saved

    def _begin(self, state: State) -> None:
        self.overflowed = False
        self.saved = None
        self.history = History(self.setup, state, lambda *given: self.on_settled(*given))
        self.summary: Summary = summarise(self.setup, state)
        self._readout.resume(self.summary, self._now)

    def _catch_up(self, now: int, finish: bool = False) -> None:
        if self.overflowed:
            return
        setup, local = self.setup, self._readout.hold(self.summary, now)
        self._local_error = self._local_error.at(local, setup, self.summary)
        try:
            with np.errstate(divide="raise", over="raise", invalid="raise", under="ignore"):
                self.history.finish() if finish else self.history.catch_up(now)
                goes_on = self.state.located_at == self.summary.state.located_at
                last_yaw = self.summary.mean[YAW] if goes_on else None
                self.summary = summarise(setup, self.state, last_yaw)
        except (ArithmeticError, ValueError):  # `math` and LAPACK raise the latter
            self.overflowed = True
        else:
            self._readout.resume(self.summary, now)

    def _predicted(self, time: int) -> State:
        state = self.state
        while state.time < time:
            state, _ = step(self.setup, state, min(self.history.next_stop(state), time), None)
        return state
