"""The engine for recorded data: it queues readings and ticks, and runs them a batch at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.config import Config
from kalman_estimator.estimator.engine import Engine
from kalman_estimator.estimator.layout import Quantity
from kalman_estimator.maths.kalman import Array
from kalman_estimator.maths.output import ROW_WIDTH
from kalman_estimator.offline.tables import OUTCOME, READING, Table, to_table


class Batch(NamedTuple):
    times: Table  # ns, of the ticks
    rows: Array  # one for each tick, as laid out in maths.output
    readings: Table  # those that no late message can change any more, in order of time
    outcomes: Table  # one for each of those


class BatchEngine(Engine):
    """Gives the same numbers as `Engine`. Its `state` is up to date only after `flush`."""

    def __init__(self, config: Config, quantities: Sequence[Quantity], compiled: bool) -> None:
        super().__init__(config, quantities, keeps_log=True)
        self.compiled = compiled
        self._times: list[int] = []
        self._rows: list[Array] = []

    def request(self, time: int) -> None:
        """Asks for the estimate at `time`, from the readings added so far."""
        self._times.append(time)
        self._rows.append(self.estimate(time))

    def flush(self) -> Batch:
        """Runs the queue, and hands over all that has come of it since the last flush."""
        history = self.history
        batch = Batch(
            np.array(self._times, dtype=np.int64),
            np.array(self._rows).reshape(-1, ROW_WIDTH),
            to_table(history.settled_readings, READING),
            to_table(history.settled_outcomes, OUTCOME),
        )
        for done in (self._times, self._rows, history.settled_readings, history.settled_outcomes):
            done.clear()
        return batch
