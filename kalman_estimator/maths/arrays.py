"""The array operations that the filter spends its time in. They know nothing of filters.

They have names so that a compiler can give them loops: at this size, BLAS, broadcasting and
temporary arrays cost more than the arithmetic. What is called `sparse` is mostly zeros.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def floats(vector: Array) -> list[float]:
    """Arithmetic on NumPy's own scalars takes three times as long.

    It may be a copy or the vector itself, so read no element after writing it.
    """
    result: list[float] = vector.tolist()
    return result


def dot(sparse: Array, other: Array) -> float:
    result: float = sparse.dot(other)
    return result


def product(sparse: Array, matrix: Array) -> Array:
    result: Array = sparse.dot(matrix)
    return result


def quadratic(sparse: Array, matrix: Array) -> float:
    """sparse @ matrix @ sparse"""
    return float(sparse.dot(matrix).dot(sparse))


def symmetric(matrix: Array) -> Array:
    return 0.5 * (matrix + matrix.T)


def cleared(array: Array) -> Array:
    array.fill(0.0)
    return array


def assign(target: Array, source: Array) -> None:
    target[:] = source


def add(target: Array, source: Array) -> None:
    target += source


def add_multiple(vector: Array, factor: float, other: Array) -> None:
    vector += factor * other


def multiply(vector: Array, factors: Array) -> None:
    vector *= factors


def subtract_outer(matrix: Array, column: Array, row: Array) -> None:
    matrix -= column[:, None].dot(row[None, :])


def scale_symmetric(matrix: Array, factors: Array, diagonal: Array) -> None:
    """Makes a contiguous matrix symmetric, scales rows and columns, and adds to its diagonal."""
    np.multiply(matrix + matrix.T, factors[:, None].dot(0.5 * factors[None, :]), out=matrix)
    matrix.ravel()[:: len(matrix) + 1] += diagonal
