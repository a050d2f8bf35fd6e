"""The usual matrices. With several axes, all positions come first: x, y, vx, vy."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from kalman_estimator.errors import InputError
from kalman_estimator.filters.arrays import Array, symmetric
from kalman_estimator.linear.checks import numbers


def constant_velocity(dt: float, axes: int = 1) -> tuple[Array, Array]:
    """F and B for positions and velocities, where the control is each axis's acceleration."""
    dt = _amount("dt", dt)
    return _on_each_axis([[1, dt], [0, 1]], axes), _on_each_axis([[dt**2 / 2], [dt]], axes)


def q_random_acceleration(dt: float, *, variance: float, axes: int = 1) -> Array:
    """Q = σ² G Gᵀ with G = [dt²/2, dt]ᵀ: a new acceleration, of variance σ², held for each step."""
    _, G = constant_velocity(dt, axes)
    return _amount("variance", variance) * (G @ G.T)


def q_continuous(dt: float, *, density: float, axes: int = 1) -> Array:
    """Q for white acceleration of a spectral density, in (m/s²)²/Hz. It holds for any dt."""
    dt = _amount("dt", dt)
    one_axis = [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]
    return _amount("density", density) * _on_each_axis(one_axis, axes)


def q_diagonal(dt: float, rates: ArrayLike) -> Array:
    """Q for independent random walks. `rates` is the variance each gains per unit of time."""
    rates = np.atleast_1d(numbers("rates", rates))
    if rates.ndim != 1 or rates.size == 0 or (rates < 0).any():
        raise InputError("rates must be a list with one number per state, each at least 0.")
    return np.diag(_amount("dt", dt) * rates)


def r_from_readings(
    readings: ArrayLike, reference: ArrayLike, *, remove_bias: bool = False
) -> Array:
    """R as the mean squared error of readings, one a row, against their true values.

    `reference` has the shape of `readings`, or of one row. Rows with a gap are left out.
    A bias counts as error, unless you will subtract it yourself and pass `remove_bias`.
    """
    readings = numbers("readings", readings, gaps=True)
    reference = numbers("reference", reference, gaps=True)
    if readings.ndim not in (1, 2) or readings.size == 0:
        raise InputError("readings must be a list of numbers, or of rows of numbers.")
    if reference.size != 1 and reference.shape not in (readings.shape, readings.shape[1:]):
        raise InputError(
            f"reference must have the shape of readings, {readings.shape}, or of one reading, "
            f"not {reference.shape}."
        )
    errors = (readings - reference).reshape(len(readings), -1)
    errors = errors[~np.isnan(errors).any(axis=1)]
    if len(errors) < 2:
        raise InputError(f"readings must hold at least 2 complete rows, not {len(errors)}.")
    if remove_bias:
        errors -= errors.mean(axis=0)
    return symmetric(errors.T @ errors) / (len(errors) - 1 if remove_bias else len(errors))


def _amount(name: str, value: float) -> float:
    array = numbers(name, value)
    if array.ndim != 0 or array < 0:
        raise InputError(f"{name} must be one number, at least 0, not {value}.")
    return float(array)


def _on_each_axis(block: list[list[float]], axes: int) -> Array:
    if not isinstance(axes, (int, np.integer)) or axes < 1:
        raise InputError(f"axes must be a whole number, at least 1, not {axes!r}.")
    return np.kron(block, np.eye(axes)).astype(np.float64)
