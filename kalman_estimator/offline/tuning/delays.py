"""Each sensor's delay: what a pass was given, plus what the filter learned during it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from kalman_estimator.config import Config
from kalman_estimator.offline.tuning.parameters import (
    DECISIVE,
    SIGNIFICANT,
    UNDETERMINED,
    Estimate,
    Fitted,
    Parameters,
    pooled,
)
from kalman_estimator.offline.tuning.recording import Measured
from kalman_estimator.offline.tuning.trial import Learned
from kalman_estimator.sensors.channels.channel import PLACING

BEST_CLOCKS = ("imu", "wheel_odometry")
VAGUE = 0.05  # s of standard error
SHORTEST_CHANGE = 0.005  # s
LONGEST = 5.0  # s, as the setting allows
UNKNOWN = Estimate(0.0, 1e3)


def default_reference(config: Config, heard: Sequence[Measured], passes: Sequence[Learned]) -> str:
    """An IMU, else the wheels. But no stamp is early, so a position source that seems so is right.

    Timing that source by a late sensor would make the whole estimate late.
    """

    def rank(each: Measured) -> tuple[int, str]:
        kind = config.sensors[each.sensor].type
        return BEST_CLOCKS.index(kind) if kind in BEST_CLOCKS else len(BEST_CLOCKS), each.sensor

    usual = min(heard, key=rank)
    early = []
    for each in heard:
        if each.quantity.kind in PLACING:
            delay, error = pooled([delay_of(config, each, usual, learned) for learned in passes])
            if delay < config.sensors[each.sensor].delay - SIGNIFICANT * error:
                early.append((delay, each.sensor))
    return min(early)[1] if early else usual.sensor


def fit_delays(
    config: Config, heard: Sequence[Measured], passes: Sequence[Learned], reference: str | None
) -> Parameters:
    """With no reference, they are relative to the truth."""
    sensors = {each.sensor: each for each in heard}
    clock = sensors.pop(reference) if reference else None
    parameters: Parameters = {}
    for name, each in sensors.items():
        delay, error = pooled([delay_of(config, each, clock, learned) for learned in passes])
        delay = min(max(delay, -LONGEST), LONGEST)
        fitted = Fitted(round(delay, 3), f"± {max(error, 0.001):.3f} s")
        change = abs(delay - config.sensors[name].delay)
        if change > max(SIGNIFICANT * error, SHORTEST_CHANGE):
            fitted = fitted._replace(new=delay, decisive=change > DECISIVE * error)
        elif error > VAGUE:
            fitted = UNDETERMINED
        parameters["sensors", name, "delay"] = fitted
    return parameters


def delay_of(
    config: Config, measured: Measured, reference: Measured | None, learned: Learned
) -> Estimate:
    """The filter's delays are relative to a sensor of its own choice, which cancels here."""
    own = total_delay(measured, learned)
    if reference:
        other, kept = total_delay(reference, learned), config.sensors[reference.sensor].delay
        return Estimate(own.value - other.value + kept, math.hypot(own.error, other.error))
    lag = learned.lag or Estimate(0.0, 0.0)  # the first pass does not see the truth
    return Estimate(own.value + lag.value, math.hypot(own.error, lag.error))


def total_delay(measured: Measured, learned: Learned) -> Estimate:
    findings = learned.findings[measured.channel]
    left, error = findings.calibration.get("delay", (0.0, 0.0)) if findings.fused else UNKNOWN
    return Estimate(learned.config.sensors[measured.sensor].delay + left, error)
