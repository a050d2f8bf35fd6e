"""What the models in the plane share: three rates that u and white noise drive, and their means.

The mean of each rate over the latest step is a state too. It is what moves the pose, and what
wheels and gyros measure, so their integral is kept exactly whatever the process noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.filters import kalman
from kalman_estimator.filters.arrays import Array, Mask, diagonals
from kalman_estimator.filters.bank import Bank, Transition, stepped
from kalman_estimator.filters.blocks import ABSENT, Layout, Process
from kalman_estimator.models.model import (
    AT_REST,
    BASE,
    FORWARD,
    LEVEL_RATIO,
    TURN,
    UNKNOWN_YAW,
    VX,
    VY,
    YAW,
    Model,
    X,
    Y,
)
from kalman_estimator.priors import Priors

RATES, MEANS = slice(4, 7), slice(7, 10)
YAW_RATE = 6
MOTION_LEVELS = (-3, 3)
REST_LEVEL = -7
SUDDEN = 0.5  # s for which a manoeuvre may have gone unseen


class Slope(NamedTuple):
    """Level motion for each unit of a rate in the body, and the yaw rate that pitching adds."""

    forward: float = 1.0
    sideways: float = 1.0
    turn: float = 1.0
    pitching: float = 0.0


class StepInput(NamedTuple):
    """What acts on the body through one step. Arrays are by hypothesis and axis."""

    dt: float
    push: Array  # the change that u makes to each rate, then to each mean
    density: Array  # of u's own noise
    measured: Mask  # whether a sensor that the hypothesis trusts gives that rate
    slope: Slope


class Kinematic(Model):
    def __init__(self, layout: Layout, config: Config, priors: Priors) -> None:
        super().__init__(layout, config, priors)
        layout.block("rates", 3, Process())
        layout.block("mean rates", 3, Process())
        # The speed at which delays are linearised. Noise in a Jacobian would pass for information,
        # so this follows the speed only beyond its noise.
        self.steady_speed = layout.block("steady speed", 1, Process()).start
        self._levels = [layout.level("process noise")] * 2 + [layout.level("turn noise")]
        self.axes = self.free_axes(config)
        self.retune(config)

    def free_axes(self, config: Config) -> list[int]:
        """Those along which it can move."""
        raise NotImplementedError

    def displace(self, bank: Bank, inputs: StepInput) -> None:
        """Moves the pose by the mean rates."""
        raise NotImplementedError

    def retune(self, config: Config) -> None:
        super().retune(config)
        self._initial = np.square([config.initial_sigma.speed] * 2 + [self.priors.yaw_rate])
        self._free = np.isin(range(3), self.axes)

    def adopt(self, axis: int, scale: int, delay: int) -> bool:
        """Each rate is kept in the scale and at the time of its reference sensor.

        Were the scale in that sensor's own h(x), a smaller and so smoother motion would always
        seem likelier.
        """
        self.gains[axis], self.delays[axis] = scale, delay
        self.has_speed |= axis == FORWARD and scale != ABSENT
        return True

    def start(self, bank: Bank) -> None:
        if self._adapts and self.gains[FORWARD] != ABSENT:
            bank.levels[:, self._levels[FORWARD]] = -1  # wheels mostly fail in steady motion
        bank.reset(RATES, 0.0, self._initial * self._free)
        bank.reset(YAW, 0.0, UNKNOWN_YAW * self._free[TURN])

    def slip_arm(self, x: Array) -> Array:
        """How far the base moves to the left for each radian that it turns."""
        return np.zeros(len(x))

    def moving_axes(self, bank: Bank) -> Mask:
        return self._free

    def process_noise(self, bank: Bank, measured: Mask) -> Array:
        """Its density, by hypothesis and axis. It is learned only where it matters."""
        levels = np.where(measured, 0.0, bank.levels[:, self._levels])
        return np.asarray(self.densities * LEVEL_RATIO ** (2 * levels))

    def accelerate(self, bank: Bank, inputs: StepInput) -> None:
        """Predicts the rates and their means: each is u's integral plus a random walk."""
        dt, moving = inputs.dt, self.moving_axes(bank)
        F = np.zeros((6, bank.x.shape[1]))
        F[range(6), [VX, VY, YAW_RATE] * 2] = 1.0
        walk = (self.process_noise(bank, inputs.measured) + inputs.density) * (moving * dt)
        Q = np.zeros((len(bank), 6, 6))
        diagonals(Q)[:, :3], diagonals(Q)[:, 3:] = walk, walk / 3
        diagonals(Q[:, :3, 3:])[:] = diagonals(Q[:, 3:, :3])[:] = walk / 2
        bank.x[:, MEANS] = bank.x[:, RATES] + inputs.push[..., 3:] * moving
        bank.x[:, RATES] += inputs.push[..., :3] * moving
        kalman.predict(bank.P, slice(RATES.start, MEANS.stop), F, Q)
        if not self.textbook:
            bank.decay[:, YAW_RATE] = ~inputs.measured[:, TURN] / self.priors.turn_time

    def follow_speed(self, bank: Bank, measured: Mask) -> None:
        speed, slack = bank.x[:, VX], np.sqrt(np.abs(bank.P[:, VX, VX]))
        slack *= np.where(measured[:, FORWARD], 3.0, 1.0)
        bank.x[:, self.steady_speed] = bank.x[:, self.steady_speed].clip(
            speed - slack, speed + slack
        )

    def unobservable(self, bank: Bank, measured: Mask) -> Mask | None:
        """The gain and the delay of a rate say nothing while nothing measures it."""
        if measured[:, self.axes].all():
            return None
        fixed = np.zeros(bank.x.shape, bool)
        for axis in self.axes[::-1]:
            fixed[:, self.gains[axis]] = fixed[:, self.delays[axis]] = ~measured[:, axis]
        return fixed

    def is_still(self, bank: Bank) -> Mask:
        bound = 9 * bank.variances[:, RATES] + AT_REST**2
        return np.asarray((np.square(bank.x[:, RATES]) < bound).all(axis=1) & self.steers)

    def restart_rates(self, bank: Bank, turned: bool) -> None:
        moving = self.moving_axes(bank)
        rates = bank.x[:, RATES] * moving
        bank.reset(RATES, rates, np.square(2 * rates) + moving)
        levels = bank.levels[:, self._levels]
        bank.levels[:, self._levels] = np.where(levels == REST_LEVEL, 0.0, levels)

    def widen_delay(self, bank: Bank, delay: int, variance: float) -> None:
        place, direction = self.locate(bank.x, BASE, ABSENT), np.zeros(bank.x.shape)
        shift = place.H_position[:, delay]
        direction[:, X], direction[:, Y] = -shift.real, -shift.imag
        direction[:, YAW], direction[:, delay] = -place.H_yaw[:, delay], 1.0
        bank.widen_along(direction, variance)

    def twist(self, x: Array) -> tuple[Array, Array]:
        """The calibrated rates and their Jacobian."""
        gains, H = 1 + x[:, self.gains], np.zeros((len(x), 3, x.shape[1]))
        H[:, range(3), self.gains] = x[:, RATES]
        diagonals(H[:, :, RATES])[:] = gains
        return gains * x[:, RATES], H

    def manoeuvres(
        self, parents: Bank, measured: Mask, leaps_only: bool = False
    ) -> Iterator[Transition]:
        """The process noise of an axis that nothing measures moves a level, or leaps."""
        probability = self.priors.manoeuvre * self._adapts
        for axis in (FORWARD, TURN):
            if not (probability and axis in self.axes) or (known := measured[:, axis]).all():
                continue
            level, blind = self._levels[axis], parents[~known]
            for step in () if leaps_only else (-1, 1):
                children = stepped(blind, level, step, (REST_LEVEL + 1, MOTION_LEVELS[1]))
                children.levels[children.levels[:, level] == REST_LEVEL + 1, level] = -1  # sets off
                children = children[children.levels[:, level] >= MOTION_LEVELS[0]]
                yield Transition(f"process noise {axis} {step}", probability, children)
            rates = slice(VX + axis, VX + axis + 1 + (axis == FORWARD))
            if not leaps_only and self.priors.stopping:
                yield Transition(
                    f"rest {axis}", self.priors.stopping, self._at_rest(blind, rates, level)
                )
            blind.levels[:, level] = (blind.levels[:, level] + 2).clip(0, MOTION_LEVELS[1])
            sudden = self.process_noise(blind, measured[~known]) * self.moving_axes(blind) * SUDDEN
            blind.widen(rates, sudden[:, rates.start - VX : rates.stop - VX])
            yield Transition(f"manoeuvre {axis}", probability**1.5, blind)

    def reverse(self, bank: Bank, which: Mask, variance: float) -> None:
        """Those hypotheses have lately driven the other way, which adds this variance."""
        signs, ahead = np.ones(bank.x.shape), np.zeros(bank.x.shape)
        signs[which, VX] = -1.0
        bank.x *= signs
        bank.P *= signs[:, :, None] * signs[:, None]
        ahead[which, X], ahead[which, Y] = np.cos(bank.x[which, YAW]), np.sin(bank.x[which, YAW])
        bank.widen_along(ahead, variance)

    def _at_rest(self, parents: Bank, rates: slice, level: int) -> Bank:
        """Copies that stand, of those that may: a ZUPT with no wheels to call for it."""
        slow = (np.square(parents.x[:, rates]) - 9 * parents.variances[:, rates]).sum(axis=1) <= 0
        children = parents[slow & (parents.levels[:, level] > REST_LEVEL)]
        children.levels[:, level] = REST_LEVEL
        children.reset(rates, 0.0, 0.0)
        return children
