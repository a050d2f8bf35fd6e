"""Forward-mode automatic differentiation of many values at once, with a sparse Jacobian."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

Values = Any  # a number or an array of n, real or complex


class Jet:
    """Values and their derivatives: pairs of unknowns' indices and slopes, each k × n or less."""

    __array_ufunc__ = None  # so that NumPy leaves `array * jet` to the jet

    def __init__(self, value: Values, terms: Sequence[tuple[Values, Values]] = ()) -> None:
        self.value, self.terms = value, terms

    def __add__(self, other: Jet | Values) -> Jet:
        other = other if isinstance(other, Jet) else Jet(other)
        return Jet(self.value + other.value, [*self.terms, *other.terms])

    def __sub__(self, other: Jet | Values) -> Jet:
        return self + other * -1.0

    def __mul__(self, other: Jet | Values) -> Jet:
        other = other if isinstance(other, Jet) else Jet(other)
        product = self.value * other.value
        return self.chain(product, other.value) + other.chain(0.0, self.value)

    def __truediv__(self, other: Jet | Values) -> Jet:
        if isinstance(other, Jet):
            return self * other.chain(1 / other.value, -1 / other.value**2)
        return self.chain(self.value / other, 1 / other)

    def chain(self, value: Values, slope: Values) -> Jet:
        """A function of this jet, given its value and its derivative."""
        return Jet(value, [(columns, slopes * slope) for columns, slopes in self.terms])

    def linear(self, function: Callable[[Values], Values]) -> Jet:
        """Its real part, imaginary part or conjugate."""
        return Jet(function(self.value), [(at, function(slopes)) for at, slopes in self.terms])

    def take(self, rows: Values) -> Jet:
        wide = [np.broadcast_arrays(*term, self.value)[:2] for term in self.terms]
        return Jet(self.value[rows], [(at[..., rows], slopes[..., rows]) for at, slopes in wide])

    def rotation(self) -> Jet:
        """e^(i angle)."""
        value = np.exp(1j * self.value)
        return self.chain(value, 1j * value)

    def distance(self, height: Values) -> Jet:
        """The length of this level offset with a vertical one."""
        value = np.maximum(np.hypot(np.abs(self.value), height), 1e-6)
        return self.chain(value, np.conj(self.value) / value).linear(np.real)

    def jacobian(self, unknowns: int) -> Any:
        rows = np.arange(np.size(self.value))
        entries = [np.broadcast_arrays(slopes, rows, columns) for columns, slopes in self.terms]
        slopes, *places = (
            np.concatenate([each.ravel() for each in part]) for part in zip(*entries, strict=True)
        )
        return sparse.csr_matrix((slopes, places), (len(rows), unknowns))
