"""Random streams and the shapes of error that several sensors share."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalman_estimator.wire.messages import Array


def random_stream(seed: int, name: str) -> np.random.Generator:
    """A stream that depends on the seed and the name alone."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(name.encode())))


def during(intervals: Iterable[tuple[float, float]], t: Array) -> NDArray[np.bool_]:
    inside = np.zeros(len(t), dtype=bool)
    for start, end in intervals:
        inside |= (start <= t) & (t < end)
    return inside


class GaussMarkov:
    """Independent first-order processes of unit variance, stationary from the first sample."""

    def __init__(self, width: int, random: np.random.Generator) -> None:
        self._random = random
        self._value = random.standard_normal(width)

    def advance(self, count: int, time_constants_per_step: ArrayLike) -> Array:
        kept = np.broadcast_to(np.exp(np.negative(time_constants_per_step)), count)
        values = self._random.standard_normal((count, len(self._value)))
        values *= np.sqrt(1 - kept**2)[:, None]
        for value, share in zip(values, kept, strict=True):
            value += share * self._value
            self._value = value
        return values.copy()


class RandomWalk:
    """Independent sums of unit white noise, which start from 0."""

    def __init__(self, width: int, random: np.random.Generator) -> None:
        self._random = random
        self._value = np.zeros(width)

    def advance(self, count: int) -> Array:
        steps = self._random.standard_normal((count, len(self._value)))
        values: Array = self._value + np.cumsum(steps, axis=0)
        self._value = values[-1].copy()
        return values


class Encoder:
    """Rounds rates to whole ticks. The remainder carries over, so no distance is lost."""

    def __init__(self, quantum: float) -> None:
        self._quantum = quantum
        self._remainder = 0.0

    def count(self, rates: Array) -> Array:
        if not self._quantum:
            return rates
        travelled = self._remainder + np.cumsum(rates) / self._quantum
        ticks = np.floor(travelled)
        self._remainder = travelled[-1] - ticks[-1]
        return np.asarray(np.diff(ticks, prepend=0.0) * self._quantum, dtype=float)
