"""A whole run of the filter, and its smoothing."""

from __future__ import annotations

import math
from dataclasses import dataclass

from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.smoother import smooth_step
from kalman_estimator.linear.measurement import Update


@dataclass(frozen=True)
class Estimates:
    """A state and its covariance for every step."""

    x: Array  # steps × states
    P: Array  # steps × states × states


@dataclass(frozen=True)
class Series:
    """What `KalmanFilter.run` found at each step."""

    prior: Estimates  # after the step's predict
    posterior: Estimates  # after its update
    updates: tuple[Update, ...]
    F: Array  # the transition into each step

    @property
    def log_likelihood(self) -> float:
        return math.fsum(update.log_likelihood for update in self.updates)

    def smooth(self) -> Estimates:
        """Each step's estimate given all measurements, later ones too (Rauch-Tung-Striebel)."""
        x, P = self.posterior.x.copy(), self.posterior.P.copy()
        for later in range(len(x) - 1, 0, -1):
            step = later - 1
            shift = x[later] - self.prior.x[later]
            x[step], P[step] = smooth_step(
                x[step], P[step], self.F[later], self.prior.P[later], shift, P[later]
            )
        return Estimates(x, P)
