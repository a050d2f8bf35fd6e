"""Measures and compares signals that are sampled at uneven times, with gaps and outliers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kalman_estimator.offline.results.tables import Table

LONGEST_GAP = 2.5  # s that may be bridged
FEWEST = 20  # samples that make a statistic
SIGMA_PER_MEDIAN = 1.4826  # of the size of Gaussian noise
SAME_NOISE = 0.2  # two signals that differ by less than this share of their noise are one
STENCIL = 5  # samples: one more than a cubic needs


class Signal(NamedTuple):
    t: Table  # s, in order
    values: Table

    def at(self, times: Table) -> Table:
        """Interpolated; NaN in a gap and beyond the ends."""
        if len(self.t) < 2:
            return np.full(len(times), math.nan)
        after = np.clip(np.searchsorted(self.t, times), 1, len(self.t) - 1)
        values = np.interp(times, self.t, self.values, math.nan, math.nan)
        return np.where(self.t[after] - self.t[after - 1] > LONGEST_GAP, math.nan, values)

    def integral(self) -> Signal:
        steps = np.minimum(np.diff(self.t), LONGEST_GAP) * (self.values[1:] + self.values[:-1]) / 2
        return Signal(self.t, np.concatenate([[0.0], np.cumsum(steps)])[: len(self.t)])

    def slope(self, times: Table, span: float = 1.0) -> Table:
        return np.asarray((self.at(times + span / 2) - self.at(times - span / 2)) / span)

    def mean(self, times: Table, span: float = 1.0) -> Table:
        return self.integral().slope(times, span)

    def shifted(self, seconds: float) -> Signal:
        return Signal(self.t + seconds, self.values)

    def negated(self) -> Signal:
        return Signal(self.t, -self.values)

    def ticks(self, step: float = 0.5) -> Table:
        """Evenly spaced times, wherever there are samples."""
        return np.asarray(np.unique(np.round(self.t / step)) * step)

    def noise(self) -> float:
        """σ of the white part: by how much a sample misses the cubic through its neighbours.

        Exact repeats, as of a parked robot's zeros, are no evidence of low noise.
        """
        t, first = np.unique(self.t, return_index=True)
        if len(t) < FEWEST:
            return 0.0
        times, values = (sliding_window_view(each, STENCIL) for each in (t, self.values[first]))
        apart = times[:, :, None] - times[:, None, :] + np.eye(STENCIL)
        weights = 1 / apart.prod(axis=2)  # of the divided difference
        misses = ((values - values[:, :1]) * weights).sum(axis=1) / np.linalg.norm(weights, axis=1)
        misses = np.abs(misses[misses != 0])
        per_axis = 1 / math.sqrt(2 * math.log(2)) if np.iscomplexobj(values) else SIGMA_PER_MEDIAN
        return per_axis * float(np.median(misses)) if len(misses) >= FEWEST else 0.0


def shared(*columns: Table) -> list[Table]:
    """The columns, where all are finite."""
    keep = np.logical_and.reduce([np.isfinite(column) for column in columns])
    return [column[keep] for column in columns]


def rms(values: Table) -> float:
    (finite,) = shared(values)
    return math.sqrt(np.mean(np.abs(finite) ** 2)) if len(finite) else 0.0


def correlation(first: Table, second: Table) -> complex:
    """0 without enough data. For points in the plane, its angle turns `first` onto `second`."""
    first, second = shared(first, second)
    if len(first) < FEWEST:
        return 0.0
    first, second = first - first.mean(), second - second.mean()
    size = rms(first) * rms(second)
    return complex(np.mean(first.conj() * second) / size) if size > 1e-12 else 0.0


def fit_line(x: Table, y: Table) -> tuple[complex, complex, float]:
    """Slope, intercept and usual miss of y against x, without the worst of the points."""
    keep = np.ones(len(x), dtype=bool)
    for _ in range(4):
        terms = np.column_stack([x[keep], np.ones(keep.sum())])
        slope, intercept = np.linalg.lstsq(terms, y[keep], rcond=None)[0]
        misses = np.abs(y - slope * x - intercept)
        keep = misses <= 3 * np.median(misses)
    return slope, intercept, float(np.median(misses))


def _resamplings(dense: Signal, times: Table) -> list[Table]:
    """What a node that republishes `dense` at these times might send."""
    last = len(dense.t) - 1
    latest = np.searchsorted(dense.t, times + 1e-6) - 1
    inside = np.where((latest >= 0) & (latest < last), 1.0, math.nan)
    held = [dense.values[np.clip(latest + step, 0, last)] * inside for step in (-1, 0, 1)]
    sums, latest = np.cumsum(dense.values), np.clip(latest, 0, last)
    means = np.diff(sums[latest], prepend=0) / np.maximum(np.diff(latest, prepend=0), 1)
    return [*held, means * inside]


def _roughness(first: Signal, second: Signal) -> list[list[Table]]:
    """Pairs of second differences, in which noise outweighs motion, where the first is not 0."""
    sparse, dense = sorted((first, second), key=lambda signal: len(signal.t))
    own = np.diff(sparse.values, 2)
    own = np.where(own == 0, math.nan, own)
    pairs = [shared(own, np.diff(other, 2)) for other in _resamplings(dense, sparse.t)]
    return [pair for pair in pairs if len(pair[0]) >= FEWEST]


def same_samples(first: Signal, second: Signal) -> bool:
    """Whether they carry the same noise, up to a sign and a bias. Two sensors never do."""
    return any(
        np.median(np.abs(one - sign * other)) < SAME_NOISE * np.median(np.abs(one))
        for one, other in _roughness(first, second)
        for sign in (1, -1)
    )


def shares_noise(first: Signal, second: Signal) -> bool:
    """Whether one is the other, perhaps smoothed. Signs alone, so that jolts do not count."""
    return any(
        abs(np.mean(np.sign(one * other))) > 0.2 + 3 / math.sqrt(len(one))
        for one, other in _roughness(first, second)
    )
