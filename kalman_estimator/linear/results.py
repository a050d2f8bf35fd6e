"""The table that the `filter` command prints."""

from __future__ import annotations

import csv
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from kalman_estimator.errors import InputError
from kalman_estimator.filters.arrays import Array
from kalman_estimator.linear.model_file import Model
from kalman_estimator.linear.series import Estimates, Series

Column = tuple[str, Array]


def result_columns(model: Model, series: Series, smoothed: Estimates | None) -> dict[str, Array]:
    columns = [
        ("step", np.arange(1, len(series.updates) + 1)),
        *_estimate_columns("", model.states, series.posterior),
        *_estimate_columns("prior_", model.states, series.prior),
        *_update_columns(model, series),
        *(_estimate_columns("smoothed_", model.states, smoothed) if smoothed else ()),
    ]
    title, count = Counter(title for title, _ in columns).most_common(1)[0]
    if count > 1:
        raise InputError(f"Two output columns would be called '{title}'. Rename that state.")
    return dict(columns)


def write_csv(columns: dict[str, Array], file: TextIO) -> None:
    """Each number has the digits that read back exactly; one that does not exist is left empty."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    for row in zip(*columns.values(), strict=True):
        writer.writerow("" if math.isnan(value) else value.item() for value in row)


def _estimate_columns(prefix: str, states: list[str], estimates: Estimates) -> Iterator[Column]:
    for i, name in enumerate(states):
        yield f"{prefix}{name}", estimates.x[:, i]
    for i, name in enumerate(states):
        yield f"{prefix}var_{name}", estimates.P[:, i, i]
    for (i, first), (j, second) in itertools.combinations(enumerate(states), 2):
        yield f"{prefix}cov_{first}_{second}", estimates.P[:, i, j]


def _update_columns(model: Model, series: Series) -> Iterator[Column]:
    gains = np.array([update.gain for update in series.updates])
    innovations = np.array([update.innovation for update in series.updates])
    for i, state in enumerate(model.states):
        for j, measurement in enumerate(model.measurements):
            yield f"gain_{state}_{measurement}", gains[:, i, j]
    for j, measurement in enumerate(model.measurements):
        yield f"innovation_{measurement}", innovations[:, j]
    unmeasured = np.isnan(innovations).all(axis=1)
    yield "nis", np.where(unmeasured, np.nan, [update.nis for update in series.updates])
    yield "log_likelihood", np.array([update.log_likelihood for update in series.updates])
