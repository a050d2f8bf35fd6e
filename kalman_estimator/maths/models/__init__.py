"""The motion models. Each moves x through dt, and writes its part of F and Q."""

from __future__ import annotations

from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.models.drive import Drive
from kalman_estimator.maths.models.free import advance_free
from kalman_estimator.maths.models.planar import advance_planar
from kalman_estimator.maths.models.track import advance_track
from kalman_estimator.maths.records import State

TRACK, PLANAR, FREE = 0, 1, 2


def advance(model: int, state: State, drive: Drive, dt: float, F: Array, Q: Array) -> None:
    if model == TRACK:
        advance_track(state, drive, dt, F, Q)
    elif model == PLANAR:
        advance_planar(state, drive, dt, F, Q)
    else:
        advance_free(state, drive, dt, F, Q)
