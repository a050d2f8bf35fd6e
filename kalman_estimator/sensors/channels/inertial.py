"""The six axes that drive `model: inertial`. They are its input, and no measurement.

A hypothesis in which they are at fault coasts on the other sensors.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from kalman_estimator.filters.bank import Bank, Transition, stepped, toggled
from kalman_estimator.filters.blocks import ABSENT
from kalman_estimator.models.inertial import Inertial
from kalman_estimator.models.model import LEVEL_RATIO, Model
from kalman_estimator.models.strapdown import ACCELEROMETER_BIAS, COASTING, GYRO_BIAS, GYRO_SCALE
from kalman_estimator.sensors.channels.channel import Channel, Kind, Quantity

if TYPE_CHECKING:
    from kalman_estimator.sensors.sensor import Source

GRADES = (0, 3)
ERRORS = {
    "gyro_bias": GYRO_BIAS,
    "accelerometer_bias": ACCELEROMETER_BIAS,
    "gyro_scale": GYRO_SCALE,
}


class InertialChannel(Channel):
    fault: int

    def __init__(self, source: Source[Any]) -> None:
        super().__init__(source, Quantity("motion", Kind.INERTIAL, "rad/s"))
        self.delay_sigma = source.world.priors.gyro_delay

    def declare(self, model: Model) -> None:
        assert isinstance(model, Inertial)
        super().declare(model)
        self.fault = model.layout.mode(self.name, self.priors.fault_time)
        model.delay = self.delay
        self._grades = {
            model.layout.level("gyro grade"): (GYRO_BIAS, GYRO_SCALE),
            model.layout.level("accelerometer grade"): (ACCELEROMETER_BIAS,),
        }
        for name, block in ERRORS.items():
            for state, axis in enumerate("xyz", block.start):
                self.calibration[f"{name}_{axis}"] = state
                self._sigmas[state] = model.layout.processes[state].sigma

    def recalibrations(self, parents: Bank) -> Iterator[Transition]:
        """A poorer IMU has larger errors, which also wander faster. They never leap."""
        for level, blocks in self._grades.items():
            for step in (-1, 1, 2)[: 2 + (GYRO_BIAS in blocks)]:
                children = stepped(parents, level, step, GRADES)
                for block in blocks:
                    old = children.stationary[:, block.start].copy()
                    children.change_prior(block, old, old * LEVEL_RATIO ** (2 * step))
                    children.stationary[:, block] *= LEVEL_RATIO ** (2 * step)
                    children.decay[:, block] *= LEVEL_RATIO**step
                odds = self.priors.noise_change ** (1.5 if step > 1 else 1)
                yield Transition(f"{self.name} {level} {step}", odds, children)

    def transitions(self, parents: Bank, surprised: bool, moves: bool) -> Iterator[Transition]:
        priors = self.priors
        for begins, children in toggled(parents, self.fault):
            children.x[:, COASTING] = begins
            odds = priors.gyro_fault * surprised if begins else priors.recovery
            yield Transition(self.name, odds, children)
        if moves or surprised:
            yield from self.recalibrations(parents)
        if moves and self.delay != ABSENT:
            children = parents.copy()
            self.model.widen_delay(children, self.delay, (2 * priors.wheel_delay) ** 2)
            yield Transition(f"{self.name} delay", priors.recalibration, children, static=True)
