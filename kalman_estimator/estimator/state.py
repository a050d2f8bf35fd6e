"""What one step leaves for the next. A step works on a copy, so any state is also a snapshot."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from kalman_estimator.config import Triple
from kalman_estimator.estimator.inertial.standstill import Quiet
from kalman_estimator.estimator.tilt import Tilt
from kalman_estimator.estimator.trilateration import Circle
from kalman_estimator.filters.bank import Bank
from kalman_estimator.sensors.channels.absolute import ChannelState
from kalman_estimator.sensors.channels.channel import NEVER, Reading


class Status(IntEnum):
    FUSED = 0
    HELD = 1  # it had nothing to add, or is an input
    WAITING = 2  # there is no position yet to compare it with
    OUTLIER = 3


class Outcome(NamedTuple):
    """What the leading hypothesis made of a reading."""

    status: Status
    weight: float = 1.0
    innovation: tuple[float, ...] = ()
    variance: tuple[float, ...] = ()  # of each entry of that


class Fault(NamedTuple):
    channel: int  # −1 for the motion itself
    kind: str
    beacon: str  # its name, if the fault is one beacon's
    start: int
    end: int  # the last time that it was seen
    probability: float  # at that time


@dataclass
class State:
    bank: Bank
    channels: dict[int, ChannelState]  # by channel
    time: int = NEVER
    tilt: Tilt = field(default_factory=Tilt)
    quiet: Quiet = field(default_factory=Quiet)
    aligned: bool = False  # whether an inertial model has been levelled by its IMU,
    imu_lever: Triple | None = None  # and so describes that point on the body
    imu_at: int = NEVER  # the last time that it had readings
    has_height: bool = False  # whether any reading has had one
    located_at: int = NEVER
    first_fix: Reading | None = None  # until the headings have been spread from a second
    start_place: complex | None = None  # until the robot has left it
    restored: bool = False  # whether that is from a state file
    circles: Mapping[tuple[int, int], Circle] = field(default_factory=dict)  # by channel and beacon
    measured_at: int = NEVER  # the last time that anything told how far the robot goes
    branched_at: int = NEVER
    relocated_at: int = NEVER  # when a relocation was last put on trial
    parked: bool = False
    since_stop: float = 0.0  # s since the speed may last have passed zero
    signed: frozenset[int] = frozenset()  # the channels of speed that have read negative
    driven: float = 0.0  # s not parked
    residuals: Mapping[int, float] = field(default_factory=dict)  # of the last step's mean rates
    faults: tuple[Fault, ...] = ()  # those that are on
    ended: tuple[Fault, ...] = ()  # the latest of those that are over
    fault_counts: Counter[tuple[int, str]] = field(default_factory=Counter)  # by channel and kind

    @property
    def located(self) -> bool:
        return self.located_at != NEVER

    def fork(self) -> State:
        """Shares the bank, the channels and the mappings: replace them rather than change them."""
        other = copy.copy(self)
        other.channels = dict(self.channels)
        return other
