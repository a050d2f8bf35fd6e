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
from kalman_estimator.filters.arrays import Mask
from kalman_estimator.filters.bank import Bank, Transition, stepped
from kalman_estimator.filters.blocks import ABSENT, Process
from kalman_estimator.models.model import FORWARD, RUNG, Model, X, Y
from kalman_estimator.sensors.channels.absolute import AbsoluteChannel, Memory, Vantage
from kalman_estimator.sensors.channels.channel import Kind, Observation, Quantity, Reading, seconds

if TYPE_CHECKING:
    from kalman_estimator.sensors.sensor import Sensor

MOST_IN_VIEW = 12
FIRST_WHITE = (1.0, 5.0)  # of the first hypotheses, over the reported σ
FLUTTER = 0.3  # white noise of a blocked range, over its excess
DRIFT_LEVELS = (-1, 3)


@dataclass
class DistanceMemory(Memory):
    """The mappings are replaced and never changed, as snapshots share them."""

    slots: Mapping[int, int] = field(default_factory=dict)  # by beacon, the last heard last
    out_of_view: Mapping[int, tuple[float, float]] = field(default_factory=dict)

    def relocated(self) -> Memory:
        return replace(self, out_of_view={})


class DistanceChannel(AbsoluteChannel):
    memory_type = DistanceMemory
    least_white = 0.3

    def __init__(self, source: Sensor[Any], beacons: Sequence[tuple[str, Triple]]) -> None:
        super().__init__(source, Quantity("range", Kind.DISTANCE, "m"))
        self.beacons = beacons

    def declare(self, model: Model) -> None:
        super().declare(model)
        layout, priors = model.layout, self.priors
        self.scale = self.calibrate("scale", priors.range_scale, (-0.5, 0.5))
        self.offset = self.calibrate("offset", priors.range_offset)
        self.room = min(len(self.beacons), MOST_IN_VIEW) * (not model.textbook)
        # With no speed to go by they cannot be learned, and a wide prior would only blur the fix.
        self._learns_offsets = model.gains[FORWARD] != ABSENT
        self._own_sigma = priors.beacon_offset / (1 if self._learns_offsets else 6)
        own = Process(self._own_sigma, priors.calibration_time)
        self.own_offsets = layout.block(f"{self.name} own offsets", self.room, own)
        drift = Process(0.0, self.settings.drift_time)
        self.drifts = layout.block(f"{self.name} drifts", self.room, drift)
        self.uncalibrated = layout.level(f"{self.name} uncalibrated")
        self.drift_level = layout.level(f"{self.name} drift")

    def prepare(self, bank: Bank, memory: Memory, reading: Reading) -> Bank:
        assert isinstance(memory, DistanceMemory)
        first, memory.begun = not memory.begun, True
        dt = min(seconds(reading.time - (memory.latest or reading).time), 1.0)
        super().prepare(bank, memory, reading)
        if not self.room:
            return bank
        if first and self.adapts and len(bank) == 1:
            bank = bank.repeated(len(FIRST_WHITE))
            bank.levels[:, self.white] = 2 * np.log(FIRST_WHITE)
            if self._learns_offsets:
                bank = Bank.joined([bank, self._uncalibrated(bank.copy())])
        self._size_drift(bank, memory)
        if not memory.parked:
            # The offset of a blocked or misplaced beacon changes with the bearing to it.
            squares = np.square(bank.x[:, self.own_offsets])
            squares += bank.levels[:, [self.uncalibrated]] * squares.mean(axis=1, keepdims=True)
            bank.widen(self.own_offsets, squares * (dt / self.priors.beacon_time))
        slots = dict(memory.slots)
        slot = slots.pop(reading.beacon, None)
        if slot is None:
            slot = len(slots) if len(slots) < self.room else self._evict(bank, memory, slots)
            own = self.own_offsets.start + slot
            prior = 0.0, bank.stationary[:, own : own + 1]
            bank.reset(own, *memory.out_of_view.get(reading.beacon, prior))
            drift = self.drifts.start + slot
            bank.reset(drift, 0.0, bank.stationary[:, drift : drift + 1])
        memory.slots = {**slots, reading.beacon: slot}
        return bank

    def observe(
        self, bank: Bank, memory: Memory, reading: Reading, vantage: Vantage
    ) -> Observation:
        assert isinstance(memory, DistanceMemory)
        x, (east, north, up) = bank.x, self.beacons[reading.beacon][1]
        place = self.model.locate(x, vantage.lever, self.delay, vantage.age)
        offset = place.position - complex(east, north)
        distance = np.maximum(np.hypot(np.abs(offset), vantage.height - up), 1e-6)
        direction, gain = offset / distance, 1 + x[:, self.scale]
        H = ((gain * direction.conj())[:, None] * place.H_position).real.copy()
        H[:, self.scale] = distance
        predicted, R = gain * distance, reading.covariance[0] * self.white_ratio(bank)
        if self.room:
            slot = memory.slots[reading.beacon]
            errors = [self.offset, self.own_offsets.start + slot, self.drifts.start + slot]
            H[:, errors] = 1.0
            predicted += x[:, errors].sum(axis=1)
            R += np.square(FLUTTER * x[:, errors[1]])
            # The circle bends away from its tangent: the second-order term of the variance.
            P, dx, dy = bank.P, direction.real, direction.imag
            along = dx * dx * P[:, X, X] + 2 * dx * dy * P[:, X, Y] + dy * dy * P[:, Y, Y]
            across = P[:, X, X] + P[:, Y, Y] - along
            R = R + np.minimum(np.square(across / distance) / 2, np.abs(across))
        return Observation((reading.value[0] - predicted)[:, None], H[:, None], R[:, None, None])

    def unobservable(self, bank: Bank, measured: Mask) -> Mask | None:
        """With no speed to go by, errors that shrink the path would pass for a smoother motion."""
        fixed = super().unobservable(bank, measured)
        if fixed is not None:
            blind = ~measured[:, FORWARD, None]
            usual = bank.variances[:, self.own_offsets] < 2 * self._own_sigma**2
            fixed[:, [self.scale]], fixed[:, self.own_offsets] = blind, blind & usual
        return fixed

    def drift_variance(self, bank: Bank, memory: Memory) -> float:
        return float(bank.stationary[0, self.drifts.start]) if self.room else 0.0

    def misfits(self, bank: Bank, memory: Memory, sigmas: float) -> Iterator[str]:
        """The beacons in view whose own offset is far beyond its prior, and beyond doubt."""
        assert isinstance(memory, DistanceMemory)
        leader = bank.leader()
        for beacon, slot in memory.slots.items():
            state = self.own_offsets.start + slot
            variance = (
                sigmas**2 * bank.P[leader, state, state] + (2 * self.priors.beacon_offset) ** 2
            )
            if bank.x[leader, state] ** 2 > variance:
                yield self.beacons[beacon][0]

    def transitions(self, parents: Bank, memory: Memory, size: float) -> Iterator[Transition]:
        assert isinstance(memory, DistanceMemory) and memory.latest
        yield from super().transitions(parents, memory, size)
        if self.adapts and self.settings.drift_scale:
            for step in (-1, 1):
                children = stepped(parents, self.drift_level, step, DRIFT_LEVELS)
                self._size_drift(children, memory)
                yield Transition(f"{self.name} drift {step}", self.priors.noise_change, children)
        # The beacon has been blocked, cleared or moved.
        own, children = self.own_offsets.start + memory.slots[memory.latest.beacon], parents.copy()
        children.widen(own, size)
        yield Transition(
            f"{self.name} {own}",
            self.priors.source_fault * (5 if self._learns_offsets else 1),
            children,
        )
        children = parents[np.abs(parents.x[:, own]) > 3 * self._own_sigma]
        children.reset(own, 0.0, self._own_sigma**2)
        yield Transition(f"{self.name} {own} clear", self.priors.recovery, children)

    def relocate(self, bank: Bank, turned: bool) -> None:
        """Offsets may have been learned only to excuse the wrong place."""
        bank.levels[:, self.uncalibrated] = 0.0
        bank.stationary[:, self.own_offsets] = self._own_sigma**2
        bank.reset(self.own_offsets, 0.0, self._own_sigma**2)
        bank.reset(self.drifts, 0.0, bank.stationary[:, self.drifts])
        for state in self.calibration.values():
            bank.reset(state, 0.0, bank.stationary[:, state : state + 1])

    def _uncalibrated(self, bank: Bank) -> Bank:
        """The beacons' own offsets are far larger than usual."""
        variance = (self._own_sigma * self.priors.miscalibration / 2) ** 2
        bank.levels[:, self.uncalibrated], bank.stationary[:, self.own_offsets] = 1.0, variance
        bank.widen(self.own_offsets, variance)
        bank.log_weight += math.log(self.priors.recovery)
        return bank

    def _size_drift(self, bank: Bank, memory: Memory) -> None:
        scale = self.settings.drift_scale * RUNG ** bank.levels[:, self.drift_level]
        bank.stationary[:, self.drifts] = (memory.variance * scale**2)[:, None]

    def _evict(self, bank: Bank, memory: DistanceMemory, slots: dict[int, int]) -> int:
        """Frees the slot of the beacon that was heard longest ago."""
        beacon, leader = next(iter(slots)), bank.leader()
        state = self.own_offsets.start + slots[beacon]
        known = float(bank.x[leader, state]), float(bank.P[leader, state, state])
        memory.out_of_view = {**memory.out_of_view, beacon: known}
        return slots.pop(beacon)
