"""An absolute yaw: z = yaw + offset + white noise. In the fault mode the offset is free."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from kalman_estimator.filters.bank import ONSET, Bank, Transition, toggled
from kalman_estimator.filters.blocks import Process, wrapped
from kalman_estimator.models.model import UNKNOWN_YAW, YAW, Model, Vantage, X
from kalman_estimator.sensors.channels.absolute import MAP_TURN, AbsoluteChannel, ChannelState
from kalman_estimator.sensors.channels.channel import Kind, Observation, Quantity, Reading

if TYPE_CHECKING:
    from kalman_estimator.sensors.sensor import Sensor

SHORTEST_PERIOD = 90_000_000  # ns: headings that are closer than this share their errors


class HeadingChannel(AbsoluteChannel):
    fault: int

    def __init__(self, source: Sensor[Any], offset: float) -> None:
        super().__init__(source, Quantity("yaw", Kind.HEADING, "rad"))
        self._offset_sigma = offset

    def declare(self, model: Model) -> None:
        super().declare(model)
        self.offset = self.calibrate("offset", self._offset_sigma)
        self.error = model.layout.block(f"{self.name} error", 1, Process(angle=True)).start
        self.fault = model.layout.mode(self.name, self.priors.fault_time)

    def is_news(self, channel_state: ChannelState, reading: Reading) -> bool:
        if self.model.textbook or not (latest := channel_state.latest):
            return True
        differs = abs(reading.value[0] - latest.value[0]) > MAP_TURN
        return differs and reading.time - latest.time > SHORTEST_PERIOD

    def observe(
        self, bank: Bank, channel_state: ChannelState, reading: Reading, vantage: Vantage
    ) -> Observation:
        x = bank.x
        place = self.model.locate(x, vantage, self.delay)
        H = place.H_yaw
        H[:, self.offset] = H[:, self.error] = 1.0
        innovation = wrapped(reading.value[0] - place.yaw - x[:, self.offset] - x[:, self.error])
        R = reading.covariance[0] * self.white_ratio(bank)
        return Observation(innovation[:, None], H[:, None], R[:, None, None])

    def transitions(
        self, parents: Bank, channel_state: ChannelState, size: float
    ) -> Iterator[Transition]:
        yield from super().transitions(parents, channel_state, size)
        priors = self.priors
        for begins, children in toggled(parents, self.fault):
            children.reset(self.error, 0.0, UNKNOWN_YAW * begins)
            yield Transition(
                self.name, priors.source_fault if begins else priors.recovery, children
            )
        children = parents[parents.modes[:, self.fault] > 0]
        children.widen(self.error, size)
        yield Transition(f"{self.name} again", priors.source_fault, children)
        children = parents.copy()
        self.relocate(children, turned=False)
        children.widen(YAW, UNKNOWN_YAW)
        children.widen(slice(X, X + 2), channel_state.swing**2)
        yield Transition(self.relocation, self.relocation_odds, children)

    def relocate(self, bank: Bank, turned: bool) -> None:
        """The robot can face another way only if this sensor is wrong."""
        bank.modes[:, self.fault] = ONSET * turned
        bank.reset(self.error, 0.0, UNKNOWN_YAW * turned)
