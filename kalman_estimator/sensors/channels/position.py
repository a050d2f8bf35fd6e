"""A position in the map: z = the sensor's place + drift + bias + offset + white noise.

The offset is zero except in the fault mode.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from kalman_estimator.filters.arrays import diagonals, transposed
from kalman_estimator.filters.bank import Bank, Transition, toggled
from kalman_estimator.filters.blocks import ABSENT, Process
from kalman_estimator.models.model import Model, X, planar_rows
from kalman_estimator.sensors.channels.absolute import WHITE_STEP, AbsoluteChannel, Memory, Vantage
from kalman_estimator.sensors.channels.channel import Kind, Observation, Quantity, Reading, seconds
from kalman_estimator.sensors.channels.drift import Drift
from kalman_estimator.sensors.channels.heading import HeadingChannel

if TYPE_CHECKING:
    from kalman_estimator.sensors.sensor import Sensor

# The first hypotheses: white noise over the reported σ, the drift's level, and its smoothness.
FIRST_LEVELS = (
    (1, -2, 0),  # as reported
    (1, 0, 0),  # and drifting
    (0.05, 0, 1),  # smoothed by the receiver
    (0.1, -1, 0),
    (0.02, -5, 0),  # far better than reported
    (5, 0, 0),  # far worse
    (5, 2, 0),
)
PARKED_SHARE = 0.25
RESOLUTION = 0.004  # m: the rounding error of a latitude with seven decimals


class PositionChannel(AbsoluteChannel):
    least_white = 0.3
    fault: int

    def __init__(self, source: Sensor[Any]) -> None:
        super().__init__(source, Quantity("position", Kind.POSITION, "m"))

    def declare(self, model: Model) -> None:
        super().declare(model)
        self.drift = Drift(self)
        size = model.dimensions * (not model.textbook)
        self.offset = model.layout.block(f"{self.name} offset", size, Process())
        self.fault = model.layout.mode(self.name, self.priors.fault_time)
        self._position = slice(X, X + model.dimensions)

    def white_limits(self, memory: Memory) -> tuple[float, float]:
        least, most = super().white_limits(memory)
        least = min(least, math.log(RESOLUTION**2 / memory.variance))
        return max(least, 2 * math.log(self.priors.smoothest)), most

    def is_news(self, memory: Memory, reading: Reading) -> bool:
        return self.model.textbook or not memory.latest or memory.latest.value != reading.value

    def prepare(self, bank: Bank, memory: Memory, reading: Reading) -> Bank:
        variances = [each for each in reading.covariance[::3] if each < math.inf]
        dt, before = seconds(reading.time - (memory.latest or reading).time), memory.variance
        memory.latest, memory.variance = reading, sum(variances) / len(variances)
        if self.model.textbook:
            return bank
        limit = 2 * math.log(self.priors.new_solution or math.inf)
        if not memory.begun or abs(math.log(memory.variance / before)) > limit:
            return self._restart(bank, memory)
        self.drift.advance(bank, memory, dt)
        is_offset = bank.modes[bank.leader(), self.fault] > 0
        # Multipath lasts for as long as the antenna stands still.
        dt = min(dt, 1.0) * (PARKED_SHARE if memory.parked else 1.0)
        memory.offset_for = (memory.offset_for + dt) * is_offset
        memory.agreed_for += dt * (1 - is_offset - memory.agreed_for / self.priors.calm_time)
        return bank

    def observe(
        self, bank: Bank, memory: Memory, reading: Reading, vantage: Vantage
    ) -> Observation:
        x, size = bank.x, len(reading.value)
        place = self.model.locate(x, vantage.lever, self.delay, vantage.age)
        H = planar_rows(place.H_position)[:, :size].copy()
        innovation = reading.value - planar_rows(place.position[:, None])[:, :size, 0]
        R = self.white_ratio(bank)[:, None, None] * np.reshape(reading.covariance, (size, size))
        if not self.model.textbook:
            for block in (self.drift.states, self.drift.bias, self.offset):
                diagonals(H[:, :, block])[:] = 1.0
                innovation -= x[:, block]
            # An extrapolation misses the acceleration, and over a delay alike in many readings.
            late = 3 * np.square(x[:, self.delay]) + vantage.age**2
            diagonals(R)[:] += np.square(self.priors.acceleration * late)[:, None]
        if reading.yaw_covariance and math.inf not in reading.covariance:
            return self._given_yaw(bank, reading, vantage, Observation(innovation, H, R))
        if math.inf in reading.covariance:
            axis = slice(1, 2) if reading.covariance[0] == math.inf else slice(0, 1)
            return Observation(innovation[:, axis], H[:, axis], R[:, axis, axis])
        return Observation(innovation, H, R)

    def drift_variance(self, bank: Bank, memory: Memory) -> float:
        if self.model.textbook:
            return 0.0
        return float(
            self.drift.variance(bank, memory)[0] + bank.stationary[0, self.drift.bias.start]
        )

    def review(self, bank: Bank, memory: Memory) -> None:
        self.drift.review(bank, memory)
        now = bank.levels[bank.leader(), [self.white, self.drift.level]]
        usual = now if memory.usual is None else memory.usual
        memory.reviews += 1
        memory.usual = usual + (now - usual) / min(memory.reviews, self.priors.calm_time)

    def transitions(self, parents: Bank, memory: Memory, size: float) -> Iterator[Transition]:
        priors = self.priors
        for transition in super().transitions(parents, memory, size):
            if transition.name.endswith("noisier"):
                self.drift.keep_up(transition.children, memory)
            yield transition
        yield from self.drift.transitions(parents, memory)
        for begins, children in toggled(parents, self.fault):
            children.reset(self.offset, 0.0, size * begins)
            yield Transition(
                self.name, priors.source_fault if begins else priors.recovery, children
            )
        if self.delay != ABSENT and not memory.alone:
            # While the speed is steady, a long delay looks just like an offset.
            children = parents.copy()
            self.relocate(children, turned=False)
            children.widen(self.delay, (2 * priors.wheel_delay) ** 2)
            yield Transition(f"{self.name} delay", priors.recalibration, children)
        if children := parents[parents.modes[:, self.fault] > 0]:
            yield self._adoption(children.copy(), memory)
            children.widen(self.offset, size)
            yield Transition(f"{self.name} again", priors.source_fault, children)

    def calmed(self, leader: Bank, memory: Memory) -> Bank | None:
        assert memory.usual is not None
        white, drift = leader.levels[0, [self.white, self.drift.level]] - memory.usual
        smooth = leader.levels[0, self.drift.smooth]
        if not self.adapts or smooth or (white < WHITE_STEP / 2 and drift < 1.5):
            return None
        calm = leader.copy()
        calm.levels[:, self.white] -= max(white, 0.0)
        calm.levels[:, self.drift.level] -= max(round(drift), 0)
        self.drift.resize(calm, memory)
        self._take_for_motion(calm, self.drift.states, self.offset)
        calm.widen(self._position, memory.variance * self.white_ratio(leader)[0])
        calm.reset(self.drift.states, 0.0, calm.stationary[:, self.drift.states])
        return calm

    def relocate(self, bank: Bank, turned: bool) -> None:
        self._clear_offset(bank)
        for block in (self.drift.states, self.drift.bias):
            bank.reset(block, 0.0, bank.stationary[:, block])

    def _given_yaw(
        self, bank: Bank, reading: Reading, vantage: Vantage, own: Observation
    ) -> Observation:
        """Takes out the noise that it shares with its message's yaw, which is fused next."""
        heading = self._sensor.channels[-1]
        assert isinstance(heading, HeadingChannel)
        *cross, variance = reading.yaw_covariance
        yaw = reading._replace(value=(reading.yaw,), covariance=(variance,))
        innovation, H, R = heading.observe(bank, Memory(), yaw, vantage)
        ratios = np.sqrt(self.white_ratio(bank) * heading.white_ratio(bank))
        shared = ratios[:, None, None] * np.array(cross)[:, None]
        gain = shared / R
        return Observation(
            own.innovation - gain[:, :, 0] * innovation,
            own.H - gain * H,
            own.R - gain * transposed(shared),
        )

    def _clear_offset(self, bank: Bank) -> None:
        bank.modes[:, self.fault] = 0.0
        bank.reset(self.offset, 0.0, 0.0)

    def _restart(self, bank: Bank, memory: Memory) -> Bank:
        """Its errors owe nothing to those before, as when RTK turns from fixed to float."""
        memory.begun, memory.usual, memory.reviews = True, None, 0
        if self.adapts:
            parents = bank[bank.weights() > 0.1 * bank.weights().max()]
            bank = parents.repeated(len(FIRST_LEVELS))
            white, level, smooth = np.tile(FIRST_LEVELS, (len(parents), 1)).T
            bank.levels[:, self.white] = np.clip(2 * np.log(white), *self.white_limits(memory))
            bank.levels[:, self.information] = 0.0
            bank.levels[:, self.drift.level] = level * self.drift.learns
            bank.levels[:, self.drift.smooth] = smooth * self.drift.may_smooth
        self.drift.restart(bank, memory)
        self._clear_offset(bank)
        return bank

    def _adoption(self, bank: Bank, memory: Memory) -> Transition:
        """An offset that lasts was the estimate's own error, which never had to pay for lasting.

        Unless a fault of ours is likelier still, it is the time of agreement that was the offset.
        """
        priors = self.priors
        against = math.log((priors.source_fault or 1.0) / (priors.relocation or 1e-300))
        agreed = min(memory.agreed_for / priors.fault_time / 2, against)
        odds = memory.offset_for / priors.fault_time - agreed + math.log(priors.recovery)
        self._take_for_motion(bank, self.offset)
        # Another source must have its say before this one can overrule it.
        most = 2.0 if memory.alone else -against
        return Transition(self.relocation, math.exp(min(odds, most)), bank)

    def _take_for_motion(self, bank: Bank, *errors: slice) -> None:
        F = np.eye(bank.x.shape[1])
        bank.transform(self._position, F[self._position] + sum(F[block] for block in errors))
        self._clear_offset(bank)
