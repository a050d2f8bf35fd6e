"""The array operations that the filter spends its time in.

They have names so that a compiler can give them loops: at this size, BLAS and broadcasting
cost more than the arithmetic.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def product(sparse: Array, matrix: Array) -> Array:
    """sparse @ matrix, where the vector or matrix on the left is mostly zeros."""
    result: Array = sparse.dot(matrix)
    return result


def subtract_outer(matrix: Array, column: Array, row: Array) -> None:
    matrix -= column[:, None].dot(row[None, :])


def assign(target: Array, source: Array) -> None:
    target[:] = source
