"""A speed or a yaw rate: z = (1 + scale) × rate + offset + noise.

One channel of each axis is its reference, and has its scale in the model instead. A hypothesis in
which a channel is at fault ignores it. In another, a speed is right but for its sign.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kalman_estimator.filters.arrays import Array, Mask
from kalman_estimator.filters.bank import Bank, Transition, toggled
from kalman_estimator.filters.blocks import ABSENT
from kalman_estimator.models.model import FORWARD, SIDEWAYS, TURN, Model
from kalman_estimator.sensors.channels.channel import Channel, Quantity

if TYPE_CHECKING:
    from kalman_estimator.sensors.sensor import Source

SCALES = (-0.7, 4.0)  # beyond these a sensor is broken, not miscalibrated
ABSURD = 0.5  # a scale error that is likelier the reference's fault
RELATIVE = 3.0  # how much wider a scale's prior is, where another sensor soon tells it


class RateErrors(NamedTuple):
    """The priors of one kind of rate sensor."""

    scale: float
    offset: float
    delay: float
    fault: float


class RateChannel(Channel):
    fault: int

    def __init__(
        self, source: Source[Any], quantity: Quantity, errors: RateErrors, rolls: bool
    ) -> None:
        super().__init__(source, quantity)
        self.axis, self.errors, self.delay_sigma = int(quantity.kind), errors, errors.delay
        self.rolls = rolls  # whether reading zero means that the robot stands, as with wheels
        self.wrong_sign: int | None = None  # the mode in which it reads the opposite
        self.reference = self  # of its axis
        self.followers: list[RateChannel] = []  # those whose reference it is

    @property
    def is_reference(self) -> bool:
        return self.reference is self

    def declare(self, model: Model) -> None:
        super().declare(model)
        self._by_imu = model.dimensions == 3 and self.axis != TURN
        sigma = self.errors.scale * (RELATIVE if self._by_imu or not self.is_reference else 1.0)
        self.scale = self.calibrate("scale", sigma, SCALES)
        self.offset = self.calibrate("offset", self.errors.offset)
        skids = (
            self.rolls and self.axis == TURN and (not self.is_reference or model.dimensions == 3)
        )
        lasts = self.priors.skid_time if skids else self.priors.fault_time
        self.fault = model.layout.mode(self.name, lasts)
        if self.axis == FORWARD and model.dimensions < 3:
            self.wrong_sign = model.layout.mode(f"{self.name} sign", self.priors.sign_time)
            model.signs.append(self.wrong_sign)
        if self.is_reference and model.adopt(self.axis, self.scale, self.delay):
            self.scale = ABSENT

    def trusted(self, bank: Bank) -> Mask:
        return np.asarray(bank.modes[:, self.fault] == 0)

    def sign(self, bank: Bank) -> Array:
        if self.wrong_sign is None:
            return np.ones(len(bank))
        return np.where(bank.modes[:, self.wrong_sign], -1.0, 1.0)

    def observe(self, bank: Bank, H: Array, block: slice, lever: tuple[float, ...]) -> Array:
        """h(x) for the rates or for their means. Writes its Jacobian into H."""
        own, turn = block.start + self.axis, block.start + TURN
        x, sign = bank.x, self.sign(bank)
        gain = sign * (1 + x[:, self.scale])
        H[:, own], ideal = gain, x[:, own]
        if swing := {FORWARD: -lever[1], SIDEWAYS: lever[0]}.get(self.axis):
            H[:, turn], ideal = gain * swing, ideal + swing * x[:, turn]
        H[:, self.scale], H[:, self.offset] = sign * ideal, 1.0
        return np.asarray(gain * ideal + x[:, self.offset])

    def recalibrations(self, parents: Bank) -> Iterator[Transition]:
        """Beside an IMU, a scale may have been far off all along. One that leaps is a slip."""
        if not self._by_imu:
            yield from super().recalibrations(parents)
            return
        children = parents.copy()
        for state in self.calibration.values():
            prior = children.stationary[:, state]
            children.change_prior(
                slice(state, state + 1), prior, prior * self.priors.miscalibration**2
            )
        yield Transition(f"{self.name} calibration", self.priors.recalibration, children, True)

    def transitions(self, parents: Bank, recalibrates: bool) -> Iterator[Transition]:
        for begins, children in toggled(parents, self.fault):
            if begins:
                self._take_back(children)
            yield Transition(
                self.name, self.errors.fault if begins else self.priors.recovery, children
            )
        if not recalibrates:
            return
        trusting = parents[self.trusted(parents)]
        yield from self.recalibrations(trusting)
        if self.delay != ABSENT and self.is_reference:
            self.model.widen_delay(trusting, self.delay, (2 * self.priors.wheel_delay) ** 2)
            yield Transition(f"delay {self.delay}", self.priors.recalibration, trusting, True)

    def _take_back(self, bank: Bank) -> None:
        """Forgets what it has taught the others of its axis, where that is slight or absurd."""
        for other in self.followers:
            if (np.abs(bank.x[:, other.scale]) > ABSURD).any():
                other.forget_calibration(bank)
        offset = self.reference.offset
        untaught = (bank.variances[:, offset] > bank.stationary[:, offset] / 2).all()
        if untaught and not self.is_reference:
            bank.reset(offset, 0.0, bank.stationary[:, [offset]])
