"""A Gaussian sum: weighted hypotheses, each a Kalman filter, along the first axis of its arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kalman_estimator.filters import kalman
from kalman_estimator.filters.arrays import Array, Indices, Mask, States, diagonals
from kalman_estimator.filters.blocks import Layout

ESTABLISHED = 0  # the origin of a hypothesis that is not on trial
ONSET = 1e-9  # s for which a mode has been on when it begins


@dataclass
class Bank:
    x: Array
    P: Array
    decay: Array  # 1/s, of each state as a Gauss-Markov process
    stationary: Array  # its variance as one
    levels: Array
    modes: Array  # s for which each has been on
    log_weight: Array
    origin: Indices  # the transition that made it, for as long as it is on trial
    prune_margin: Array  # the log-odds by which it may trail the leader meanwhile
    lineage: Indices  # handed down unchanged, for a smoother to follow

    @classmethod
    def single(cls, layout: Layout) -> Bank:
        variance = np.square([[each.sigma for each in layout.processes]])
        return cls(
            x=np.zeros_like(variance),
            P=np.diag(variance[0])[None],
            decay=np.array([[1 / each.time for each in layout.processes]]),
            stationary=variance,
            levels=np.zeros((1, len(layout.levels))),
            modes=np.zeros((1, len(layout.modes))),
            log_weight=np.zeros(1),
            origin=np.full(1, ESTABLISHED, np.intp),
            prune_margin=np.zeros(1),
            lineage=np.zeros(1, np.intp),
        )

    @classmethod
    def joined(cls, banks: Sequence[Bank]) -> Bank:
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in banks), strict=True)))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, which: Indices | Mask | list[int]) -> Bank:
        """A copy of those hypotheses."""
        return Bank(*[array[which] for array in vars(self).values()])

    def copy(self) -> Bank:
        return Bank(*[array.copy() for array in vars(self).values()])

    def repeated(self, times: int) -> Bank:
        """Each hypothesis so many times in a row."""
        return Bank(*[array.repeat(times, axis=0) for array in vars(self).values()])

    @property
    def variances(self) -> Array:
        return diagonals(self.P)

    def weights(self) -> Array:
        weights = np.exp(self.log_weight - self.log_weight.max())
        return np.asarray(weights / weights.sum())

    def mode_probabilities(self) -> Array:
        return np.asarray(self.weights() @ (self.modes > 0))

    def leader(self) -> int:
        return int(self.log_weight.argmax())

    def reset(self, states: States | int, mean: Array | float, variance: Array | float) -> None:
        block = slice(states, states + 1) if isinstance(states, int) else states
        kalman.reset(self.x, self.P, block, mean, variance)

    def widen(self, states: States | int, variance: Array | float) -> None:
        """The prediction of a jump in these states."""
        self.variances[:, states] += variance

    def widen_along(self, direction: Array, variance: float) -> None:
        self.P += variance * direction[:, :, None] * direction[:, None, :]

    def transform(self, rows: slice, F: Array) -> None:
        """x[rows] ← F x, with no noise."""
        self.x[:, rows] = self.x @ F.T
        kalman.predict(self.P, rows, F, np.zeros(1))

    def change_prior(self, states: slice, old: Array, new: Array) -> None:
        """Gives near-constant states the posterior that another prior variance would have given.

        The ratio of the two priors is a measurement of zero. Its noise is negative if the new
        prior is the wider, so this needs the short form of the update.
        """
        for index in range(states.start, states.stop):
            column, own = self.P[:, :, index], self.P[:, index, index]
            # What a jump has added to the variance is kept as it is.
            added = np.maximum(own - old, 0.0) * (new > old)
            information = 1 / (new + added) - 1 / (old + added)
            gain = column * (information / (1 + own * information))[:, None]
            self.P -= gain[:, :, None] * column[:, None]


class Transition(NamedTuple):
    """Hypotheses in which something has just changed."""

    name: str
    odds: float  # that it does, within about a second
    children: Bank
    static: bool = False  # whether it is more a property of the robot than an event
    margin: float = 3.0  # the log-likelihood that they may lose before they are dropped


def toggled(parents: Bank, mode: int) -> Iterator[tuple[bool, Bank]]:
    """Copies with the mode switched: on in those that had it off, and off in the others."""
    on = parents.modes[:, mode] > 0
    for begins, which in ((True, ~on), (False, on)):
        if which.any():
            children = parents[which]
            children.modes[:, mode] = ONSET * begins
            yield begins, children


def stepped(parents: Bank, level: int, step: float, limits: tuple[float, float]) -> Bank:
    """Copies with a level moved, of those in which it stays within its limits."""
    moved = parents.levels[:, level] + step
    children = parents[(moved >= limits[0]) & (moved <= limits[1])]
    children.levels[:, level] += step
    return children
