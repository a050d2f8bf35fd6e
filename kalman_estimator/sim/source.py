"""What every simulated sensor shares: when it measures, and when its messages arrive."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from kalman_estimator.sim.body import Body, Frame
from kalman_estimator.sim.noise import during, random_stream
from kalman_estimator.sim.rotations import angles_of, matrices
from kalman_estimator.sim.sensor_settings import Sensor
from kalman_estimator.sim.settings import Scenario
from kalman_estimator.wire.messages import NS_PER_S, Array

S = TypeVar("S", bound=Sensor)
Reading = tuple[int, "Source", int, Sequence[Any]]  # arrival, source, stamp, the message's values
Measured = tuple[NDArray[np.intp], Array]  # for each reading, the index of its instant; its values


class Source(ABC):
    """One topic. Values are worked out in bulk; a message is built only when it is due."""

    topic: str
    message_type: str

    @abstractmethod
    def readings(self, body: Body, start_ns: int) -> Iterator[Reading]:
        """All that it measures along the body's trajectory. Each is given once, in order."""

    @abstractmethod
    def message(self, stamp_ns: int, values: Sequence[Any]) -> Any:
        """A new message that shares nothing with any other."""


class SensorSource(Source, Generic[S]):
    def __init__(self, name: str, settings: S, scenario: Scenario) -> None:
        self.name = name
        self.topic = settings.topic
        self.settings = settings
        self.scenario = scenario
        self.frame = str(settings.frame)
        self.random = random_stream(scenario.seed, f"noise/{name}")
        self._jitter = random_stream(scenario.seed, f"jitter/{name}")
        self._true_rpy = settings.rpy
        if any(settings.misalignment):
            true_mount = matrices(settings.rpy) @ matrices(settings.misalignment)
            self._true_rpy = tuple(angles_of(true_mount)[0])
        self._taken = 0
        self._held: Array | None = None
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Sets up what lasts from one trajectory to the next."""

    @abstractmethod
    def measure(self, truth: Frame) -> Measured:
        """The noisy values for the true states of the sensor's frame."""

    def readings(self, body: Body, start_ns: int) -> Iterator[Reading]:
        settings = self.settings
        instants_ns = self._instants_before(body.trajectory.end_ns)
        if not len(instants_ns):
            return iter(())
        t = instants_ns / NS_PER_S
        which, values = self.measure(body.at(t, settings.xyz, self._true_rpy))
        if settings.frozen:
            self._freeze(values, during(settings.frozen, t[which]))
        stamps = start_ns + instants_ns[which] + round(settings.delay * NS_PER_S)
        latency = settings.latency + settings.jitter * self._jitter.random(len(which))
        arrivals = stamps + np.rint(latency * NS_PER_S).astype(np.int64)
        # Outages drop readings only now, so that those around them stay as they were.
        kept = ~during(settings.outages, t[which])
        return zip(
            arrivals[kept].tolist(), repeat(self), stamps[kept].tolist(), values[kept].tolist()
        )

    def errors(self, count: int, width: int) -> Array:
        """White noise plus outliers."""
        return self.white(self.settings.sigma, count, width) + self.outliers(count, width)

    def white(self, sigma: float, *shape: int) -> Array:
        return sigma * self.random.standard_normal(shape)

    def outliers(self, count: int, width: int) -> Array:
        """Rows of zeros, but for a few that point in a random direction."""
        hit = self.random.random(count) < self.settings.outlier_share
        size = hit * self.settings.outlier_size * self.random.uniform(0.5, 1.5, count)
        direction = self.random.standard_normal((count, width))
        errors: Array = direction * (size / np.linalg.norm(direction, axis=1))[:, None]
        return errors

    def claim(self, sigma: float, claimed: float | None) -> float:
        """The σ that messages state for a quantity. `claimed_sigma: 0` makes them all unknown."""
        if claimed is not None:
            return claimed
        return 0.0 if self.settings.claimed_sigma == 0 else sigma

    def _freeze(self, values: Array, frozen: NDArray[np.bool_]) -> None:
        for row, repeats in zip(values, frozen, strict=True):
            if repeats and self._held is not None:
                row[:] = self._held
            self._held = row

    def _instants_before(self, end_ns: int) -> NDArray[np.int64]:
        period_ns = NS_PER_S / self.settings.rate
        counts = np.arange(self._taken, math.ceil(end_ns / period_ns) + 1)
        instants = np.rint(counts * period_ns).astype(np.int64)
        due: NDArray[np.int64] = instants[instants < end_ns]
        self._taken += len(due)
        return due


def one_each(*columns: Array) -> Measured:
    """One reading at every instant."""
    values = np.column_stack(columns)
    return np.arange(len(values)), values
