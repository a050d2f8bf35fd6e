"""The estimator: readings in, in any order, and the estimate at any later time out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.estimator import history
from kalman_estimator.estimator.layout import Quantity, densities, initial_state, lay_out
from kalman_estimator.estimator.snapshots import restore, save
from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.output import ROW_WIDTH
from kalman_estimator.maths.records import NEVER, Reading

# What a reset leaves: the local pose must not jump, and counts are for the whole run.
LOCAL_POSE = ("local_x", "local_y", "local_yaw", "travel", "travel_time")
COUNTS = ("fused", "outliers", "recoveries", "slips")


class Engine:
    def __init__(
        self, config: Config, quantities: Sequence[Quantity], keeps_log: bool = False
    ) -> None:
        self.quantities = list(quantities)
        self.setup = lay_out(config, quantities)
        self.state = initial_state(config, quantities, self.setup)
        dropped = np.zeros((len(quantities), 2), dtype=np.int64)
        span = round(config.history * 1e9)
        self.history = history.History(span, [], [], [], dropped, keeps_log, [], [])
        self._start = save(self.state)

    def add(self, readings: Iterable[Reading]) -> None:
        for reading in readings:
            history.add(self.state, self.history, reading)
            if history.overfull(self.history):
                history.catch_up(self.setup, self.state, self.history, NEVER)

    def estimate(self, time: int) -> Array:
        """A row as laid out in `maths.output`."""
        row = np.empty(ROW_WIDTH)
        history.catch_up(self.setup, self.state, self.history, time)
        history.look_ahead(self.setup, self.state, time, row)
        return row

    def finish(self) -> None:
        """Runs every reading that is left, and empties the history."""
        history.catch_up(self.setup, self.state, self.history, -NEVER)
        history.settle(self.history, len(self.history.outcomes))

    def reset(self) -> None:
        """Starts again, as if nothing had been heard."""
        self.finish()
        kept: list[tuple[object, str]] = [(self.state.memory, name) for name in LOCAL_POSE]
        kept += [(learned, name) for learned in self.state.learned for name in COUNTS]
        values = [getattr(record, name) for record, name in kept]
        restore(self.state, self._start)
        for (record, name), value in zip(kept, values, strict=True):
            setattr(record, name, np.nan_to_num(value).item())

    def retune(self, config: Config) -> None:
        self.setup.densities[:] = densities(config)
