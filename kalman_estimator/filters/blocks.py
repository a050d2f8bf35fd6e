"""The layout of a hypothesis: named blocks of states, noise levels and fault modes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kalman_estimator.filters.arrays import Array

ABSENT = 0  # a state that is always zero, and stands in for any that a set-up lacks


class Process(NamedTuple):
    """A Gauss-Markov process with this stationary σ. With no time constant, it is a constant."""

    sigma: float = 0.0
    time: float = math.inf  # s
    limits: tuple[float, float] = (-math.inf, math.inf)
    angle: bool = False


class Layout:
    """Models and sensors declare what they need, and get its place in the arrays of a `Bank`."""

    def __init__(self) -> None:
        self.names: list[str] = []  # of each state
        self.processes: list[Process] = []  # of each state
        self.levels: list[tuple[str, float]] = []  # name and resolution
        self.modes: list[str] = []
        self.hazards: list[float] = []  # 1/s, at which each mode ends
        self.block("absent", 1, Process())

    def block(self, name: str, size: int, process: Process) -> slice:
        self.names += [name] * size
        self.processes += [process] * size
        self._limits = np.transpose([each.limits for each in self.processes])
        self._angles = [index for index, each in enumerate(self.processes) if each.angle]
        return slice(len(self.names) - size, len(self.names))

    def state(self, name: str, process: Process) -> int:
        """A block of one, unless it is known to be zero."""
        return int(self.block(name, 1, process).start) if process.sigma else ABSENT

    def level(self, name: str, resolution: float = 0.5) -> int:
        """A number that each hypothesis has. Values within `resolution` count as the same."""
        self.levels.append((name, resolution))
        return len(self.levels) - 1

    def mode(self, name: str, time: float) -> int:
        """A departure from the nominal model, on or off in each hypothesis. It lasts `time` s."""
        self.modes.append(name)
        self.hazards.append(1 / time)
        return len(self.modes) - 1

    def plus(self, x: Array, correction: Array) -> None:
        """x ← x ⊞ correction, projected onto the states' limits."""
        size = len(self.processes)
        x += correction
        np.minimum(np.maximum(x[:, :size], self._limits[0]), self._limits[1], out=x[:, :size])

    def minus(self, x: Array, other: Array) -> Array:
        """x ⊟ other."""
        difference = x - other
        difference[..., self._angles] = wrapped(difference[..., self._angles])
        return difference


def wrapped(angles: Array) -> Array:
    return np.asarray(angles - math.tau * np.rint(angles / math.tau))
