"""Everything that a replay found out, for the files, the report, the smoother and tuning."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.estimator.health import FilterHealth, SensorHealth
from kalman_estimator.estimator.steady_time import ClockSteps
from kalman_estimator.notices import Notice
from kalman_estimator.offline.results.tables import AXES, LEVER, OUTCOME, Table
from kalman_estimator.offline.scoring.innovations import Innovations
from kalman_estimator.sensors.channels.channel import Quantity

# The fields of a position's reading that say where the sensor put itself.
RAW = np.dtype(
    [(name, np.int64) for name in ("time", "lap", "values")]
    + [(name + axis, np.float64) for axis in AXES for name in ("value", "variance")]
    + [(name, np.float64) for name in LEVER]
)
# A reading with its outcome. `claimed` is its first axis's variance, `variance` its innovation's.
TRACE = np.dtype(
    [(name, np.int64) for name in ("lap", "time", "beacon")]
    + [(f"value{axis}", np.float64) for axis in AXES]
    + [(name, np.float64) for name in ("claimed", *(OUTCOME.names or ()), *LEVER)]
)


class ChannelResult(NamedTuple):
    """One measured quantity of one sensor."""

    sensor: str
    quantity: Quantity
    trace: Table  # TRACE: an even sample of the readings that were not outliers
    outliers: Table  # TRACE: a sample of its own, so that rare ones are all there
    innovations: Innovations | None  # over all readings; None if there were too few


class Look(NamedTuple):
    """The health at one time: learned noise and calibration, and the counts so far."""

    time: int
    lap: int
    filter: FilterHealth
    sensors: list[SensorHealth]
    misalignment: dict[str, tuple[float, float]]  # the constraint's yaw and pitch, each with its σ


class Stretch(NamedTuple):
    """The settled readings from one reset to the next, in order of their steady time."""

    lap: int
    readings: Table  # READING
    outcomes: Table  # OUTCOME


@dataclass(frozen=True)
class Result:
    """Times are ns on the stamps' clock. Long tables lie in temporary files, so slice them."""

    config: Config  # as it was in force, with an automatic datum filled in
    quantities: list[Quantity]  # by the readings' `channel`
    estimate: Table  # trajectory.POSE, a row per tick
    positions: dict[str, Table]  # RAW, by sensor: every position that it gave
    references: dict[str, Table]  # trajectory.POSE, by topic: the truth and what is compared
    geodetic: set[str]  # those of them that came as fixes, and so share the datum
    channels: list[ChannelResult]
    looks: list[Look]  # evenly spaced; the last is the end
    notices: list[Notice]
    notices_left_out: int
    lap_starts: list[int]  # the first tick of each lap at which a sensor had been heard
    duration: float  # s, over all laps, gaps aside
    clock_offset: float  # s: receive time less stamp time, at the end
    automatic_datum: bool
    mapless: bool  # as in Fusion: the estimate is the pose in `odom`
    log: list[Stretch] | None  # if asked for
    stated: frozenset[int] = frozenset()  # channels whose noise came from their messages
    clock_steps: dict[int, ClockSteps] = field(default_factory=dict)  # by lap, if it has any
    rotations: dict[str, Table] = field(default_factory=dict)  # of each sensor in the base frame

    @property
    def end(self) -> Look:
        return self.looks[-1]

    def in_steady_time(self, rows: Table) -> Table:
        """Rows that have a time and a lap, timed as the log is. A copy, if that changes any."""
        rows = rows.copy() if self.clock_steps else rows
        for lap, steps in self.clock_steps.items():
            own = rows["lap"] == lap
            rows["time"][own] = steps.to_steady(rows["time"][own])
        return rows
