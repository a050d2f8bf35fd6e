"""Follows a sensor's clock that runs at the wrong rate.

The least lag of each second is the latency plus the clock's error. Where it moves steadily, the
clock is taken to drift, and a line along the lower envelope of the lags gives the correction.
"""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.typing import NDArray

WINDOW = 1_000_000_000  # ns
PARTS = 8  # of a span, whose least lags must all lie along one slope
STRIDES = [2**power for power in range(9)]  # windows in a part
NOTICEABLE = 80_000_000  # ns of drift; the filter learns a smaller error as a delay
STEEPEST = 0.05  # beyond it, messages are piling up in a queue


class Skew:
    def __init__(self) -> None:
        self.rate = 0.0  # ns that the clock loses in each ns
        self._floors: deque[tuple[int, int]] = deque(maxlen=PARTS * STRIDES[-1])  # arrival, lag
        self._window_end = 0
        self._latency = 0.0  # the least lag before the drift
        self._at, self._error = 0, 0.0  # a point on the line

    def correction(self, arrival: int) -> int:
        """What to add to the stamp of a message that arrives now."""
        return round(self._error + self.rate * (arrival - self._at)) if self.rate else 0

    def doubt(self, lag: int) -> None:
        """Takes any uncorrected lag. The clock may have been set right, or it was the latency."""
        if self.rate and abs(lag - self._latency) < abs(self._error) / 2:
            self.rate, self._window_end = 0.0, 0
            self._floors.clear()

    def add(self, arrival: int, lag: int) -> None:
        """Takes the uncorrected lag of a stamp that is not in doubt."""
        floors = self._floors
        if arrival >= self._window_end:
            if len(floors) >= PARTS:
                self._fit()
            floors.append((arrival, lag))
            self._window_end = arrival + WINDOW
        elif lag < floors[-1][1]:
            floors[-1] = arrival, lag

    def _lag_before_drift(self, rate: float) -> float:
        """The earliest of the least lags that lie along this slope, up to the latest."""
        times, lags = (np.array(self._floors) - (self._floors[-1][0], 0)).T
        errors = lags - rate * times
        errors -= errors[-PARTS:].min()
        along = np.flatnonzero(np.abs(errors) < NOTICEABLE / 4 + np.abs(rate * times) / 10)
        return float(lags[along[0]])

    def _fit(self) -> None:
        now, lag = self._floors[-1]
        # A long span changes slowly, so it is looked at as seldom as it has parts.
        tick = now // WINDOW
        strides = [s for s in STRIDES if PARTS * s <= len(self._floors) and tick % s == 0]
        recent = list(self._floors)[-PARTS * strides[-1] :]
        if not self.rate and max(abs(each - lag) for _, each in recent) < NOTICEABLE / 2:
            return
        times, lags = (np.array(recent) - (now, 0)).T
        for stride in strides:
            if rate := steady_slope(times[-PARTS * stride :], lags[-PARTS * stride :]):
                if not self.rate:
                    self._latency = self._lag_before_drift(rate)
                self.rate = rate
                break
        if self.rate:
            envelope = (lags - self.rate * times)[-PARTS:].min()
            self._at, self._error = now, float(envelope) - self._latency


def steady_slope(times: NDArray[np.int64], lags: NDArray[np.int64]) -> float:
    """The rate of a noticeable and even drift, or else 0."""
    least = lags.reshape(PARTS, -1).argmin(axis=1) + np.arange(0, len(lags), len(lags) // PARTS)
    times, lags = times[least], lags[least]
    rate = float(lags[-1] - lags[0]) / float(times[-1] - times[0])
    is_even = (np.abs(np.diff(lags) / np.diff(times) - rate) < abs(rate) / 2).all()
    drifts = is_even and abs(lags[-1] - lags[0]) > NOTICEABLE and abs(rate) < STEEPEST
    return rate if drifts else 0.0
