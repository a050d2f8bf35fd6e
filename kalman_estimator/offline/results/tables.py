"""Readings and outcomes as NumPy record arrays."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import starmap
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalman_estimator.estimator.state import Outcome
from kalman_estimator.sensors.channels.channel import Reading

Table = NDArray[Any]

AXES = ("", "_y", "_z")  # how the names of a value, an innovation and a variance end
VALUES = (*(f"value{axis}" for axis in AXES), *(f"value_{index}" for index in range(3, 7)))
# A 3×3 covariance is stored with its 2×2 part first, so that a name means the same in both.
PLANAR_COVARIANCES = ("variance", "cov_xy", "cov_yx", "variance_y")
COVARIANCES = (*PLANAR_COVARIANCES, "cov_xz", "cov_yz", "cov_zx", "cov_zy", "variance_z")
TO_STORED, FROM_STORED = (
    itemgetter(0, 1, 3, 4, 2, 5, 6, 7, 8),
    itemgetter(0, 1, 4, 2, 3, 5, 6, 7, 8),
)
LEVER = ("lever_x", "lever_y", "lever_z")
YAW = ("cov_x_yaw", "cov_y_yaw", "variance_yaw", "yaw")
# A reading's tuples are padded, and `values` and `covariances` give their true lengths.
READING = np.dtype(
    [(name, np.int64) for name in ("time", "channel", "beacon", "values", "covariances")]
    + [(name, np.float64) for name in (*VALUES, *COVARIANCES, *LEVER, *YAW)]
)
# What there was nothing to compare with is NaN.
OUTCOME = np.dtype(
    [("status", np.int64), ("weight", np.float64)]
    + [(name + axis, np.float64) for name in ("innovation", "variance") for axis in AXES]
)
NO_VALUES, NO_AXES = (0.0,) * len(VALUES), (math.nan,) * len(AXES)
NO_COVARIANCES = tuple(math.inf if "variance" in name else 0.0 for name in COVARIANCES)


def table_of_readings(readings: Iterable[Reading]) -> Table:
    rows = (
        (
            time,
            channel,
            beacon,
            len(z),
            len(R),
            *z,
            *NO_VALUES[len(z) :],
            *(TO_STORED(R) if len(R) == len(COVARIANCES) else R),
            *NO_COVARIANCES[len(R) :],
            *lever,
            *(with_yaw or (0.0, 0.0, 0.0)),
            yaw,
        )
        for time, channel, z, R, lever, beacon, with_yaw, yaw in readings
    )
    return to_table(rows, READING)


def readings_of_table(table: Table) -> Iterator[Reading]:
    first_value = 5
    first_covariance = first_value + len(VALUES)
    for row in table.tolist():
        time, channel, beacon, values, covariances = row[:first_value]
        z = row[first_value : first_value + values]
        R = row[first_covariance : first_covariance + covariances]
        R = FROM_STORED(R) if covariances == len(COVARIANCES) else R
        lever, with_yaw, yaw = row[-7:-4], row[-4:-1], row[-1]
        yield Reading(time, channel, z, R, lever, beacon, with_yaw if any(with_yaw) else (), yaw)


def table_of_outcomes(outcomes: Iterable[Outcome]) -> Table:
    rows = (
        (verdict, weight, *innovation, *NO_AXES[len(innovation) :], *S, *NO_AXES[len(S) :])
        for verdict, weight, innovation, S in outcomes
    )
    return to_table(rows, OUTCOME)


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
