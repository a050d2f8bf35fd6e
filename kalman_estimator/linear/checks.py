"""Turns what a caller gives into fresh arrays, or an error that names the matrix."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from kalman_estimator.errors import InputError
from kalman_estimator.filters.arrays import Array, symmetric

TOLERANCE = 1e-9  # of a correlation: what rounding in the caller's arithmetic may leave

_LAYOUTS = {
    "x0": "one per state",
    "x": "one per state",
    "u": "one per control, as B has columns",
    "z": "one per measurement, as H has rows",
    "P0": "states × states",
    "P": "states × states",
    "F": "states × states",
    "Q": "states × states",
    "B": "states × controls",
    "W": "controls × controls",
    "H": "measurements × states",
    "R": "measurements × measurements",
}


def numbers(name: str, value: Any, *, gaps: bool = False) -> Array:
    """Finite numbers in any shape. With `gaps`, None, NaN and masked entries become NaN."""
    if value is None:
        raise InputError(f"{name} is missing. Give it a value.")
    try:
        if np.iscomplexobj(value):
            raise TypeError
        if isinstance(value, np.ma.MaskedArray):
            value = np.where(value.mask, np.nan, value.data)
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold only real numbers, in rows of equal length.") from None
    bad = np.isinf(array) if gaps else ~np.isfinite(array)
    if bad.any():
        hint = " Use NaN for a missing one." if gaps else ""
        raise InputError(f"{name} must hold finite numbers, not {array[bad][0]}.{hint}")
    return array


def vector(name: str, value: Any, size: int | None, *, gaps: bool = False) -> Array:
    """A flat array, from a list, a row, a column or one number. A size of None is free."""
    array = numbers(name, value, gaps=gaps)
    is_flat = array.size == max(array.shape, default=1)
    if not is_flat or array.size == 0 or size not in (None, array.size):
        wanted = "numbers" if size is None else f"length {size}"
        raise InputError(
            f"{name} must be a list of {wanted} ({_LAYOUTS[name]}), not {_describe(array)}."
        )
    return array.ravel()


def matrix(name: str, value: Any, rows: int | None, columns: int | None) -> Array:
    """A 2-D array. A flat list or one number may stand for a single row or column."""
    given = numbers(name, value)
    shapes = [given.shape] if given.ndim >= 2 else [(1, given.size), (given.size, 1)]
    for shape in shapes:
        if given.size and shape == (rows or shape[0], columns or shape[1]):
            return given.reshape(shape)
    raise InputError(
        f"{name} must be {rows or 'N'}×{columns or 'N'} ({_LAYOUTS[name]}), not {_describe(given)}."
    )


def covariance(name: str, value: Any, size: int | None) -> Array:
    """A symmetric, positive semi-definite matrix. It may be singular."""
    size = size or len(np.atleast_1d(numbers(name, value))) or 1
    array = matrix(name, value, size, size)
    fault = _covariance_fault(name, array.tobytes(), size)
    if fault:
        raise InputError(fault)
    return symmetric(array)


@functools.lru_cache(maxsize=32)  # most runs check the same few matrices at every step
def _covariance_fault(name: str, contents: bytes, size: int) -> str | None:
    array = np.frombuffer(contents).reshape(size, size)

    def entry(i: int, j: int) -> str:
        return f"{name}[{i}][{j}] is {array[i, j]:.12g}"

    not_positive = f"{name} must be positive semi-definite, but"
    for (i,) in np.argwhere(array.diagonal() < 0):
        return f"{not_positive} the variance {entry(i, i)}. A variance is σ², at least 0."
    # Judged as correlations, so that a large variance cannot hide a fault among small ones.
    sigma = np.sqrt(array.diagonal())
    limit = np.outer(sigma, sigma)
    for i, j in np.argwhere(abs(array - array.T) > TOLERANCE * np.maximum(limit, abs(array))):
        return f"{name} must be symmetric, but {entry(i, j)} and {entry(j, i)}."
    for i, j in np.argwhere(abs(array) > (1 + TOLERANCE) * limit):
        return (
            f"{not_positive} {entry(i, j)}, and its two variances allow at most "
            f"±{limit[i, j]:.12g}. If it was rounded, give more digits."
        )
    if np.linalg.eigvalsh(array / np.where(limit > 0, limit, 1.0))[0] < -TOLERANCE * size:
        return f"{not_positive} it has a negative eigenvalue. Check its cross terms."
    return None


def _describe(array: Array) -> str:
    if array.ndim == 0:
        return "a single number"
    return f"a list of {array.size}" if array.ndim == 1 else "×".join(map(str, array.shape))
