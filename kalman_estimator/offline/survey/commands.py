"""Picks the commands that the robot really follows."""

from __future__ import annotations

import numpy as np

from kalman_estimator.offline.survey.draft import Draft, Section
from kalman_estimator.offline.survey.kinds import (
    COMMAND,
    COMMAND_TYPES,
)
from kalman_estimator.offline.survey.motion import Motion, is_turning
from kalman_estimator.offline.survey.series import Series
from kalman_estimator.offline.survey.signals import FEWEST, Signal, rms, shared

FOLLOWED = 0.5  # of the motion may be left unexplained
STILL = 0.05  # m/s or rad/s, or per second; less is no motion to judge by
UNUSED = {
    "planar": "without a sensor of the speed, its direction is unknown",
    "inertial": "the IMU measures the acceleration that it asks for",
}


def add_commands(motion: Motion, draft: Draft) -> None:
    found = [each for each in motion.found if each.kind is COMMAND]
    model = draft.top.values["model"]
    if model == "inertial" or (model == "planar" and motion.speed is None):
        for series in found:
            draft.leave_out(series.name, UNUSED[model])
        return
    misses = {each.name: unexplained(each, motion) for each in found}
    found.sort(key=lambda each: (round(misses[each.name], 2), len(each.name)))
    for series in found:
        if misses[series.name] > FOLLOWED:
            draft.leave_out(series.name, "the robot does not move as it commands")
        elif draft.control:
            draft.leave_out(series.name, f"the robot follows {found[0].name} at least as closely")
        else:
            values = {"topic": series.name, "type": COMMAND_TYPES[series.topic.type]}
            draft.control = Section(values, [f"{series.rate:.3g} Hz."])


def unexplained(series: Series, motion: Motion) -> float:
    """The worse of the linear and the angular miss, as a share of the motion."""
    turns = [turn for _, turn in motion.turning_sensors() if is_turning(turn)]
    is_twist, times = COMMAND_TYPES[series.topic.type].startswith("twist"), np.unique(series.t)
    shares = []
    for column, rate in (("linear", motion.speed), ("angular", next(iter(turns), None))):
        if rate is not None:
            asked = Signal(series.t, series[column]).mean(times, 2.0)
            asked, done = shared(asked, rate.mean(times, 2.0) if is_twist else rate.slope(times, 2))
            if len(done) >= FEWEST and max(rms(asked), rms(done)) > STILL:
                shares.append(rms(asked - done) / max(rms(asked), rms(done)))
    return max(shares, default=FOLLOWED)
