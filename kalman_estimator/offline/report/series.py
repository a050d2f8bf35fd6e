"""Lays a replay's tables on one time axis, and thins them to what a page can draw."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.notices import Notice
from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.results.tables import Table

SHORTEST_GAP = 2.5  # s without a point, and five periods, after which a line is broken
MOST_GAPS = 200  # the longest are shown
DIGITS = 6  # of a series' usual spread


class TimeAxis:
    """Seconds from the start. Where the clock went back, the laps follow one another."""

    def __init__(self, result: Result) -> None:
        self._starts = np.array(result.lap_starts, dtype=np.int64)
        self._ends = self._starts.copy()
        np.maximum.at(self._ends, [k.lap for k in result.looks], [k.time for k in result.looks])
        np.maximum.at(self._ends, *last_of_laps(result.estimate))
        lengths = (self._ends - self._starts) / 1e9
        self._before = np.cumsum(lengths) - lengths
        self.length = float(lengths.sum())
        self.start = result.lap_starts[0] / 1e9

    def of(self, rows: Table) -> Array:
        return self.at(rows["time"], rows["lap"])

    def at(self, time: Table | Sequence[int], lap: Table | Sequence[int]) -> Array:
        return np.asarray((np.asarray(time) - self._starts[lap]) / 1e9 + self._before[lap])

    def of_notices(self, notices: Sequence[Notice]) -> Iterator[float]:
        """A notice does not know its lap, but they come in order."""
        lap = previous = 0
        for time, _, _ in notices:
            if time < previous - 1e9 or time > self._ends[lap] + 1e9:
                lap = min(lap + 1, len(self._starts) - 1)
            previous = time
            yield max(float(self.at([time], [lap])[0]), 0.0)


def last_of_laps(rows: Table) -> tuple[Table, Table]:
    last = rows[np.flatnonzero(np.diff(rows["lap"], append=-1))]
    return last["lap"], last["time"]


def extremes(columns: Sequence[Array], most: int) -> Table:
    """About `most` indices in order: both ends, and each column's low and high in each stretch."""
    count = len(columns[0])
    if count <= most:
        return np.arange(count)
    width = math.ceil(2 * len(columns) * count / most)
    kept = [np.array([0, count - 1])]
    for column in columns:
        stretches = np.pad(column, (0, -count % width), "edge").reshape(-1, width)
        starts, unknown = np.arange(len(stretches)) * width, np.isnan(stretches)
        kept.append(starts + np.where(unknown, np.inf, stretches).argmin(axis=1))
        kept.append(starts + np.where(unknown, -np.inf, stretches).argmax(axis=1))
    return np.unique(np.minimum(np.concatenate(kept), count - 1))


def evenly(count: int, most: int) -> slice:
    return slice(None, None, max(math.ceil(count / most), 1))


def thinned(t: Array, columns: Sequence[Array], most: int) -> list[Array]:
    """`t` and the columns at their extremes, with NaN wherever a line should be broken."""
    steps = np.abs(np.diff(t))
    usual = float(np.median(steps[evenly(len(steps), 1000)])) if len(steps) else 0.0
    gaps = np.flatnonzero(steps > max(SHORTEST_GAP, 5 * usual))
    gaps = np.sort(gaps[np.argsort(steps[gaps])[-MOST_GAPS:]])
    kept = np.unique(np.concatenate([extremes(columns, most), gaps, gaps + 1]))
    breaks = np.searchsorted(kept, gaps + 1)
    return [np.insert(each[kept].astype(float), breaks, np.nan) for each in (t, *columns)]


def numbers(values: Array) -> list[float | None]:
    """For JSON: short, and None where there is no number."""
    known = np.isfinite(values) & (np.abs(values) < 1e30)
    if not known.any():
        return [None] * len(values)
    low, high = np.percentile(values[known], [10, 90])
    spread = (high - low) or abs(high) or 1.0
    decimals = int(np.clip(DIGITS - math.ceil(math.log10(spread)), 3, 12))
    rounded = np.round(np.where(known, values, 0.0), decimals).astype(object)
    rounded[~known] = None
    return list(rounded)


def usual_range(values: Sequence[Array], share: float = 1.0) -> list[float] | None:
    """Holds that share of each of `values`, with a margin. None if they have no extent."""
    known = [each[np.isfinite(each)] for each in values]
    ends = [np.quantile(each, [(1 - share) / 2, (1 + share) / 2]) for each in known if len(each)]
    if not ends or not (margin := 0.08 * float(np.ptp(ends))):
        return None
    return [float(np.min(ends)) - margin, float(np.max(ends)) + margin]
