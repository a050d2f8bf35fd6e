"""Keeps what comes out of the engine during a replay, in bounded memory."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.history import Step
from kalman_estimator.estimator.log import settled_readings
from kalman_estimator.estimator.output import LOCATED
from kalman_estimator.estimator.state import Outcome, Status
from kalman_estimator.filters.arrays import Array, Mask
from kalman_estimator.notices import Notice
from kalman_estimator.offline.replay.spool import Sample, Spool
from kalman_estimator.offline.results.result import RAW, TRACE, ChannelResult, Look, Stretch
from kalman_estimator.offline.results.tables import (
    AXES,
    OUTCOME,
    READING,
    Table,
    table_of_outcomes,
    table_of_readings,
)
from kalman_estimator.offline.scoring.innovations import InnovationSums
from kalman_estimator.offline.scoring.trajectory import POSE, poses_of_rows
from kalman_estimator.sensors.channels.channel import INPUTS, Kind, Quantity, Reading

MOST_TRACED = 20_000  # readings of a channel, and as many outliers
MOST_LOOKS = 2000
MOST_NOTICES, MOST_ALIKE, MOST_TOLD_ALIKE = 2000, 100, 3
HANDFUL = 20_000  # readings and rows that are worth sorting at a time


class ChannelJournal:
    def __init__(self, sensor: str, quantity: Quantity) -> None:
        self.sensor, self.quantity = sensor, quantity
        self.positions = Spool(RAW) if quantity.kind == Kind.POSITION else None
        self._trace, self._outliers = Sample(TRACE, MOST_TRACED), Sample(TRACE, MOST_TRACED)
        self._sums = InnovationSums()

    def add(self, lap: int, readings: Table, outcomes: Table) -> None:
        variances = np.transpose([readings[f"variance{axis}"] for axis in AXES])
        measured = np.isfinite(variances)
        outcomes = by_axis(outcomes, measured)
        self._sums.add(readings, outcomes)
        claimed = variances[np.arange(len(readings)), measured.argmax(axis=1)]
        rows = gathered(TRACE, lap, outcomes, readings, claimed=claimed)
        refused = outcomes["status"] == Status.OUTLIER
        self._trace.add(rows[~refused])
        self._outliers.add(rows[refused])
        if self.positions:
            self.positions.add(gathered(RAW, lap, readings))

    def result(self) -> ChannelResult:
        samples = self._trace.rows, self._outliers.rows
        return ChannelResult(self.sensor, self.quantity, *samples, self._sums.statistics())


def by_axis(outcomes: Table, measured: Mask) -> Table:
    """An innovation leaves out the axes that its reading lacks. This gives each entry its own."""
    places, spread = np.cumsum(measured, axis=1) - 1, outcomes.copy()
    for name in ("innovation", "variance"):
        entries = np.transpose([outcomes[name + axis] for axis in AXES])
        entries = np.where(measured, np.take_along_axis(entries, places, axis=1), np.nan)
        for axis, column in zip(AXES, entries.T, strict=True):
            spread[name + axis] = column
    return spread


def gathered(dtype: np.dtype[Any], lap: int, *tables: Table, **columns: Table) -> Table:
    """Each field from the first of `tables` that has it."""
    for table in tables:
        columns = {name: table[name] for name in table.dtype.names or ()} | columns
    rows = np.empty(len(tables[0]), dtype)
    for name in dtype.names or ():
        rows[name] = lap if name == "lap" else columns[name]
    return rows


class Journal:
    def __init__(self, fusion: Fusion, keeps_log: bool) -> None:
        self.lap = 0
        self.estimate = Spool(POSE)
        self.channels = {
            number: ChannelJournal(source.name, channel.quantity)
            for source in fusion.sources
            for number, channel in enumerate(source.channels, source.channel)
            if channel.quantity.kind not in INPUTS
        }
        self._fusion, self._engine = fusion, fusion.engine
        self._engine.on_settled = self._add_steps
        self._times: list[int] = []
        self._rows: list[Array] = []
        self._settled: list[tuple[Reading, Outcome]] = []
        self._log = (Spool(READING), Spool(OUTCOME)) if keeps_log else None
        self._stretches: list[tuple[int, slice]] = []
        self._looks: list[Look] = []
        self._latest: Look | None = None
        self._look_count, self._look_stride = 0, 1

    def add_row(self, time: int, row: Array) -> None:
        if row[LOCATED]:
            self._times.append(time)
            self._rows.append(row)
        if len(self._rows) + len(self._settled) >= HANDFUL:
            self._sort()

    def _add_steps(self, since: int, steps: list[Step]) -> None:
        history = self._engine.history
        self._settled += settled_readings(history, since, steps, inputs=self._log is not None)
        if len(self._settled) >= HANDFUL:
            self._sort()

    def add_look(self, look: Look) -> None:
        if self._look_count % self._look_stride == 0:
            self._looks.append(look)
        if len(self._looks) > MOST_LOOKS:
            self._looks, self._look_stride = self._looks[::2], 2 * self._look_stride
        self._latest, self._look_count = look, self._look_count + 1

    def end_stretch(self) -> None:
        """Call it at each reset and at the end, once all readings so far have been added."""
        self._sort()
        start = self._stretches[-1][1].stop if self._stretches else 0
        if self._log and self._log[0].length > start:
            self._stretches.append((self.lap, slice(start, self._log[0].length)))

    def looks(self) -> list[Look]:
        if self._latest is None or self._looks[-1] is self._latest:
            return self._looks
        return [*self._looks, self._latest]

    def log(self) -> list[Stretch] | None:
        if self._log is None:
            return None
        readings, outcomes = (spool.table() for spool in self._log)
        return [Stretch(lap, readings[part], outcomes[part]) for lap, part in self._stretches]

    def _sort(self) -> None:
        if self._rows:
            self.estimate.add(poses_of_rows(np.array(self._times), self.lap, np.array(self._rows)))
        readings = table_of_readings(reading for reading, _ in self._settled)
        outcomes = table_of_outcomes(outcome for _, outcome in self._settled)
        order = np.lexsort((readings["channel"], readings["time"]))
        readings, outcomes = readings.take(order), outcomes.take(order)
        self._times, self._rows, self._settled = [], [], []
        if self._log:
            self._log[0].add(readings)
            self._log[1].add(outcomes)
        readings["time"] = self._fusion.steps.to_clock(readings["time"])
        for channel, journal in self.channels.items():
            own = np.flatnonzero(readings["channel"] == channel)
            journal.add(self.lap, readings.take(own), outcomes.take(own))


class NoticeBoard:
    """Keeps the first notices of each kind, and tells the very first as they come."""

    def __init__(self, tell: Callable[[Notice], None]) -> None:
        self.kept: list[Notice] = []
        self.left_out = 0
        self._tell = tell
        self._alike: Counter[str] = Counter()

    def add(self, notice: Notice) -> None:
        kind = re.sub(r"'.*'|(?<!\w)-?\d[\d.e+-]*", "", notice.text)
        if self._alike[kind] >= MOST_ALIKE or len(self.kept) >= MOST_NOTICES:
            self.left_out += 1
            return
        self._alike[kind] += 1
        self.kept.append(notice)
        if self._alike[kind] < MOST_TOLD_ALIKE:
            self._tell(notice)
        elif self._alike[kind] == MOST_TOLD_ALIKE:
            self._tell(notice._replace(text=f"{notice.text} (More like this go to metrics.json.)"))
