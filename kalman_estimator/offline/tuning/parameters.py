"""A fitted value with its uncertainty, and what is to be written for it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalman_estimator.offline.tuning.settings import Changes, Key

SIGNIFICANT = 2.0  # standard errors by which a value must differ from the old one to replace it
DECISIVE = 4.0  # and by which it refutes the old one


class Estimate(NamedTuple):
    value: float
    error: float  # the standard error


class Fitted(NamedTuple):
    value: float | None  # None if the data does not determine it
    remark: str
    new: float | None = None  # None leaves the setting as it is
    decisive: bool = False  # whether the readings refute the old value


Parameters = dict[Key, Fitted]
UNDETERMINED = Fitted(None, "not determined")


def pooled(estimates: Sequence[Estimate]) -> Estimate:
    """The inverse-variance mean. Its error grows where the estimates disagree (Birge's ratio)."""
    values, errors = np.array(estimates).T
    weights = np.maximum(errors, 1e-6) ** -2
    mean = np.average(values, weights=weights)
    misfit = weights @ (values - mean) ** 2 / max(len(values) - 1, 1)
    return Estimate(float(mean), float(np.sqrt(max(misfit, 1.0) / weights.sum())))


def changes_of(parameters: Parameters) -> Changes:
    return {key: each.new for key, each in parameters.items() if each.new is not None}
