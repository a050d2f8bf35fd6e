"""Robust least squares for a few constants beside splines of time, with honest standard errors.

Gauss-Newton steps eliminate the splines by the Schur complement. The weights are Student's t, and
each group's noise is a variance component. A delete-block jackknife gives the standard errors,
since real errors are correlated in ways that no weight allows for.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import splu

from kalman_estimator.filters.arrays import Array
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.tuning.estimates import BLOCKS, Estimate
from kalman_estimator.offline.tuning.jets import Jet
from kalman_estimator.offline.tuning.settings import Key

DEGREES = 4.0  # of freedom of Student's t
MOST_STEPS = 50
SETTLED = 0.1  # standard errors, and share of a noise, by which the last step changes each
DAMPING = 1e-6  # keeps a spline where it is, if nothing else does
PROBES = 4  # random vectors for the trace of the hat matrix
MARGIN = 3.0  # s by which splines outlast the readings, so that delays stay inside
BLUR = 0.5  # s: motion that is briefer may be noise, and does not count as information
BASIS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
ON_TIME = Jet(0.0)


class Spline(NamedTuple):
    """A uniform cubic B-spline."""

    knots: Array  # s, one for each coefficient
    columns: Table  # of the coefficients among the unknowns


class Residuals(NamedTuple):
    """Errors over their assumed σ, which is multiplied by a factor that is found from them."""

    group: Hashable  # whose members share that factor
    times: Array | None  # None for a prior, which keeps its σ
    errors: Jet
    least: float = 1.0  # of the factor


class Problem:
    """A subclass makes its splines first. Its `residuals` then declares constants by using them."""

    def __init__(self) -> None:
        self.x = np.empty(0)
        self.constants: dict[Key, int] = {}
        self.priors: dict[Key, tuple[float, float]] = {}  # mean and σ
        self.factors: dict[Hashable, float] = {}
        self._covariances: list[Array] = []

    def residuals(self) -> Iterator[Residuals]:
        raise NotImplementedError

    def spline(self, length: float, spacing: float, times: Array, values: Array) -> Spline:
        knots = np.arange(-MARGIN, length + MARGIN, spacing)
        return Spline(knots, self.coefficients(np.interp(knots, times, values)))

    def coefficients(self, values: Array) -> Table:
        """Adds unknowns that are eliminated as the splines' are, and gives their columns."""
        self.x = np.append(self.x, values)
        return np.arange(len(self.x) - len(values), len(self.x))

    def constant(self, key: Key, sigma: float, mean: float = 0.0) -> Jet:
        """With no σ it stays at its mean."""
        if not sigma:
            if self.priors.pop(key, None):
                self.x[self.constants[key]] = mean
            return Jet(mean)
        if key not in self.constants:
            self.constants[key], self.x = len(self.x), np.append(self.x, mean)
        self.priors[key] = mean, sigma
        return self.unknown(self.constants[key])

    def unknown(self, columns: Any) -> Jet:
        return Jet(self.x[columns], [(columns, 1.0)])

    def at(self, spline: Spline, stamps: Array, order: int = 0, delay: Jet = ON_TIME) -> Jet:
        """A spline or its derivative, at the times of readings whose stamps are late."""
        spacing = spline.knots[1] - spline.knots[0]
        place = np.clip((stamps - delay.value + MARGIN) / spacing, 1, len(spline.knots) - 2.001)
        columns = spline.columns[place.astype(int) + np.arange(-1, 3)[:, None]]
        weights, rates = (
            np.polynomial.polynomial.polyval(
                place % 1, np.polynomial.polynomial.polyder(BASIS.T, each, 1 / spacing)
            )
            for each in (order, order + 1)
        )
        value, rate = ((each * self.x[columns]).sum(axis=0) for each in (weights, rates))
        return Jet(value, [(columns, weights)]) + delay.chain(0.0, -rate)

    def solve(self) -> None:
        parts = self._evaluate()
        # The start may be far off, and then all would pass for outliers.
        for group, errors in grouped(parts, [each.errors.value for each in parts]).items():
            self.factors.setdefault(group, max(1.0, float(np.median(np.abs(errors)))))
        for _ in range(MOST_STEPS if self.constants else 0):
            J, errors = self._weighted(parts, parts)
            probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(errors), PROBES))
            reduced, left, for_splines = self._eliminate(J, np.column_stack([errors, probes]))
            covariance = np.linalg.inv(reduced.T @ reduced)
            step = -covariance @ (reduced.T @ left[:, 0])
            size = len(step)
            change = np.append(-for_splines[:, size] - for_splines[:, :size] @ step, step)
            parts = self._descend(change, self._cost(parts))
            rescaled = self._rescale(parts, left[:, 0] + reduced @ step, probes * left[:, 1:])
            if rescaled < SETTLED and (np.square(step) < SETTLED**2 * covariance.diagonal()).all():
                break

    def posterior(self, keys: list[Key]) -> tuple[Array, Array]:
        """The mean and covariance of these constants, as one more step would make them."""
        parts = self._evaluate()
        J, errors = self._weighted(parts, parts)
        reduced, left, _ = self._eliminate(J, errors[:, None])
        covariance = np.linalg.inv(reduced.T @ reduced)
        mean = self.x[-len(covariance) :] - covariance @ (reduced.T @ left[:, 0])
        rows = [[*self.constants].index(key) for key in keys]
        return mean[rows], np.asarray(covariance[np.ix_(rows, rows)])

    def find_errors(self, splines: list[Spline]) -> None:
        """The information comes from blurred splines, as noise in a Jacobian would pass for it."""
        if not self.constants:
            return
        parts, solution = self._evaluate(), self.x.copy()
        for knots, columns in splines:
            self.x[columns] = gaussian_filter1d(self.x[columns], BLUR / (knots[1] - knots[0]))
        J, errors = self._weighted(parts, self._evaluate())
        self.x = solution
        reduced, left, _ = self._eliminate(J, errors[:, None])
        information = reduced.T @ reduced
        times = np.concatenate(
            [each.errors.value * math.nan if each.times is None else each.times for each in parts]
        )
        edges = np.linspace(np.nanmin(times), np.nanmax(times) + 1e-6, BLOCKS + 1)
        shifts = []
        for block in range(BLOCKS):
            inside = (times >= edges[block]) & (times < edges[block + 1])
            own = reduced[inside]
            shifts.append(np.linalg.solve(information - own.T @ own, own.T @ left[inside, 0]))
        # The weights overstate the curvature of Student's cost by this ratio.
        jackknife = np.cov(np.transpose(shifts)) * BLOCKS * ((DEGREES + 3) / (DEGREES + 1)) ** 2
        self._covariances = [np.linalg.inv(information), np.atleast_2d(jackknife)]

    def estimate(self, weights: Mapping[Key, float]) -> Estimate:
        """Of a weighted sum of constants. The larger of the model's and the jackknife's error."""
        vector = np.array([weights.get(key, 0.0) for key in self.constants])
        variance = max(vector @ each @ vector for each in self._covariances)
        return Estimate(float(vector @ self.x[-len(vector) :]), math.sqrt(variance))

    def _evaluate(self) -> list[Residuals]:
        parts = [each for each in self.residuals() if np.size(each.errors.value)]
        for key, column in self.constants.items():
            mean, sigma = self.priors.get(key, (self.x[column], 1.0))
            parts.append(Residuals(key, None, (self.unknown([column]) - mean) / sigma))
        return parts

    def _scaled(self, parts: list[Residuals]) -> tuple[Array, Array]:
        """All the errors in their σ, and what that has divided each by."""
        factors = np.repeat(
            [self.factors.get(each.group, 1.0) for each in parts],
            [len(each.errors.value) for each in parts],
        )
        return np.concatenate([each.errors.value for each in parts]) / factors, factors

    def _cost(self, parts: list[Residuals]) -> float:
        return float(np.log1p(self._scaled(parts)[0] ** 2 / DEGREES).sum())

    def _weighted(self, parts: list[Residuals], slopes: list[Residuals]) -> tuple[Any, Array]:
        errors, factors = self._scaled(parts)
        weights = np.sqrt((DEGREES + 1) / (DEGREES + errors**2))
        J = sparse.vstack([each.errors.jacobian(len(self.x)) for each in slopes])
        return (sparse.diags(weights / factors) @ J).tocsc(), weights * errors

    def _eliminate(self, J: Any, vectors: Array) -> tuple[Array, Array, Array]:
        """What the splines leave of the constants' columns and of `vectors`, and their own part."""
        size = len(self.constants)
        splines, dense = J[:, :-size], np.column_stack([J[:, -size:].toarray(), vectors])
        normal = splines.T @ splines + DAMPING * sparse.identity(splines.shape[1])
        factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        absorbed = factors.solve(splines.T @ dense)
        left = dense - splines @ absorbed
        return left[:, :size], left[:, size:], absorbed

    def _descend(self, change: Array, cost: float) -> list[Residuals]:
        start = self.x
        for share in (1.0, 0.5, 0.2, 0.05, 0.0):
            self.x = start + share * change
            if self._cost(parts := self._evaluate()) <= cost:
                break
        return parts

    def _rescale(self, parts: list[Residuals], errors: Array, redundancies: Array) -> float:
        """Helmert's variance components: each group's squared errors over its redundancy.

        Returns the largest change, as a share.
        """
        ends = np.cumsum([np.size(each.errors.value) for each in parts])[:-1]
        squares, shares = (
            grouped(parts, np.split(each, ends)) for each in (errors**2, redundancies.mean(axis=1))
        )
        largest = 0.0
        for group, least in {
            each.group: each.least for each in parts if each.group in shares
        }.items():
            # One more error of the present size steadies a group that has little redundancy.
            ratio = (squares[group].sum() + 1) / (max(shares[group].sum(), 0.0) + 1)
            old = self.factors[group]
            self.factors[group] = max(old * math.sqrt(ratio), least)
            largest = max(largest, abs(math.log(self.factors[group] / old)))
        return largest


def grouped(parts: list[Residuals], values: list[Array]) -> dict[Hashable, Array]:
    """Joins values, an array for each part, by the parts' groups. Priors are left out."""
    groups: dict[Hashable, list[Array]] = {}
    for part, own in zip(parts, values, strict=True):
        if part.times is not None:
            groups.setdefault(part.group, []).append(own)
    return {group: np.concatenate(each) for group, each in groups.items()}
