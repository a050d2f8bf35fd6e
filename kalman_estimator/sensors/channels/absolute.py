"""What positions, ranges and headings share: they tie the robot to the map, and learn their noise.

Each hypothesis has its own white noise, as the logarithm of its ratio to the reported variance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from kalman_estimator.filters.arrays import Array, Mask, diagonals
from kalman_estimator.filters.bank import Bank, Transition
from kalman_estimator.filters.kalman import Innovation
from kalman_estimator.filters.robust import Likelihood
from kalman_estimator.models.model import Model, Vantage
from kalman_estimator.sensors.channels.channel import (
    NEVER,
    Channel,
    Observation,
    Quantity,
    Reading,
    seconds,
)

if TYPE_CHECKING:
    from kalman_estimator.sensors.sensor import Sensor

WHITE_STEP = 2 * math.log(5)  # a leap of the white noise
FIRST_INFORMATION = 1.0  # about a level that has just been guessed
LARGEST_NIS = 12.0  # that counts in full towards the noise
MAP_TURN = 2e-5  # rad by which the convergence of meridians may turn a reading that is repeated


@dataclass
class ChannelState:
    """What a channel keeps between readings, the same in every hypothesis."""

    latest: Reading | None = None
    variance: float = 0.0  # of the latest reading, as reported
    height: float = 0.0  # of the sensor above the base, while the slope is unknown
    swing: float = 0.0  # of a heading: how far a new yaw may move the base about its antenna
    shape: Array | None = None  # of a position: the root of its usual R, over its σ
    begun: bool = False  # whether its error states have been started
    parked: bool = False
    alone: bool = True  # whether no other source has been fused lately
    sets_time: bool = False  # whether, of several sources, no other could show its delay
    lateness: float = 0.0  # s behind a source that is better for being prompt
    branched_at: int = NEVER

    usual: Array | None = None  # its mean levels of white noise and drift,
    reviews: int = 0  # over so many reviews
    agreed_for: float = 0.0  # s for which it has lately agreed with this estimate,
    offset_for: float = 0.0  # and has now been at an offset. Standing counts less.

    news_at: int = NEVER  # when it last said anything new,
    news_place: complex | None = None  # and what the estimate of its value was then
    intervals: tuple[int, int] = (0, 0)  # ns between the last three times that it did
    frozen: bool = False

    fused_at: int = NEVER
    fused: int = 0
    outliers: int = 0
    recoveries: int = 0
    moved_by: float = 0.0  # m, at the last of those,
    turned_by: float = 0.0  # and rad
    nis: float = 1.0  # recent mean, per axis

    @property
    def independence(self) -> float:
        """The share of a reading's evidence that those just before it have not given."""
        period = seconds(min(self.intervals))
        return period / (period + 2 * self.lateness) if self.lateness else 1.0

    def relocated(self) -> ChannelState:
        """A copy without what may have been learned only to excuse the wrong place."""
        return replace(self)


class AbsoluteChannel(Channel):
    state_type: ClassVar[type[ChannelState]] = ChannelState
    least_white: ClassVar[float] = 1.0  # learning may shrink the reported σ to this share

    def __init__(self, source: Sensor[Any], quantity: Quantity) -> None:
        super().__init__(source, quantity)
        self._sensor, self.delay_sigma = source, source.world.priors.delay

    @property
    def reports(self) -> bool:
        """Whether its noise was reported or configured, and is no mere fallback."""
        return bool(self.settings.sigma or self._sensor.noises[0].last_good)

    @property
    def intermittent(self) -> bool:
        return self._sensor.intermittent

    @property
    def relocation_odds(self) -> float:
        """A localiser that speaks only of change means each word, and may not say it twice."""
        return self.priors.relocalisation if self.intermittent else self.priors.relocation

    def declare(self, model: Model) -> None:
        super().declare(model)
        self.degrees = self.priors.degrees
        self.relocation = f"{self.name} is right"  # the name of that transition
        self.white = model.layout.level(f"{self.name} white noise", WHITE_STEP / 2)
        self.information = model.layout.level(f"{self.name} information", math.inf)

    def white_limits(self, channel_state: ChannelState) -> tuple[float, float]:
        return 2 * math.log(self.least_white), 2 * math.log(1e3)

    def is_news(self, channel_state: ChannelState, reading: Reading) -> bool:
        """Whether the reading adds anything to the last."""
        return True

    def prepare(self, bank: Bank, channel_state: ChannelState, reading: Reading) -> Bank:
        """Makes the error states fit the reading, before it is fused."""
        channel_state.latest, channel_state.variance = reading, reading.covariance[0]
        return bank

    def observe(
        self, bank: Bank, channel_state: ChannelState, reading: Reading, vantage: Vantage
    ) -> Observation:
        raise NotImplementedError

    def unobservable(self, bank: Bank, channel_state: ChannelState, measured: Mask) -> Mask | None:
        """The states that its update must leave alone."""
        fixed = self.model.unobservable(bank, measured)
        if channel_state.sets_time:
            fixed = np.zeros(bank.x.shape, bool) if fixed is None else fixed
            fixed[:, self.delay] = True
        return fixed

    def white_ratio(self, bank: Bank) -> Array:
        return np.asarray(np.exp(bank.levels[:, self.white]))

    def drift_variance(self, bank: Bank, channel_state: ChannelState) -> float:
        """Of all that is not white, in the first hypothesis."""
        return 0.0

    def learn(
        self, bank: Bank, channel_state: ChannelState, found: Innovation, likelihood: Likelihood
    ) -> None:
        """One step of recursive maximum likelihood for the white noise, by Fisher scoring."""
        if not (self.adapts and self.priors.noise_memory):
            return
        size = found.value.shape[1]
        share = (
            diagonals(found.R).sum(axis=1) / diagonals(found.S).sum(axis=1)
        ) * ~likelihood.outlier
        information = bank.levels[:, self.information]
        information += size / 2 * share**2 - information / self.priors.noise_memory
        score = share * (np.minimum(found.nis, LARGEST_NIS) - size) / 2
        step = np.minimum(score / (information + FIRST_INFORMATION), 1.0)
        bank.levels[:, self.white] = (bank.levels[:, self.white] + step).clip(
            *self.white_limits(channel_state)
        )

    def review(self, bank: Bank, channel_state: ChannelState) -> None:
        """Lets its priors follow what has been learned."""

    def calmed(self, leader: Bank, channel_state: ChannelState) -> Bank | None:
        """A copy with the noise that is usual for this sensor, if it now has much more."""
        return None

    def transitions(
        self, parents: Bank, channel_state: ChannelState, size: float
    ) -> Iterator[Transition]:
        """`size` is the square of the innovation that they are to explain."""
        yield from self.recalibrations(parents)
        if self.adapts:
            # Upward, it leaps as far as the innovation asks.
            leap = math.log(size / (channel_state.variance * self.white_ratio(parents)[0]))
            for name, step in (("quieter", -WHITE_STEP), ("noisier", max(leap, WHITE_STEP))):
                children = parents.copy()
                levels = children.levels[:, self.white] + step
                children.levels[:, self.white] = levels.clip(*self.white_limits(channel_state))
                children.levels[:, self.information] = 0.0
                probability = self.priors.noise_change * (WHITE_STEP / step) ** 2
                yield Transition(f"{self.name} {name}", probability, children)

    def relocate(self, bank: Bank, turned: bool) -> None:
        """Clears its faults in hypotheses that start again from a position source."""
