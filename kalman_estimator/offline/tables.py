"""Readings and outcomes as NumPy record arrays, with the fields of their named tuples."""

from __future__ import annotations

import typing
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalman_estimator.maths.records import Outcome, Reading

Table = NDArray[Any]


def dtype_of(record: type) -> np.dtype[Any]:
    kinds = {int: np.int64, float: np.float64, bool: np.bool_}
    fields = [(name, kinds[kind]) for name, kind in typing.get_type_hints(record).items()]
    return np.dtype(fields, align=True)


READING, OUTCOME = dtype_of(Reading), dtype_of(Outcome)


def to_table(rows: Sequence[tuple[Any, ...]], dtype: np.dtype[Any]) -> Table:
    return np.array(rows, dtype=dtype)
