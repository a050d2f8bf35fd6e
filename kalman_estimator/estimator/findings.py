"""What the filter has learned about one measured quantity, in that quantity's unit."""

from __future__ import annotations

import math
from typing import NamedTuple

from kalman_estimator.estimator.engine import Engine
from kalman_estimator.maths.records import ABSENT, TURN_RATE, Channel, State, gain


class Findings(NamedTuple):
    unit: str
    fused: int
    outliers: int
    recoveries: int
    slips: int
    nis: float  # recent mean, per axis
    claimed_sigma: float  # of the latest reading, as stated or configured
    white_sigma: float
    drift_sigma: float
    calibration: dict[str, tuple[float, float]]  # scale, offset and delay: each value and its σ


def findings(engine: Engine, index: int) -> Findings:
    state, channel = engine.state, engine.setup.channels[index]
    learned = state.learned[index]
    return Findings(
        unit=engine.quantities[index].unit,
        fused=int(learned.fused),
        outliers=int(learned.outliers),
        recoveries=int(learned.recoveries),
        slips=int(learned.slips),
        nis=float(learned.nis),
        claimed_sigma=math.sqrt(learned.claimed),
        white_sigma=math.sqrt(learned.claimed * learned.white),
        drift_sigma=math.sqrt(learned.drift_variance),
        calibration=calibration(state, channel),
    )


def calibration(state: State, channel: Channel) -> dict[str, tuple[float, float]]:
    """reading = (1 + scale) × truth + offset, stamped `delay` late."""

    def sigma(place: int) -> float:
        return 0.0 if place == ABSENT else math.sqrt(max(state.P[place, place], 0.0))

    found = {}
    axis_gain = state.axes[channel.kind].gain if channel.kind <= TURN_RATE else ABSENT
    if channel.scale != ABSENT or channel.gain != ABSENT:
        reads = 1.0 if channel.scale == ABSENT else 1 + float(state.x[channel.scale])
        truth = 1.0 if axis_gain == ABSENT else gain(state, channel.kind)
        found["scale"] = reads / truth - 1, math.hypot(sigma(channel.scale), sigma(axis_gain))
    for name, place in (("offset", channel.offset), ("delay", channel.delay)):
        if place != ABSENT:
            found[name] = float(state.x[place]), sigma(place)
    return found
