"""Only differences of delay can be seen, so one sensor's stamps are taken to be right."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from kalman_estimator.config import Config
from kalman_estimator.estimator.series import HOLD
from kalman_estimator.offline.tuning.estimates import (
    SIGNIFICANT,
    UNKNOWN,
    Estimate,
    Finding,
    judged,
)
from kalman_estimator.offline.tuning.evidence import Timing
from kalman_estimator.offline.tuning.segments import TRUTH
from kalman_estimator.offline.tuning.settings import Key


def default_reference(
    config: Config, timings: Mapping[str, Timing], fit: Mapping[Key, Estimate]
) -> str:
    """The most precise position source, unless every other sensor plainly finds it late.

    A wrong conclusion costs a car a metre for each tenth of a second. So a lone witness must lead
    by more than its own period, since a driver may stamp a mean by the start of its interval.
    """
    best, *others = sorted(
        timings, key=lambda it: (timings[it].noise, config.sensors[it].type != "imu", it)
    )
    earlier = {}
    for name in others:
        lead, error = fit.get((best, "delay", name), UNKNOWN)
        if lead > SIGNIFICANT * error + (timings[name].period if len(others) == 1 else 0.0):
            earlier[name] = error
    sources = [name for name in earlier if timings[name].noise < math.inf]
    if sources or (others and len(earlier) == len(others)):
        return min(sources or others, key=earlier.__getitem__)
    return best


def delay_findings(
    config: Config, sensors: list[str], fit: Mapping[Key, Estimate], reference: str
) -> Iterator[Finding]:
    for name in sensors:
        if name not in (reference, TRUTH):
            old = config.sensors[name].delay
            left, error = fit.get((name, "delay", reference), UNKNOWN)
            finding = judged((name, "delay"), old, Estimate(old + left, error))
            # Written, it would keep the wheels out of the live estimate for that long.
            has_wheels = config.sensors[name].type == "wheel_odometry"
            if config.model == "inertial" and has_wheels and (finding.new or 0.0) > HOLD / 1e9:
                finding = finding._replace(
                    new=None, remark="the inertial model does better to learn it"
                )
            yield finding
