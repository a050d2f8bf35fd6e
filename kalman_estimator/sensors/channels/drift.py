"""The correlated error of a position source: a drift, and a bias.

The drift is a Gauss-Markov process whose size is a level of each hypothesis. In a receiver that
smooths its output it is of second order. The bias hardly changes, so only a second source can show
it, and its σ is inferred from the rest.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kalman_estimator.filters.arrays import Array, diagonals
from kalman_estimator.filters.bank import Bank, Transition, stepped
from kalman_estimator.filters.blocks import Process
from kalman_estimator.models.model import LEVEL_RATIO
from kalman_estimator.sensors.channels.absolute import AbsoluteChannel, ChannelState

LEVELS = (-7, 4)
ROUGH_SHARE = 0.02  # of the variance of a second-order drift that is of first order
FOUNDED = 10  # reviews, after which the noise that a position began with is known
UNSEEN = 0.1**2  # a drift below this share of the white variance


class Drift:
    def __init__(self, channel: AbsoluteChannel) -> None:
        self._channel, self._priors, name = channel, channel.priors, channel.name
        model, settings = channel.model, channel.settings
        layout, size = model.layout, model.dimensions * (not model.textbook)
        self.learns = bool(channel.adapts and settings.drift_scale)
        self.states = layout.block(f"{name} drift", size, Process(0.0, settings.drift_time))
        pace = Process(0.0, self._priors.smoothing_time or math.inf)
        self.rate = layout.block(f"{name} drift rate", size, pace)
        self.bias = layout.block(f"{name} bias", size, Process())
        self.level, self.smooth = layout.level(f"{name} drift"), layout.level(f"{name} smooth")

    @property
    def may_smooth(self) -> bool:
        """With no reported σ to bound it, a smooth drift could excuse any fault of the wheels."""
        return bool(self.learns and self._channel.reports and self._priors.smoothing_time)

    def variance(self, bank: Bank, channel_state: ChannelState) -> Array:
        """An antenna on a mast also sways with a slope that nothing measures."""
        scale = self._channel.settings.drift_scale * LEVEL_RATIO ** bank.levels[:, self.level]
        sway = channel_state.height * self._priors.slope
        return np.asarray(channel_state.variance * scale**2 / self._speedup(bank) + sway**2)

    def resize(self, bank: Bank, channel_state: ChannelState) -> None:
        """Of second order, ḋ = −d / T + r, where the rate r is a Gauss-Markov process too."""
        variance, smooth = self.variance(bank, channel_state), bank.levels[:, self.smooth]
        slow = self._channel.settings.drift_time / self._speedup(bank)
        quick = self._priors.smoothing_time or 1.0
        bank.decay[:, self.states] = 1 / slow[:, None]
        bank.stationary[:, self.states] = (variance * (1 - smooth * (1 - ROUGH_SHARE)))[:, None]
        bank.stationary[:, self.rate] = (variance * smooth * (slow + quick) / slow**2 / quick)[
            :, None
        ]

    def restart(self, bank: Bank, channel_state: ChannelState) -> None:
        self.resize(bank, channel_state)
        bank.stationary[:, self.bias] = self._bias_variance(bank, channel_state)[:, None]
        bank.reset(self.states, 0.0, self.variance(bank, channel_state)[:, None])
        for block in (self.rate, self.bias):
            bank.reset(block, 0.0, bank.stationary[:, block])

    def advance(self, bank: Bank, channel_state: ChannelState, dt: float) -> None:
        """What the prediction of independent states leaves to do, from one reading to the next."""
        self.resize(bank, channel_state)
        if bank.levels[:, self.smooth].any():
            F = np.eye(bank.x.shape[1])[self.states]
            diagonals(F[:, self.rate])[:] = min(dt, self._priors.smoothing_time)
            bank.transform(self.states, F)
        if self.learns:
            # Levels that the data cannot refute, or that belie the reported σ, do not last.
            white = channel_state.variance * self._channel.white_ratio(bank)
            odd = self._channel.reports * np.maximum(bank.levels[:, self.level], 0.0)
            odd += self.variance(bank, channel_state) < UNSEEN * white
            bank.log_weight -= odd * (min(dt, 1.0) / self._priors.excess_time)

    def review(self, bank: Bank, channel_state: ChannelState) -> None:
        """Lets the bias's prior follow what has been learned: up at once, and down slowly."""
        if not self.learns:
            return
        old, priors = bank.stationary[:, self.bias.start], self._priors
        new = np.maximum(
            self._bias_variance(bank, channel_state), old * math.exp(-2 / priors.calm_time)
        )
        # An IMU carries a position that is well founded through a bad spell, which moves the bias.
        if self._channel.model.dimensions == 3 and channel_state.reviews > FOUNDED:
            bank.change_prior(self.bias, old, np.minimum(old, new))
            bank.widen(self.bias, (new - old).clip(0)[:, None])
        else:
            bank.change_prior(self.bias, old, new)
        bank.stationary[:, self.bias] = new[:, None]
        pace = bank.stationary[:, self.states] * bank.decay[:, self.states]
        bank.decay[:, self.bias] = priors.bias_pace * pace / new[:, None]

    def keep_up(self, bank: Bank, channel_state: ChannelState) -> None:
        """When the white noise leaps, as in a street of tall houses, the drift does too."""
        if self.learns:
            white = np.sqrt(self._channel.white_ratio(bank)) / self._channel.settings.drift_scale
            least = np.floor(np.log(white) / math.log(LEVEL_RATIO)).clip(*LEVELS)
            bank.levels[:, self.level] = np.maximum(bank.levels[:, self.level], least - 1)
            self.resize(bank, channel_state)

    def transitions(self, parents: Bank, channel_state: ChannelState) -> Iterator[Transition]:
        if not self.learns:
            return
        name, probability = self._channel.name, self._priors.noise_change
        # A step that leaves it below the white noise cannot be seen, so it may also leap past that.
        white = (
            math.sqrt(self._channel.white_ratio(parents)[0]) / self._channel.settings.drift_scale
        )
        leap = round(math.log(2 * white, LEVEL_RATIO) - parents.levels[0, self.level])
        for step in (-1, 1, *[leap] * (leap > 1)):
            children = stepped(parents, self.level, step, LEVELS)
            self.resize(children, channel_state)
            yield Transition(
                f"{name} drift {step}", probability ** (1.5 if step > 1 else 1), children
            )
        if self.may_smooth:
            children = parents.copy()
            children.levels[:, self.smooth] = 1 - children.levels[:, self.smooth]
            # Far below the reported σ it would be too small to gain anything.
            least = np.where(children.levels[:, self.smooth], -1, LEVELS[0])
            children.levels[:, self.level] = np.maximum(children.levels[:, self.level], least)
            self.resize(children, channel_state)
            children.reset(self.rate, 0.0, children.stationary[:, self.rate])
            yield Transition(f"{name} smooth", probability, children)

    def _speedup(self, bank: Bank) -> Array:
        """Only a drift's pace can be seen. A pace above the usual is in part a shorter time."""
        return np.asarray(self._priors.drift_speedup ** np.maximum(bank.levels[:, self.level], 0.0))

    def _bias_variance(self, bank: Bank, channel_state: ChannelState) -> Array:
        """A source that is smoother than it reports has the rest of its error in the bias."""
        if not self.learns:
            return np.zeros(len(bank))
        reported = math.sqrt(channel_state.variance)
        white = reported * np.sqrt(self._channel.white_ratio(bank))
        unexplained = self._channel.settings.drift_scale * np.maximum(reported - white, 0.0)
        seen = self.variance(bank, channel_state) * self._speedup(bank) + UNSEEN * white**2
        return np.asarray(unexplained**2 + self._priors.hidden_bias**2 * seen)
