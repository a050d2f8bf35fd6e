"""Finds the likeliest noise and delays, and how sure the data is of each.

Noise is fitted by Fisher scoring, which needs a handful of steps. A delay reorders the
readings, so the cost has no slope in it, and each gets a search along its line.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import lsq_linear, minimize_scalar

from kalman_estimator.config import Config
from kalman_estimator.maths.arrays import Array
from kalman_estimator.offline.tuning.bench import Bench
from kalman_estimator.offline.tuning.knobs import Knob, hidden_sensors, pinned
from kalman_estimator.offline.tuning.likelihood import NUDGE, Slopes
from kalman_estimator.offline.tuning.settings import Changes, Key, changed, value_of

MOST_STEPS = 8
LONGEST_STEP = 1.5  # of a logarithm
PRIOR = 3.0  # σ of each logarithm about its start; only there to keep blind steps short
ENOUGH = 0.5  # a step that promises less than this has arrived,
CLOSE = 0.02  # and so has one that changes no logarithm by more
VAGUE = 0.35  # standard error of a logarithm beyond which a value is not determined
NOTICEABLE = 3.0  # a rise in cost that the data objects to

DELAY_REACH = 0.6  # s either way, in one search
LONGEST_DELAY = 4.0
DELAY_PROBE = 0.06  # s either way, for the curvature
VAGUE_DELAY = 0.05  # s of standard error


class Search:
    """After `run`, `values` holds what was fitted, and `errors` each one's standard error."""

    def __init__(
        self, bench: Bench, config: Config, knobs: Sequence[Knob], delays: Sequence[Key]
    ) -> None:
        self._bench, self._config, self._knobs = bench, config, {each.key: each for each in knobs}
        self.hidden: list[Key] = []  # left to online learning
        self._free, self._delays = [*self._knobs], delays
        self.values: Changes = {each.key: each.start for each in knobs}
        self.errors: dict[Key, float] = {}  # of a logarithm or in seconds; none if left alone

    def run(self) -> None:
        for key in self._free:
            if key[0] == "process_noise":
                self._bring_near(self._knobs[key])
        for key in self._delays:
            self._fit_delay(key, DELAY_REACH)
        slopes = self._descend(MOST_STEPS)
        if self._leave_hidden():
            slopes = self._descend(MOST_STEPS // 2)
        slopes = self._leave_vague(slopes)
        for key in self._delays:
            self._fit_delay(key, DELAY_REACH / 2)
            self._judge_delay(key)
        if self._free:
            slopes = self._descend(MOST_STEPS // 2)
        self.errors |= dict(zip(self._free, standard_errors(slopes).tolist(), strict=True))
        self.errors |= {knob.key: knob.scatter_error for knob in self.knobs if knob.scatter_error}

    @property
    def knobs(self) -> list[Knob]:
        return [*self._knobs.values()]

    def _configured(self, changes: Changes) -> Config:
        return changed(self._config, pinned(self._config, self.knobs, self.values | changes))

    def _costs(self, changes: Changes) -> Array:
        return self._bench.costs(self._configured(changes))

    def _at(self, logarithms: Array) -> Changes:
        knobs = (self._knobs[key] for key in self._free)
        return {
            knob.key: min(max(math.exp(value), knob.low), knob.high)
            for knob, value in zip(knobs, logarithms, strict=True)
        }

    def _bring_near(self, knob: Knob) -> None:
        """Scoring creeps towards a value that is far off, and no scatter gives this one away."""
        best = minimize_scalar(
            lambda value: self._costs({knob.key: math.exp(value)}).sum(),
            bounds=np.log([knob.low, knob.high]),
            method="bounded",
            options={"xatol": 1.0},
        )
        if best.fun < self._costs({}).sum() - NOTICEABLE:
            self.values[knob.key] = math.exp(best.x)

    def _descend(self, most_steps: int) -> Slopes:
        knobs = [self._knobs[key] for key in self._free]
        low, high, centre = np.log([(k.low, k.high, self.values[k.key]) for k in knobs]).T
        place, cost, reach = centre, self._costs({}).sum(), LONGEST_STEP
        for _ in range(most_steps):
            nudged = [{key: self.values[key] * math.exp(NUDGE)} for key in self._free]
            slopes = self._bench.slopes(self._configured({}), [*map(self._configured, nudged)])
            gradient = slopes.gradients.sum(axis=0) + (place - centre) / PRIOR**2
            for _ in range(3):
                bounds = np.maximum(low - place, -reach), np.minimum(high - place, reach)
                step, promise = scoring_step(gradient, curvature(slopes), bounds)
                if promise < ENOUGH or np.abs(step).max() < CLOSE:
                    return slopes
                if (new_cost := self._costs(self._at(place + step)).sum()) < cost:
                    break
                reach = np.abs(step).max() / 3
            else:
                break
            place, gain, cost = place + step, cost - new_cost, new_cost
            self.values |= self._at(place)
            reach = min(2 * reach, LONGEST_STEP)
            if gain < ENOUGH:
                break
        return slopes

    def _leave_hidden(self) -> bool:
        """Leaves a sensor that smooths its output to online learning. Says whether there was one.

        Its next reading is easy to foresee, so the likeliest settings trust it far too much.
        """
        sensors = hidden_sensors(self.knobs, self.values)
        if self._bench.against_truth:  # which shows how far to trust a position
            sensors -= {knob.key[:-1] for knob in self.knobs if knob.per}
        for knob in self.knobs:
            learns = value_of(self._config, knob.beside("adapt")) and not self._config.textbook
            if knob.key[:-1] in sensors and learns:
                del self._knobs[knob.key], self.values[knob.key]
                self._free.remove(knob.key)
                self.hidden.append(knob.key)
                if knob.claim > 1.001 * knob.home:
                    self.values[knob.key] = knob.claim
        return bool(self.hidden)

    def _leave_vague(self, slopes: Slopes) -> Slopes:
        """Puts back each value that is vague, if the others can make up for that."""
        tried = {knob.key for knob in self.knobs if knob.scatter_error}
        while True:
            errors = dict(zip(self._free, standard_errors(slopes), strict=True))
            vague = [key for key in errors if errors[key] > VAGUE and key not in tried]
            if not vague:
                return slopes
            # A drift's size and time trade off, and it is the size that innovations cannot see.
            key = max(vague, key=lambda key: (self._knobs[key].per is not None, errors[key]))
            tried.add(key)
            index, knob = self._free.index(key), self._knobs[key]
            covariance = np.linalg.inv(curvature(slopes))
            place = np.log([self.values[key] for key in self._free])
            back = math.log(max(knob.home, knob.low)) - place[index]
            place += covariance[index] / covariance[index, index] * back
            changes = self._at(place) | {key: knob.home}
            rise = self._costs(changes) - self._costs({})
            if rise.sum() < max(NOTICEABLE, 2 * spread_of_sum(rise)):
                self.values |= changes
                self._free.remove(key)
                others = np.arange(len(place)) != index
                slopes = Slopes(slopes.gradients[:, others], slopes.information[others][:, others])

    def _fit_delay(self, key: Key, reach: float) -> None:
        now = self.values.get(key, value_of(self._config, key))
        now = min(max(now, -LONGEST_DELAY), LONGEST_DELAY)
        best = minimize_scalar(
            lambda delay: self._costs({key: float(delay)}).sum(),
            bounds=(now - reach, now + reach),
            method="bounded",
            options={"xatol": reach / 30},
        )
        better = best.fun < self._costs({key: now}).sum()
        self.values[key] = float(best.x) if better else now

    def _judge_delay(self, key: Key) -> None:
        """Keeps the old delay unless the new one stands clear of it."""
        delay, old = self.values[key], value_of(self._config, key)
        early, here, late = (self._costs({key: delay + side * DELAY_PROBE}) for side in (-1, 0, 1))
        bend = max((early + late - 2 * here).sum() / DELAY_PROBE**2, 1e-9)
        error = max(bend**-0.5, spread_of_sum((late - early) / (2 * DELAY_PROBE)) / bend)
        rise = self._costs({key: old}) - here
        clear = rise.sum() > max(NOTICEABLE, spread_of_sum(rise)) and abs(delay - old) > 2 * error
        if not clear:
            self.values[key] = old
        if clear or error < VAGUE_DELAY:
            self.errors[key] = error


def curvature(slopes: Slopes) -> Array:
    return np.asarray(slopes.information + np.eye(len(slopes.information)) / PRIOR**2)


def scoring_step(
    gradient: Array, hessian: Array, bounds: tuple[Array, Array]
) -> tuple[Array, float]:
    """The best step within bounds by the quadratic model, and the fall in cost it promises."""
    root = np.linalg.cholesky(hessian)
    step = lsq_linear(root.T, -np.linalg.solve(root, gradient), bounds, method="bvls").x
    return step, float(-gradient @ step - step @ hessian @ step / 2)


def standard_errors(slopes: Slopes) -> Array:
    """The model's own, or more where the blocks disagree by more than it expects."""
    covariance = np.linalg.inv(curvature(slopes))
    votes = (slopes.gradients - slopes.gradients.mean(axis=0)) @ covariance
    return np.asarray(np.sqrt(np.maximum(np.diag(covariance), (votes**2).sum(axis=0))))


def spread_of_sum(blocks: Array) -> float:
    return float(np.std(blocks, ddof=1) * math.sqrt(len(blocks)))
