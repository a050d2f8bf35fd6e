"""A channel is one quantity of one sensor, and a reading is its value at one instant."""

from __future__ import annotations

import math
from collections.abc import Iterator
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kalman_estimator.config import Triple
from kalman_estimator.filters.arrays import Array
from kalman_estimator.filters.bank import Bank, Transition
from kalman_estimator.filters.blocks import ABSENT, Process
from kalman_estimator.models.model import Model

if TYPE_CHECKING:
    from kalman_estimator.sensors.sensor import Source

NEVER = -(2**62)  # ns
UNMEASURED = 1e6  # in ROS, a variance this large marks an axis that says nothing


class Kind(IntEnum):
    """The first four are also the axes of motion."""

    SPEED = 0
    SIDE_SPEED = 1
    YAW_RATE = 2
    VERTICAL_SPEED = 3
    POSITION = 4
    DISTANCE = 5
    VELOCITY = 6
    HEIGHT = 7
    HEADING = 8
    TILT = 9
    INERTIAL = 10
    COMMAND = 11
    SET_POSE = 12


PLACING = (Kind.POSITION, Kind.DISTANCE)  # the kinds that put the robot on the map
INPUTS = (Kind.TILT, Kind.INERTIAL, Kind.COMMAND, Kind.SET_POSE)  # all others are measurements


class Reading(NamedTuple):
    time: int  # ns
    channel: int
    value: tuple[float, ...]  # z
    covariance: tuple[float, ...]  # R as reported, row by row; infinite for an unmeasured axis
    lever: Triple = (0.0, 0.0, 0.0)  # the sensor's place in the body
    beacon: int = 0
    # Of a position whose message's yaw is fused too: cov(x, yaw), cov(y, yaw) and var(yaw), and
    # that yaw as its own channel gets it.
    yaw_covariance: tuple[float, ...] = ()
    yaw: float = 0.0

    @property
    def variances(self) -> tuple[float, ...]:
        return self.covariance[:: len(self.value) + 1]

    @property
    def place(self) -> complex:
        """Of a position, in the plane."""
        return complex(*self.value[:2])

    @property
    def height(self) -> float | None:
        """Of a position, if it has one."""
        return self.value[2] if len(self.value) == 3 and self.covariance[8] < math.inf else None


class Quantity(NamedTuple):
    name: str
    kind: Kind
    unit: str = ""


class Observation(NamedTuple):
    """A measurement as each hypothesis sees it."""

    innovation: Array  # z − h(x)
    H: Array
    R: Array

    def measured_by(self, reading: Reading) -> Observation:
        """Without the axes that the reading lacks."""
        if math.inf not in reading.covariance:
            return self
        axes = [axis for axis, variance in enumerate(reading.variances) if variance < math.inf]
        return Observation(self.innovation[:, axes], self.H[:, axes], self.R[:, axes][:, :, axes])


class Channel:
    def __init__(self, source: Source[Any] | None, quantity: Quantity) -> None:
        self.source, self.quantity = source, quantity
        self.name = f"{source.name} {quantity.name}" if source else quantity.name
        self.delay = ABSENT  # the state that its sensor's channels share
        self.delay_sigma = 0.0
        self.calibration: dict[str, int] = {}  # states, by the names that users see
        self.fault: int | None = None  # its mode
        self._sigmas: dict[int, float] = {}

    def declare(self, model: Model) -> None:
        """Adds its states, levels and modes to the model's layout."""
        self.model, self.priors = model, model.priors
        self.adapts = not model.textbook and getattr(self.settings, "adapt", False)

    @property
    def settings(self) -> Any:
        return self.source and self.source.settings

    @property
    def siblings(self) -> list[Channel]:
        """All the channels of its sensor."""
        return self.source.channels if self.source else [self]

    def calibrate(
        self, name: str, sigma: float, limits: tuple[float, float] = (-math.inf, math.inf)
    ) -> int:
        """Declares an error state that hardly changes."""
        process = Process(sigma * (not self.model.textbook), self.priors.calibration_time, limits)
        state = self.model.layout.state(f"{self.name} {name}", process)
        if state != ABSENT:
            self.calibration[name], self._sigmas[state] = state, sigma
        return state

    def forget_calibration(self, bank: Bank) -> None:
        for state, sigma in self._sigmas.items():
            bank.reset(state, 0.0, sigma**2 + np.square(bank.x[:, [state]]))
        if self.delay != ABSENT:
            bank.reset(self.delay, 0.0, self.delay_sigma**2)

    def recalibrations(self, parents: Bank) -> Iterator[Transition]:
        """A calibration may be far beyond its usual σ, or may have changed."""
        if self._sigmas:
            children = parents.copy()
            for state, sigma in self._sigmas.items():
                children.widen(state, (sigma * self.priors.miscalibration) ** 2)
            yield Transition(f"{self.name} calibration", self.priors.recalibration, children, True)


def seconds(nanoseconds: int) -> float:
    return nanoseconds * 1e-9
