"""A velocity in the map, as from Doppler: z = the sensor's velocity + white noise.

A hypothesis in which it is at fault takes its noise to be as large as any speed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from kalman_estimator.filters.arrays import diagonals
from kalman_estimator.filters.bank import Bank, Transition, toggled
from kalman_estimator.models.model import Model, Vantage
from kalman_estimator.sensors.channels.absolute import MAP_TURN, AbsoluteChannel, ChannelState
from kalman_estimator.sensors.channels.channel import Kind, Observation, Quantity, Reading

if TYPE_CHECKING:
    from kalman_estimator.sensors.sensor import Sensor


class VelocityChannel(AbsoluteChannel):
    least_white = 0.1
    fault: int

    def __init__(self, source: Sensor[Any]) -> None:
        super().__init__(source, Quantity("velocity", Kind.VELOCITY, "m/s"))

    def declare(self, model: Model) -> None:
        super().declare(model)
        self.fault = model.layout.mode(self.name, self.priors.fault_time)

    def is_news(self, channel_state: ChannelState, reading: Reading) -> bool:
        """Only a standing antenna has the same velocity twice."""
        if self.model.textbook or not (latest := channel_state.latest):
            return True
        return math.dist(latest.value, reading.value) >= MAP_TURN * math.hypot(*reading.value)

    def observe(
        self, bank: Bank, channel_state: ChannelState, reading: Reading, vantage: Vantage
    ) -> Observation:
        size = len(reading.value)
        velocity, H = self.model.velocity(bank.x, vantage, self.delay)
        innovation = reading.value - velocity
        R = self.white_ratio(bank)[:, None, None] * np.reshape(reading.covariance, (size, size))
        if not self.model.textbook:
            useless = np.square(velocity).sum(axis=1) + np.square(reading.value).sum()
            diagonals(R)[:] += (useless * (bank.modes[:, self.fault] > 0))[:, None]
            diagonals(R)[:] += self.model.velocity_variance(bank, vantage, self.delay)
        return Observation(innovation, H.copy(), R).measured_by(reading)

    def transitions(
        self, parents: Bank, channel_state: ChannelState, size: float
    ) -> Iterator[Transition]:
        yield from super().transitions(parents, channel_state, size)
        for begins, children in toggled(parents, self.fault):
            odds = self.priors.velocity_fault if begins else self.priors.recovery
            yield Transition(self.name, odds, children)

    def relocate(self, bank: Bank, turned: bool) -> None:
        bank.modes[:, self.fault] = 0.0
