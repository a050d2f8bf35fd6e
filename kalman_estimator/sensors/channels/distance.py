"""A range to a beacon: z = (1 + scale) × distance + offset + own offset + drift + white noise.

Only the beacons in view hold an own offset and a drift as states. Of the others, the mean and the
variance of the offset are kept.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kalman_estimator.config import Triple
from kalman_estimator.filters.arrays import Array, Mask
from kalman_estimator.filters.bank import Bank, Transition, stepped
from kalman_estimator.filters.blocks import Process
from kalman_estimator.models.model import FORWARD, LEVEL_RATIO, Model, Vantage, X, Y
from kalman_estimator.sensors.channels.absolute import AbsoluteChannel, ChannelState
from kalman_estimator.sensors.channels.channel import Kind, Observation, Quantity, Reading, seconds

if TYPE_CHECKING:
    from kalman_estimator.sensors.sensor import Sensor

MOST_IN_VIEW = 12
FIRST_WHITE = (1.0, 5.0)  # of the first hypotheses, over the reported σ
FLUTTER = 0.3  # white noise of a blocked range, over its excess
USUAL = 3.0  # σ, beyond which an own offset is a fault
MOST_GROWTH = 3.0  # of the own offsets' σ. What is larger is left to `_uncalibrated`.
DRIFT_LEVELS = (-1, 3)


@dataclass
class DistanceState(ChannelState):
    """The mappings are replaced and never changed, as snapshots share them."""

    slots: Mapping[int, int] = field(default_factory=dict)  # by beacon, the last heard last
    out_of_view: Mapping[int, tuple[float, float]] = field(default_factory=dict)

    def relocated(self) -> ChannelState:
        return replace(self, out_of_view={})


class DistanceChannel(AbsoluteChannel):
    state_type = DistanceState
    least_white = 0.3

    def __init__(self, source: Sensor[Any], beacons: Sequence[tuple[str, Triple]]) -> None:
        super().__init__(source, Quantity("range", Kind.DISTANCE, "m"))
        self.beacons = beacons

    def declare(self, model: Model) -> None:
        super().declare(model)
        layout, priors = model.layout, self.priors
        self.degrees = priors.range_degrees
        # With no speed to go by they cannot be learned, and a wide prior would only blur the fix.
        # An IMU can show offsets that last, but only a speed those that change.
        share = 1.0 if model.has_speed or model.dimensions == 3 else priors.unlearned_share
        self.scale = self.calibrate("scale", priors.range_scale * share, (-0.5, 0.5))
        self.offset = self.calibrate("offset", priors.range_offset)
        self.room = min(len(self.beacons), MOST_IN_VIEW) * (not model.textbook)
        self._own_sigma = priors.beacon_offset * share
        own = Process(self._own_sigma, priors.calibration_time)
        self.own_offsets = layout.block(f"{self.name} own offsets", self.room, own)
        drift = Process(0.0, self.settings.drift_time)
        self.drifts = layout.block(f"{self.name} drifts", self.room, drift)
        self.uncalibrated = layout.level(f"{self.name} uncalibrated")
        self.drift_level = layout.level(f"{self.name} drift")

    def prepare(self, bank: Bank, channel_state: ChannelState, reading: Reading) -> Bank:
        assert isinstance(channel_state, DistanceState)
        first, channel_state.begun = not channel_state.begun, True
        dt = min(seconds(reading.time - (channel_state.latest or reading).time), 1.0)
        super().prepare(bank, channel_state, reading)
        if not self.room:
            return bank
        if first and self.adapts and len(bank) == 1:
            bank = bank.repeated(len(FIRST_WHITE))
            bank.levels[:, self.white] = 2 * np.log(FIRST_WHITE)
            if self.model.has_speed:
                bank = Bank.joined([bank, self._uncalibrated(bank.copy())])
        self._size_drift(bank, channel_state)
        if self.model.has_speed and not channel_state.parked:
            # The offset of a blocked or misplaced beacon changes with the bearing to it.
            squares = np.square(bank.x[:, self.own_offsets])
            squares += bank.levels[:, [self.uncalibrated]] * squares.mean(axis=1, keepdims=True)
            bank.widen(self.own_offsets, squares * (dt / self.priors.beacon_time))
        slots = dict(channel_state.slots)
        slot = slots.pop(reading.beacon, None)
        if slot is None:
            slot = len(slots) if len(slots) < self.room else self._evict(bank, channel_state, slots)
            own = self.own_offsets.start + slot
            prior = 0.0, bank.stationary[:, own : own + 1]
            bank.reset(own, *channel_state.out_of_view.get(reading.beacon, prior))
            drift = self.drifts.start + slot
            bank.reset(drift, 0.0, bank.stationary[:, drift : drift + 1])
        channel_state.slots = {**slots, reading.beacon: slot}
        return bank

    def observe(
        self, bank: Bank, channel_state: ChannelState, reading: Reading, vantage: Vantage
    ) -> Observation:
        assert isinstance(channel_state, DistanceState)
        x, (east, north, up) = bank.x, self.beacons[reading.beacon][1]
        place = self.model.locate(x, vantage, self.delay)
        offset = place.position - complex(east, north)
        above = (vantage.height if place.height is None else place.height) - up
        distance = np.maximum(np.hypot(np.abs(offset), above), 1e-6)
        direction, gain = offset / distance, 1 + x[:, self.scale]
        H = ((gain * direction.conj())[:, None] * place.H_position).real.copy()
        if place.H_height is not None:
            H += (gain * above / distance)[:, None] * place.H_height
        H[:, self.scale] = distance
        predicted, R = gain * distance, reading.covariance[0] * self.white_ratio(bank)
        if self.room:
            slot = channel_state.slots[reading.beacon]
            errors = [self.offset, self.own_offsets.start + slot, self.drifts.start + slot]
            H[:, errors] = 1.0
            predicted += x[:, errors].sum(axis=1)
            R += np.square(FLUTTER * x[:, errors[1]])
            # The circle bends away from its tangent: the second-order term of the variance.
            P, dx, dy = bank.P, direction.real, direction.imag
            along = dx * dx * P[:, X, X] + 2 * dx * dy * P[:, X, Y] + dy * dy * P[:, Y, Y]
            across = P[:, X, X] + P[:, Y, Y] - along
            for z in self.model.position[2:]:
                across += P[:, z, z] * (1 - np.square(above / distance))
            R = R + np.minimum(np.square(across / distance) / 2, np.abs(across))
        return Observation((reading.value[0] - predicted)[:, None], H[:, None], R[:, None, None])

    def unobservable(self, bank: Bank, channel_state: ChannelState, measured: Mask) -> Mask | None:
        """With no speed to go by, errors that shrink the path would pass for a smoother motion."""
        fixed = super().unobservable(bank, channel_state, measured)
        if fixed is not None:
            blind = ~measured[:, FORWARD, None]
            usual = bank.variances[:, self.own_offsets] < 2 * self._own_variance(bank)
            fixed[:, [self.scale]], fixed[:, self.own_offsets] = blind, blind & usual
        return fixed

    def review(self, bank: Bank, channel_state: ChannelState) -> None:
        """Empirical Bayes: the offsets that show tell the size of those that pass for position."""
        assert isinstance(channel_state, DistanceState)
        if not (self.room and self.adapts and self.model.has_speed and self._own_sigma):
            return
        own = [self.own_offsets.start + slot for slot in channel_state.slots.values()]
        old = bank.stationary[:, self.own_offsets.start].copy()
        squares = np.square(bank.x[:, own]) + np.minimum(bank.variances[:, own], old[:, None])
        new = np.where(squares < USUAL**2 * old[:, None], squares, old[:, None]).mean(axis=1)
        new = new.clip(old, np.maximum(old, (MOST_GROWTH * self._own_sigma) ** 2))
        bank.change_prior(self.own_offsets, old, new)
        bank.stationary[:, self.own_offsets] = new[:, None]

    def drift_variance(self, bank: Bank, channel_state: ChannelState) -> float:
        return float(bank.stationary[0, self.drifts.start]) if self.room else 0.0

    def own_offset(
        self, bank: Bank, channel_state: DistanceState, beacon: int
    ) -> tuple[float, float] | None:
        """Its mean and variance in the leading hypothesis, if that beacon has been heard."""
        if beacon not in channel_state.slots:
            return channel_state.out_of_view.get(beacon)
        state, leader = self.own_offsets.start + channel_state.slots[beacon], bank.leader()
        return float(bank.x[leader, state]), float(bank.P[leader, state, state])

    def misfits(self, bank: Bank, channel_state: ChannelState, sigmas: float) -> Iterator[str]:
        """The beacons in view whose own offset is far beyond its prior, and beyond doubt."""
        assert isinstance(channel_state, DistanceState)
        leader = bank.leader()
        for beacon, slot in channel_state.slots.items():
            state = self.own_offsets.start + slot
            variance = (
                sigmas**2 * bank.P[leader, state, state] + (2 * self.priors.beacon_offset) ** 2
            )
            if bank.x[leader, state] ** 2 > variance:
                yield self.beacons[beacon][0]

    def transitions(
        self, parents: Bank, channel_state: ChannelState, size: float
    ) -> Iterator[Transition]:
        assert isinstance(channel_state, DistanceState) and channel_state.latest
        yield from super().transitions(parents, channel_state, size)
        if self.adapts and self.settings.drift_scale:
            for step in (-1, 1):
                children = stepped(parents, self.drift_level, step, DRIFT_LEVELS)
                self._size_drift(children, channel_state)
                yield Transition(f"{self.name} drift {step}", self.priors.noise_change, children)
        # The beacon has been blocked, cleared or moved.
        own, children = (
            self.own_offsets.start + channel_state.slots[channel_state.latest.beacon],
            parents.copy(),
        )
        children.widen(own, size)
        yield Transition(
            f"{self.name} {own}",
            self.priors.source_fault,
            children,
        )
        children = parents[np.abs(parents.x[:, own]) > USUAL * self._own_sigma]
        children.reset(own, 0.0, self._own_variance(children))
        yield Transition(f"{self.name} {own} clear", self.priors.recovery, children)

    def relocate(self, bank: Bank, turned: bool) -> None:
        """Offsets may have been learned only to excuse the wrong place."""
        bank.levels[:, self.uncalibrated] = 0.0
        bank.stationary[:, self.own_offsets] = self._own_sigma**2
        bank.reset(self.own_offsets, 0.0, self._own_sigma**2)
        bank.reset(self.drifts, 0.0, bank.stationary[:, self.drifts])
        for state in self.calibration.values():
            bank.reset(state, 0.0, bank.stationary[:, state : state + 1])

    def _own_variance(self, bank: Bank) -> Array:
        """That of a sound beacon's own offset, as a column."""
        learned = bank.stationary[:, self.own_offsets][:, :1]
        return np.where(bank.levels[:, [self.uncalibrated]], self._own_sigma**2, learned)

    def _uncalibrated(self, bank: Bank) -> Bank:
        """The beacons' own offsets are far larger than usual."""
        variance = (self._own_sigma * self.priors.miscalibration / 2) ** 2
        bank.levels[:, self.uncalibrated], bank.stationary[:, self.own_offsets] = 1.0, variance
        bank.widen(self.own_offsets, variance)
        bank.log_weight += math.log(self.priors.recovery)
        return bank

    def _size_drift(self, bank: Bank, channel_state: ChannelState) -> None:
        scale = self.settings.drift_scale * LEVEL_RATIO ** bank.levels[:, self.drift_level]
        bank.stationary[:, self.drifts] = (channel_state.variance * scale**2)[:, None]

    def _evict(self, bank: Bank, channel_state: DistanceState, slots: dict[int, int]) -> int:
        """Frees the slot of the beacon that was heard longest ago."""
        beacon = next(iter(slots))
        known = self.own_offset(bank, channel_state, beacon)
        assert known
        channel_state.out_of_view = {**channel_state.out_of_view, beacon: known}
        return slots.pop(beacon)
