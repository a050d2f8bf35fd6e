"""Likelihoods with heavy tails, so that no single reading can ruin or overrule a hypothesis."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kalman_estimator.filters.arrays import Array, Mask
from kalman_estimator.filters.kalman import IGNORED, Innovation

DECADES = 3  # over which the size of an outlier is spread


class Likelihood(NamedTuple):
    log_likelihood: Array
    weight: Array  # 1 for full trust
    outlier: Mask


def student_cost(nis: Array | float, size: int, degrees: float) -> Array:
    """The negative logarithm of Student's t density, less that at its peak."""
    return np.asarray((degrees + size) / 2 * np.log1p(nis / degrees))


def judge(found: Innovation, degrees: float, outlier_share: float) -> Likelihood:
    """A mixture of Student's t and of outliers, whose size is as likely in any decade."""
    nis, size = found.nis, found.value.shape[1]
    peak = math.lgamma((degrees + size) / 2) - math.lgamma(degrees / 2)
    peak -= size / 2 * math.log(degrees * math.pi)
    usual = peak - student_cost(nis, size, degrees)
    sphere = 2 * math.pi ** (size / 2) / math.gamma(size / 2)
    wild = math.log(outlier_share / (sphere * DECADES * math.log(10))) - size / 2 * np.log1p(nis)
    outlier = wild > usual
    weight = np.where(outlier, 1 / IGNORED, np.minimum((degrees + size) / (degrees + nis), 1.0))
    return Likelihood(np.logaddexp(usual, wild) - found.log_sigma.sum(axis=1), weight, outlier)
