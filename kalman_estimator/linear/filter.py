"""The linear Kalman filter, for any matrices."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_estimator.errors import InputError
from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.kalman import predict_covariance
from kalman_estimator.linear.checks import covariance, matrix, vector
from kalman_estimator.linear.measurement import Update, fuse
from kalman_estimator.linear.series import Estimates, Series

PerStep = Iterable[Any] | float | None


class StepError(InputError):
    """Bad input at one step of a series."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(index, cause)
        self.index, self.cause = index, cause

    def __str__(self) -> str:
        return f"At index {self.index}: {self.cause}"


class KalmanFilter:
    """x = F x + B u + w and z = H x + v, where w, v and u have covariances Q, R and W.

    A matrix given to `predict`, `update` or `run` serves that call alone. One given here, or
    assigned later, serves every call that brings none. A call that fails changes nothing.
    """

    def __init__(
        self,
        *,
        x0: ArrayLike,
        P0: ArrayLike,
        F: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        H: ArrayLike | None = None,
        R: ArrayLike | None = None,
        B: ArrayLike | None = None,
        W: ArrayLike | None = None,
    ) -> None:
        self._x = vector("x0", x0, None)
        states = len(self._x)
        self._P = covariance("P0", P0, states)
        self.F = None if F is None else matrix("F", F, states, states)
        self.Q = None if Q is None else covariance("Q", Q, states)
        self.H = None if H is None else matrix("H", H, None, states)
        self.R = None if R is None else covariance("R", R, None if self.H is None else len(self.H))
        self.B = None if B is None else matrix("B", B, states, None)
        controls = None if self.B is None else self.B.shape[1]
        self.W = None if W is None else covariance("W", W, controls)

    @property
    def x(self) -> Array:
        """The state. Steps replace the array, so one that you keep does not change."""
        return self._x

    @x.setter
    def x(self, value: ArrayLike) -> None:
        self._x = vector("x", value, len(self._x))

    @property
    def P(self) -> Array:
        """The state's covariance."""
        return self._P

    @P.setter
    def P(self, value: ArrayLike) -> None:
        self._P = covariance("P", value, len(self._x))

    def predict(
        self,
        u: ArrayLike | None = None,
        W: ArrayLike | None = None,
        *,
        F: ArrayLike | None = None,
        B: ArrayLike | None = None,
        Q: ArrayLike | None = None,
    ) -> None:
        """x ← F x + B u and P ← F P Fᵀ + Q + B W Bᵀ. No u is a control of zero."""
        states = len(self._x)
        F = matrix("F", _either(F, self.F), states, states)
        Q = covariance("Q", _either(Q, self.Q), states)
        B, W = _either(B, self.B), _either(W, self.W)
        with np.errstate(over="ignore", invalid="ignore"):  # _accept reports an overflow
            x = F @ self._x
            if not (B is None and u is None and W is None):
                B = matrix("B", B, states, None)
                if u is not None:
                    x += B @ vector("u", u, B.shape[1])
                if W is not None:
                    Q = predict_covariance(covariance("W", W, B.shape[1]), B, Q)
            self._accept(x, predict_covariance(self._P, F, Q))

    def update(
        self, z: ArrayLike | None, H: ArrayLike | None = None, R: ArrayLike | None = None
    ) -> Update:
        """Fuses z. An entry that is NaN or None is missing, and so is all of a z of None."""
        H = matrix("H", _either(H, self.H), None, len(self._x))
        R = covariance("R", _either(R, self.R), len(H))
        z = np.full(len(H), np.nan) if z is None else vector("z", z, len(H), gaps=True)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            x, P, update = fuse(self._x, self._P, z, H, R)
        self._accept(x, P)
        return update

    def run(
        self,
        z: Iterable[Any],
        u: PerStep = None,
        W: PerStep = None,
        *,
        F: PerStep = None,
        B: PerStep = None,
        Q: PerStep = None,
        H: PerStep = None,
        R: PerStep = None,
    ) -> Series:
        """One predict and one update for each entry of z. The filter ends at the last step.

        Each other argument holds one entry per step too, or is one number for them all.
        """
        readings = _entries("z", z)
        steps, states = len(readings), len(self._x)
        given = {"u": u, "W": W, "F": F, "B": B, "Q": Q, "H": H, "R": R}
        each = {name: _per_step(name, values, steps) for name, values in given.items()}
        prior, posterior = (
            Estimates(np.empty((steps, states)), np.empty((steps, states, states)))
            for _ in range(2)
        )
        transitions, updates = np.empty((steps, states, states)), []
        trial = copy.copy(self)
        for i, reading in enumerate(readings):
            try:
                trial.predict(**{name: each[name][i] for name in ("u", "W", "F", "B", "Q")})
                prior.x[i], prior.P[i] = trial.x, trial.P
                updates.append(trial.update(reading, each["H"][i], each["R"][i]))
            except InputError as error:
                raise StepError(i, str(error)) from None
            posterior.x[i], posterior.P[i] = trial.x, trial.P
            transitions[i] = _either(each["F"][i], self.F)
        self._accept(trial.x, trial.P)
        return Series(prior, posterior, tuple(updates), transitions)

    def _accept(self, x: Array, P: Array) -> None:
        if not (np.isfinite(x).all() and np.isfinite(P).all()):
            raise InputError(
                "x or P overflowed. Check the units, and that H measures every state that F grows."
            )
        self._x, self._P = x, P


def _either(given: Any, default: Any) -> Any:
    return default if given is None else given


def _entries(name: str, values: Any) -> list[Any]:
    if hasattr(values, "to_numpy"):  # a data frame would iterate over its column names
        values = values.to_numpy()
    try:
        return list(values)
    except TypeError:
        raise InputError(f"{name} must be a list with one entry per step.") from None


def _per_step(name: str, values: PerStep, steps: int) -> list[Any]:
    if values is None or np.isscalar(values):
        return [values] * steps
    entries = _entries(name, values)
    if len(entries) != steps:
        raise InputError(
            f"{name} must have one entry per step, {steps} as z has, not {len(entries)}. "
            f"For a constant one, pass [{name}] * {steps}."
        )
    return entries
