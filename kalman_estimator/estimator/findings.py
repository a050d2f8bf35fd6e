"""What the filter has learned about one measured quantity, in that quantity's unit."""

from __future__ import annotations

import math
from typing import NamedTuple

from kalman_estimator.estimator.engine import Engine
from kalman_estimator.maths.records import ABSENT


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
    places = {"scale": channel.scale, "offset": channel.offset, "delay": channel.delay}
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
        calibration={
            name: (float(state.x[place]), math.sqrt(max(state.P[place, place], 0.0)))
            for name, place in places.items()
            if place != ABSENT
        },
    )
