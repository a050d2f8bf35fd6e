"""A position in the map: z = the sensor's place + drift + bias + offset + white noise.

The offset is zero except in the fault mode.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from kalman_estimator.filters.arrays import Array, Mask, diagonals, transposed
from kalman_estimator.filters.bank import Bank, Transition, toggled
from kalman_estimator.filters.blocks import ABSENT, Process
from kalman_estimator.models.model import Model, Vantage, X
from kalman_estimator.sensors.channels.absolute import (
    WHITE_STEP,
    AbsoluteChannel,
    ChannelState,
)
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
POSITION, HEIGHT = Quantity("position", Kind.POSITION, "m"), Quantity("height", Kind.HEIGHT, "m")
VERTICAL_RATIO = 2.0  # of a height's σ to a position's, where nothing says
PARKED_SHARE = 0.25
SAME = 1e-6  # m by which a new altitude may move a repeated fix in the plane
RESOLUTION = 0.004  # m: the rounding error of a latitude with seven decimals


class PositionChannel(AbsoluteChannel):
    least_white = 0.3
    fault: int

    def __init__(self, source: Sensor[Any], quantity: Quantity = POSITION) -> None:
        super().__init__(source, quantity)

    def declare(self, model: Model) -> None:
        super().declare(model)
        self.drift = Drift(self)
        size = model.dimensions * (not model.textbook)
        self.offset = model.layout.block(f"{self.name} offset", size, Process())
        self.fault = model.layout.mode(self.name, self.priors.fault_time)

    def white_limits(self, channel_state: ChannelState) -> tuple[float, float]:
        least, most = super().white_limits(channel_state)
        least = min(least, math.log(RESOLUTION**2 / channel_state.variance))
        return max(least, 2 * math.log(self.priors.smoothest)), most

    def is_news(self, channel_state: ChannelState, reading: Reading) -> bool:
        if self.model.textbook or not channel_state.latest:
            return True
        return math.dist(channel_state.latest.value, reading.value) > SAME

    def prepare(self, bank: Bank, channel_state: ChannelState, reading: Reading) -> Bank:
        variances = [each for each in reading.variances[:2] if each < math.inf]
        variances = variances or [reading.variances[-1]]
        dt, before = (
            seconds(reading.time - (channel_state.latest or reading).time),
            channel_state.variance,
        )
        channel_state.latest, channel_state.variance = reading, sum(variances) / len(variances)
        if self.model.textbook:
            return bank
        limit = 2 * math.log(self.priors.new_solution or math.inf)
        if not channel_state.begun or abs(math.log(channel_state.variance / before)) > limit:
            channel_state.shape = shape_of(reading)
            return self._restart(bank, channel_state)
        # Slowly, as each change moves the error that has been estimated.
        assert channel_state.shape is not None
        share = min(dt / self.settings.drift_time, 1.0)
        channel_state.shape = channel_state.shape + share * (
            shape_of(reading) - channel_state.shape
        )
        self.drift.advance(bank, channel_state, dt)
        is_offset = bank.modes[bank.leader(), self.fault] > 0
        # Multipath lasts for as long as the antenna stands still.
        dt = min(dt, 1.0)
        if channel_state.parked:
            refund = dt * (1 - PARKED_SHARE) / self.priors.fault_time
            bank.log_weight += refund * (bank.modes[:, self.fault] > 0)
            dt *= PARKED_SHARE
        channel_state.offset_for = (channel_state.offset_for + dt) * is_offset
        channel_state.agreed_for += dt * (
            1 - is_offset - channel_state.agreed_for / self.priors.calm_time
        )
        return bank

    def observe(
        self, bank: Bank, channel_state: ChannelState, reading: Reading, vantage: Vantage
    ) -> Observation:
        x, size = bank.x, len(reading.value)
        place, H = self.model.locate(x, vantage, self.delay).vector()
        innovation, H = reading.value - place[:, :size], H[:, :size].copy()
        R = self.white_ratio(bank)[:, None, None] * np.reshape(reading.covariance, (size, size))
        if not self.model.textbook:
            H[:, :, self.drift.states] = H[:, :, self.drift.bias] = channel_state.shape
            diagonals(H[:, :, self.offset])[:] = 1.0
            slow = x[:, self.drift.states] + x[:, self.drift.bias]
            innovation -= slow @ H[0, :, self.drift.states] + x[:, self.offset]
            diagonals(R)[:] += (self.priors.acceleration * vantage.age**2) ** 2
        observation = Observation(innovation, H, R).measured_by(reading)
        if reading.yaw_covariance and math.inf not in reading.variances[:2]:
            return self._given_yaw(bank, reading, vantage, observation)
        return observation

    def unobservable(self, bank: Bank, channel_state: ChannelState, measured: Mask) -> Mask | None:
        """A late source corrects only its own errors."""
        if not channel_state.lateness:
            return super().unobservable(bank, channel_state, measured)
        fixed = np.ones(bank.x.shape, bool)
        fixed[:, self.drift.states.start : self.offset.stop] = fixed[:, self.delay] = False
        return fixed

    def drift_variance(self, bank: Bank, channel_state: ChannelState) -> float:
        if self.model.textbook:
            return 0.0
        return float(
            self.drift.variance(bank, channel_state)[0] + bank.stationary[0, self.drift.bias.start]
        )

    def disagreement(self, bank: Bank, channel_state: ChannelState, sigmas: float) -> float:
        """Its slow error in m, if other sources show that to be far beyond its reported σ."""
        if channel_state.shape is None:
            return 0.0
        H = np.zeros((len(channel_state.shape), bank.x.shape[1]))
        H[:, self.drift.states] = H[:, self.drift.bias] = channel_state.shape
        leader = bank.leader()
        error, variances = H @ bank.x[leader], (H @ bank.P[leader] * H).sum(axis=1)
        variances += channel_state.variance * np.square(channel_state.shape.diagonal())
        return float(np.linalg.norm(error)) * bool((error * error > sigmas**2 * variances).any())

    def review(self, bank: Bank, channel_state: ChannelState) -> None:
        self.drift.review(bank, channel_state)
        now = bank.levels[bank.leader(), [self.white, self.drift.level]]
        usual = now if channel_state.usual is None else channel_state.usual
        channel_state.reviews += 1
        channel_state.usual = usual + (now - usual) / min(
            channel_state.reviews, self.priors.calm_time
        )

    def transitions(
        self, parents: Bank, channel_state: ChannelState, size: float
    ) -> Iterator[Transition]:
        priors = self.priors
        for transition in super().transitions(parents, channel_state, size):
            if transition.name.endswith("noisier"):
                self.drift.keep_up(transition.children, channel_state)
            yield transition
        yield from self.drift.transitions(parents, channel_state)
        for begins, children in toggled(parents, self.fault):
            children.reset(self.offset, 0.0, size * begins)
            yield Transition(
                self.name, priors.source_fault if begins else priors.recovery, children
            )
        if self.delay != ABSENT and not channel_state.alone:
            # While the speed is steady, a long delay looks just like an offset.
            children = parents.copy()
            self.relocate(children, turned=False)
            children.widen(self.delay, (2 * priors.wheel_delay) ** 2)
            yield Transition(f"{self.name} delay", priors.recalibration, children)
        if children := parents[parents.modes[:, self.fault] > 0]:
            yield self._adoption(children.copy(), channel_state)
            children.widen(self.offset, size)
            yield Transition(f"{self.name} again", priors.source_fault, children)

    def calmed(self, leader: Bank, channel_state: ChannelState) -> Bank | None:
        assert channel_state.usual is not None
        white, drift = leader.levels[0, [self.white, self.drift.level]] - channel_state.usual
        smooth = leader.levels[0, self.drift.smooth]
        if not self.adapts or smooth or (white < WHITE_STEP / 2 and drift < 1.5):
            return None
        calm = leader.copy()
        calm.levels[:, self.white] -= max(white, 0.0)
        calm.levels[:, self.drift.level] -= max(round(drift), 0)
        self.drift.resize(calm, channel_state)
        self._take_for_motion(calm, self.drift.states, self.offset)
        calm.widen(self.model.position, channel_state.variance * self.white_ratio(leader)[0])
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
        heading = self.siblings[-1]
        assert isinstance(heading, HeadingChannel)
        *cross, variance = reading.yaw_covariance
        yaw = reading._replace(value=(reading.yaw,), covariance=(variance,))
        innovation, H, R = heading.observe(bank, ChannelState(), yaw, vantage)
        ratios = np.sqrt(self.white_ratio(bank) * heading.white_ratio(bank))
        shared = ratios[:, None, None] * np.array([*cross, 0.0])[: own.H.shape[1], None]
        gain = shared / R
        return Observation(
            own.innovation - gain[:, :, 0] * innovation,
            own.H - gain * H,
            own.R - gain * transposed(shared),
        )

    def _clear_offset(self, bank: Bank) -> None:
        bank.modes[:, self.fault] = 0.0
        bank.reset(self.offset, 0.0, 0.0)

    def _restart(self, bank: Bank, channel_state: ChannelState) -> Bank:
        """Its errors owe nothing to those before, as when RTK turns from fixed to float."""
        channel_state.begun, channel_state.usual, channel_state.reviews = True, None, 0
        if self.adapts:
            parents = bank[bank.weights() > 0.1 * bank.weights().max()]
            bank = parents.repeated(len(FIRST_LEVELS))
            white, level, smooth = np.tile(FIRST_LEVELS, (len(parents), 1)).T
            bank.levels[:, self.white] = np.clip(
                2 * np.log(white), *self.white_limits(channel_state)
            )
            bank.levels[:, self.information] = 0.0
            bank.levels[:, self.drift.level] = level * self.drift.learns
            bank.levels[:, self.drift.smooth] = smooth * self.drift.may_smooth
        self.drift.restart(bank, channel_state)
        self._clear_offset(bank)
        return bank

    def _adoption(self, bank: Bank, channel_state: ChannelState) -> Transition:
        """An offset that lasts was the estimate's own error, which never had to pay for lasting.

        Unless a fault of ours is likelier still, it is the time of agreement that was the offset.
        """
        priors = self.priors
        against = math.log((priors.source_fault or 1.0) / (priors.relocation or 1e-300))
        agreed = min(channel_state.agreed_for / priors.fault_time / 2, against)
        log_odds = channel_state.offset_for / priors.fault_time - agreed + math.log(priors.recovery)
        self._take_for_motion(bank, self.offset)
        assert channel_state.shape is not None
        # Under an IMU's dead reckoning, these may have grown only to cancel that offset.
        for block in (self.drift.states, self.drift.bias) * (self.model.dimensions == 3):
            bank.x[:, self.model.position] += bank.x[:, block] @ channel_state.shape
            bank.x[:, block] = 0.0
        # Another source must have its say before this one can overrule it.
        most = 2.0 if channel_state.alone else -against
        return Transition(self.relocation, math.exp(min(log_odds, most)), bank)

    def _take_for_motion(self, bank: Bank, *errors: slice) -> None:
        F = np.eye(bank.x.shape[1])
        F[self.model.position] += sum(F[block] for block in errors)
        moved = slice(X, self.model.position[-1] + 1)
        bank.transform(moved, F[moved])
        self._clear_offset(bank)


def shape_of(reading: Reading) -> Array:
    """The symmetric square root of its covariance, over its mean σ. Slow errors have it too."""
    size, variances = len(reading.value), reading.variances
    shape: Array = np.eye(size)
    if size == 1 or math.inf in variances[:2]:
        return shape
    (xx, yy, *zz), xy = variances, reading.covariance[1]
    root = math.sqrt(max(xx * yy - xy * xy, 0.0))
    scale = math.sqrt((xx + yy + 2 * root) * (xx + yy) / 2)
    shape[:2, :2] = np.array([[xx + root, xy], [xy, yy + root]]) / scale
    if zz:
        shape[2, 2] = math.sqrt(2 * zz[0] / (xx + yy)) if zz[0] < math.inf else VERTICAL_RATIO
    return shape
