"""The engine for recorded data: it queues readings and ticks, and runs them a batch at a time."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.estimator.engine import Engine
from kalman_estimator.estimator.layout import Quantity
from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.output import ROW_WIDTH
from kalman_estimator.maths.records import Reading
from kalman_estimator.offline import compiler
from kalman_estimator.offline.loops import empty_history, run_queue, take_log
from kalman_estimator.offline.packing import Packed
from kalman_estimator.offline.tables import OUTCOME, READING, Table, joined, to_table


class Batch(NamedTuple):
    times: Table  # ns, of the ticks
    rows: Array  # one for each tick, as laid out in maths.output
    readings: Table  # those that no late message can change any more, in order of time
    outcomes: Table  # one for each of those


class BatchEngine(Engine):
    """Gives the same numbers as `Engine`. Its `state` is only for reading, after `flush`."""

    def __init__(self, config: Config, quantities: Sequence[Quantity], compiled: bool) -> None:
        super().__init__(config, quantities, keeps_log=True)
        self.compiled = compiled and compiler.available()
        self._queue: list[Reading] = []
        self._ticks = array("q")  # in pairs, as `run_queue` takes them
        self._done: list[Batch] = []
        if self.compiled:
            span, dropped = self.history.span, self.history.dropped
            examples = np.empty(0), Reading(0, 0, 0.0, 0.0)
            self.history = compiler.compiled(empty_history)(span, dropped, *examples)
            self._packed = Packed(self.setup, self.state)
            self._run_queue = compiler.Monomorphic(run_queue)
            self._take_log = compiler.Monomorphic(take_log)

    def add(self, readings: Iterable[Reading]) -> None:
        self._queue += readings

    def reset(self) -> None:
        super().reset()
        if self.compiled:
            self._packed = Packed(self.setup, self.state)

    def request(self, time: int) -> None:
        """Asks for the estimate at `time`, from the readings added so far."""
        self._ticks.extend((len(self._queue), time))

    def finish(self) -> None:
        self._run(finish=True)

    def flush(self) -> Batch:
        """Runs the queue, and hands over all that has come of it since the last flush."""
        self._run(finish=False)
        done, self._done = self._done, []
        return done[0] if len(done) == 1 else Batch(*map(joined, zip(*done, strict=True)))

    def _run(self, finish: bool) -> None:
        ticks = np.array(self._ticks, dtype=np.int64).reshape(-1, 2)
        rows = np.empty((len(ticks), ROW_WIDTH))
        log = (self._run_compiled if self.compiled else self._run_plain)(ticks, rows, finish)
        self._done.append(Batch(ticks[:, 1].copy(), rows, *log))
        self._queue.clear()
        del self._ticks[:]

    def _run_plain(self, ticks: Table, rows: Array, finish: bool) -> list[Table]:
        history = self.history
        run_queue(self.setup, self.state, history, self._queue, ticks.tolist(), rows, finish)
        log = [
            to_table(history.settled_readings, READING),
            to_table(history.settled_outcomes, OUTCOME),
        ]
        history.settled_readings.clear()
        history.settled_outcomes.clear()
        return log

    def _run_compiled(self, ticks: Table, rows: Array, finish: bool) -> list[Table]:
        packed, queue = self._packed, to_table(self._queue, READING)
        settled = self._run_queue(
            packed.setup, packed.state, self.history, queue, ticks, rows, finish
        )
        packed.unpack(self.state)
        log = [np.empty(settled, READING), np.empty(settled, OUTCOME)]
        self._take_log(self.history, *log)
        return log
