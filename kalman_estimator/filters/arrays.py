"""The array types. A leading axis, where there is one, runs over hypotheses."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Complex = NDArray[Any]  # NumPy's annotations lose track of a complex type
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
States = slice | list[int]


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def symmetric(matrices: Array) -> Array:
    mean = matrices + transposed(matrices)
    mean *= 0.5
    return mean


def semidefinite(matrices: Array) -> Array:
    """Covariances without the negative eigenvalues that rounding has given their correlations."""
    sigma = np.sqrt(np.abs(matrices.diagonal(0, -2, -1)))[..., None]
    scale = sigma * transposed(sigma)
    values, vectors = np.linalg.eigh(matrices / np.where(scale, scale, 1.0))
    return np.asarray((vectors * values.clip(0)[..., None, :]) @ transposed(vectors) * scale)


def excess(covariance: Array, other: Array) -> Array:
    """The positive part of their difference, whatever the states' units."""
    sigma = np.sqrt(np.abs(covariance.diagonal()))[:, None]
    scale = sigma * sigma.T
    values, vectors = np.linalg.eigh((covariance - other) / np.where(scale, scale, 1.0))
    return np.asarray((vectors * values.clip(0)) @ vectors.T * scale)


def diagonals(matrices: Array) -> Array:
    """A view that can be written to."""
    view = matrices.diagonal(0, -2, -1)
    view.flags.writeable = True
    return view
