"""Readings and outcomes as NumPy record arrays, with the fields of their named tuples."""

from __future__ import annotations

import struct
import typing
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import starmap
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


def to_table(rows: Iterable[tuple[Any, ...]], dtype: np.dtype[Any]) -> Table:
    """Takes a third of the time of `np.array`."""
    return np.frombuffer(bytearray().join(starmap(packer(dtype).pack, rows)), dtype)


def joined(tables: Sequence[Table]) -> Table:
    """As `np.concatenate`, which is slow for record arrays."""
    data = bytearray().join([np.ascontiguousarray(table).data for table in tables])
    return np.frombuffer(data, tables[0].dtype).reshape(-1, *tables[0].shape[1:])


@cache
def packer(dtype: np.dtype[Any]) -> struct.Struct:
    """An aligned record is laid out as a C struct is."""
    return struct.Struct("".join(dtype[name].char for name in dtype.names or ()) + "0d")
