"""A body that drives along its own axes and turns, on ground that may slope."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.filters import kalman
from kalman_estimator.filters.arrays import Array, Mask, diagonals
from kalman_estimator.filters.bank import ONSET, Bank, Transition, stepped, toggled
from kalman_estimator.filters.blocks import Layout, Process
from kalman_estimator.models.kinematic import MEANS, RATES, YAW_RATE, Kinematic, StepInput
from kalman_estimator.models.model import (
    FORWARD,
    LEVEL_RATIO,
    OPEN_YAW,
    POSE,
    SIDEWAYS,
    TURN,
    VX,
    VY,
    YAW,
    Place,
    Vantage,
    X,
    Y,
    planar_rows,
    planar_vector,
)
from kalman_estimator.priors import Priors

MEAN_VX, MEAN_VY, MEAN_YAW_RATE = range(MEANS.start, MEANS.stop)
SLOWEST_SLIDE = 0.3  # m/s


class Planar(Kinematic):
    steers = True
    sliding: int
    direction_ambiguous = False  # whether only wheels tell forward from reversing the other way

    def __init__(self, layout: Layout, config: Config, priors: Priors) -> None:
        super().__init__(layout, config, priors)
        learns, slow = not config.textbook, priors.calibration_time
        self.sideslip = layout.state("sideslip", Process(priors.sideslip * learns, slow))
        self.pivot = layout.state("pivot", Process(priors.pivot * learns, slow))
        hidden = Process(priors.acceleration * learns, priors.acceleration_time)
        self.acceleration = layout.state("acceleration", hidden)
        self.forward = layout.level("time forward", math.inf)
        self.walk = layout.level("dead reckoning noise")
        self.sliding = layout.mode("sliding", priors.fault_time)

    def free_axes(self, config: Config) -> list[int]:
        return [FORWARD, TURN] if config.drive == "differential" else [FORWARD, SIDEWAYS, TURN]

    def moving_axes(self, bank: Bank) -> Mask:
        moving = np.ones((len(bank), 3), bool)
        moving[:, SIDEWAYS] = (bank.modes[:, self.sliding] > 0) | (SIDEWAYS in self.axes)
        return moving

    def process_noise(self, bank: Bank, measured: Mask) -> Array:
        densities = super().process_noise(bank, measured)
        if SIDEWAYS not in self.axes:  # or a gentle slide would pass for driving
            densities[:, SIDEWAYS] = np.maximum(
                densities[:, SIDEWAYS], self.densities[SIDEWAYS] / LEVEL_RATIO**2
            )
        return densities

    def slip_arm(self, x: Array) -> Array:
        """The tyres slip outward by `sideslip` times the lateral acceleration."""
        return x[:, self.pivot] - x[:, self.sideslip] * x[:, MEAN_VX] * np.abs(x[:, MEAN_VX])

    def displace(self, bank: Bank, inputs: StepInput) -> None:
        F, step, turned, heading = self.move(bank.x, inputs)
        Q = np.zeros((len(bank), 3, 3))
        if not self.textbook:
            priors, variances = self.priors, bank.variances
            distance, turned = np.abs(step), np.abs(turned)
            walk = (
                priors.position_walk**2 * distance * LEVEL_RATIO ** (2 * bank.levels[:, self.walk])
            )
            bank.log_weight -= (bank.levels[:, self.walk] > 0) * (inputs.dt / priors.excess_time)
            # An unsure speed in an unsure direction: a product that no Jacobian sees.
            product = variances[:, MEAN_VX] * np.minimum(variances[:, YAW], 1.0) * inputs.dt**2
            across = planar_rows(1j * heading[:, None])
            Q[:, :2, :2] = product[:, None, None] * across * across.swapaxes(1, 2)
            diagonals(Q)[:, :2] += walk[:, None]
            Q[:, 2, 2] = priors.yaw_walk**2 * distance + priors.turn_walk**2 * turned
            # A slide that goes nowhere would only serve to excuse a source's noise.
            idle = np.square(bank.x[:, VY]) + variances[:, VY] < SLOWEST_SLIDE**2
            idle &= bank.modes[:, self.sliding] > 0
            bank.log_weight -= idle * (inputs.dt / priors.agreement_time)
            if priors.reverse_time:
                self._prefer_forward(bank, inputs)
        kalman.predict(bank.P, POSE, F, Q)

    def move(self, x: Array, inputs: StepInput) -> tuple[Array, Array, Array, Array]:
        """Moves x along the chord of an arc. Returns F, the step, the turn and the heading."""
        dt, slope = inputs.dt, inputs.slope
        rates, gains = x[:, MEANS], 1 + x[:, self.gains]
        per_gain = rates * (np.array(slope[:3]) * dt)
        per_rate = gains * (np.array(slope[:3]) * dt)
        ahead, aside, turned = (per_gain * gains).T
        turned = turned + slope.pitching * dt
        speed, arm = rates[:, FORWARD], self.slip_arm(x)
        # The position is as old as the speed, so it moves along the yaw of that time.
        share = 0.5 + (x[:, self.delays[TURN]] - x[:, self.delays[FORWARD]]) / dt
        heading = np.exp(1j * (x[:, YAW] + share * turned))
        chord = heading * np.sinc(turned / (2 * np.pi))
        step = chord * (ahead + 1j * (aside + arm * turned))

        F_yaw = np.zeros(x.shape)
        F_yaw[:, MEAN_YAW_RATE], F_yaw[:, self.gains[TURN]] = per_rate[:, TURN], per_gain[:, TURN]
        swing, left = 1j * step, 1j * chord
        F = (swing * share + left * arm - step * (turned / 12))[:, None] * F_yaw
        F[:, X], F[:, Y], F[:, YAW] = 1.0, 1j, swing
        F[:, MEAN_VX] = chord * per_rate[:, FORWARD] - left * (
            2 * x[:, self.sideslip] * np.abs(speed) * turned
        )
        F[:, MEAN_VY] = left * per_rate[:, SIDEWAYS]
        F[:, self.gains[FORWARD]] = chord * per_gain[:, FORWARD]
        F[:, self.gains[SIDEWAYS]] = left * per_gain[:, SIDEWAYS]
        F[:, self.pivot] = left * turned
        F[:, self.sideslip] = left * (-turned * speed * np.abs(speed))
        F[:, self.delays[TURN]] += swing * (turned / dt)
        F[:, self.delays[FORWARD]] -= swing * (turned / dt)
        F_yaw[:, YAW] = 1.0

        x[:, X] += step.real
        x[:, Y] += step.imag
        x[:, YAW] += turned
        return np.concatenate([planar_rows(F), F_yaw[:, None]], axis=1), step, turned, heading

    def locate(self, x: Array, vantage: Vantage, delay: int) -> Place:
        """Extrapolates from the times of the reference sensors."""
        lever, age = vantage.lever, vantage.age
        speed_delay, turn_delay = self.delays[FORWARD], self.delays[TURN]
        late = x[:, delay] - age
        lead, turn_lead = x[:, speed_delay] - late, x[:, turn_delay] - late
        rates, gains = x[:, RATES], 1 + x[:, self.gains]
        ahead, aside, yaw_rate = (rates * gains).T
        yaw = x[:, YAW] + yaw_rate * turn_lead
        heading = np.exp(1j * (yaw - yaw_rate * lead / 2))
        gained = x[:, self.acceleration] * lead
        travel = heading * (ahead + gained / 2 + 1j * aside) * lead
        arm = lever * np.exp(1j * yaw)

        H_yaw = np.zeros(x.shape)
        H_yaw[:, YAW], H_yaw[:, YAW_RATE] = 1.0, gains[:, TURN] * turn_lead
        H_yaw[:, self.gains[TURN]] = rates[:, TURN] * turn_lead
        H_yaw[:, turn_delay] += yaw_rate
        H_yaw[:, delay] -= yaw_rate
        H = (1j * (travel + arm))[:, None] * H_yaw
        along, bend = heading * lead, -0.5j * travel
        H[:, X], H[:, Y], H[:, self.acceleration] = 1.0, 1j, along * (lead / 2)
        H[:, VX], H[:, self.gains[FORWARD]] = along * gains[:, FORWARD], along * rates[:, FORWARD]
        H[:, VY] = 1j * along * gains[:, SIDEWAYS]
        H[:, self.gains[SIDEWAYS]] = 1j * along * rates[:, SIDEWAYS]
        H[:, YAW_RATE] += bend * (lead * gains[:, TURN])
        H[:, self.gains[TURN]] += bend * (lead * rates[:, TURN])
        steady = gains[:, FORWARD] * x[:, self.steady_speed]
        per_lead = heading * (steady + gained + 1j * aside) + bend * yaw_rate
        H[:, speed_delay] += per_lead
        H[:, delay] -= per_lead
        return Place(x[:, X] + 1j * x[:, Y] + travel + arm, yaw, H, H_yaw)

    def velocity(self, x: Array, vantage: Vantage, delay: int) -> tuple[Array, Array]:
        lever, age = vantage.lever, vantage.age
        place, (rates, H_rates) = self.locate(x, Vantage(age=age), delay), self.twist(x)
        speed_delay, gained, speed = self.delays[FORWARD], x[:, self.acceleration], x[:, MEAN_VX]
        lead, turn = x[:, speed_delay] - x[:, delay] + age, 1j * rates[:, TURN]
        arm = lever + self.slip_arm(x)
        in_body = rates[:, FORWARD] + gained * lead + 1j * rates[:, SIDEWAYS] + turn * arm
        H = H_rates[:, FORWARD] + 1j * (H_rates[:, SIDEWAYS] + arm[:, None] * H_rates[:, TURN])
        H[:, self.acceleration], H[:, self.pivot] = lead, turn
        H[:, self.sideslip] = -turn * speed * np.abs(speed)
        H[:, MEAN_VX] = -2 * turn * x[:, self.sideslip] * np.abs(speed)
        H[:, speed_delay] += gained
        H[:, delay] -= gained
        heading = np.exp(1j * place.yaw)
        H = heading[:, None] * (H + 1j * in_body[:, None] * place.H_yaw)
        return planar_vector(heading * in_body, H)

    def transitions(self, parents: Bank, measured: Mask, may_move: bool) -> Iterator[Transition]:
        priors = self.priors
        if SIDEWAYS not in self.axes:
            for begins, children in toggled(parents, self.sliding):
                if not begins:  # as a measurement, so that the yaw is corrected too
                    H = np.eye(children.x.shape[1])[None, [VY]]
                    found = kalman.innovation(
                        children.P, -children.x[:, [VY]], H, np.full((1, 1, 1), 1e-6)
                    )
                    self.layout.plus(children.x, kalman.update(children.P, found))
                children.reset(VY, 0.0, 0.0)
                if begins:  # while the heading is open, a slide would only stand in for it
                    children = children[children.variances[:, YAW] < OPEN_YAW]
                odds = priors.sliding * may_move if begins else priors.recovery
                yield Transition("sliding", odds, children)
        if not may_move:
            return
        for step in (-1, 1) if self._adapts else ():
            children = stepped(parents, self.walk, step, (-1, 1))
            yield Transition(f"dead reckoning noise {step}", priors.noise_change, children)
        if self.direction_ambiguous:
            backward = parents.levels[:, self.forward] < -1.0
            backward &= self._direction_unknown(parents, measured)
            children = self._turned_round(parents[backward], measured[backward])
            yield Transition("turned round", 2.0, children)
        children = parents.copy()
        children.widen(self.pivot, (priors.pivot * priors.miscalibration) ** 2)
        yield Transition("pivot", priors.recalibration, children, static=True)

    def _prefer_forward(self, bank: Bank, inputs: StepInput) -> None:
        speed, longest = bank.x[:, VX], 6 * self.priors.reverse_time
        forward = np.sign(speed) * (speed * speed > 4 * bank.variances[:, VX]) * inputs.dt
        bank.levels[:, self.forward] = np.minimum(bank.levels[:, self.forward] + forward, longest)
        if (blind := self._direction_unknown(bank, inputs.measured)).any():
            bank.log_weight += np.minimum(forward, 0.0) * blind / self.priors.reverse_time

    def _direction_unknown(self, bank: Bank, measured: Mask) -> Mask:
        """With no speed, or with one of doubtful sign in a robot that seems mostly to reverse."""
        doubtful = bank.modes[:, self.signs].any(axis=1) & (bank.levels[:, self.forward] < 0)
        return np.asarray(~measured[:, FORWARD] | doubtful)

    def _turned_round(self, bank: Bank, measured: Mask) -> Bank:
        signs = np.ones(bank.x.shape[1])
        signs[[VX, VY, MEAN_VX, MEAN_VY, self.steady_speed, self.pivot, self.acceleration]] = -1.0
        bank.transform(slice(None), np.diag(signs))
        bank.x[:, YAW] += math.pi
        bank.levels[:, self.forward] *= -1
        read = measured[:, FORWARD]  # those speeds now have the other sign
        for sign in self.signs:
            bank.modes[read, sign] = ONSET * (bank.modes[read, sign] == 0)
        return bank
