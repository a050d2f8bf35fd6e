"""Chooses the values to fit: which key carries each, where it starts, and how far it may go."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from kalman_estimator.config import LEAST_SIGMA, Config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.tuning.recording import (
    Measured,
    Recording,
    has_drift,
    measured_channels,
)
from kalman_estimator.offline.tuning.settings import Changes, Key, value_of
from kalman_estimator.offline.tuning.survey import Survey

CALMEST, WILDEST = 0.01, 100.0  # process noise
NOISE_RANGE = 30.0  # factor by which white noise may differ from the readings' scatter
MOST_DRIFT_SCALE = 1e3
LONGEST_DRIFT = 9e4  # s; this and the largest σ leave room in their keys' ranges for a nudge
WHITE = 0.7  # σ, in claimed σ, from which white noise explains a position's claim
HIDDEN = 0.3  # share of a rate's scatter below which its white noise is lost in the motion
REFUTED = 5.0  # a σ that is this many times the scatter says nothing of the drift either


class Knob(NamedTuple):
    """A positive value, fitted by its logarithm."""

    key: Key
    home: float  # where it is left if the data cannot tell
    start: float
    low: float
    high: float
    per: Key | None = None  # a drift is fitted as a σ, and written as a multiple of this noise
    claim: float = 0.0  # of a drifting sensor's noise: what it is with the messages believed
    hidden_below: float = 0.0  # of a noise: a fit that ends this low has found none
    scatter_error: float = 0.0  # of a noise that is held to the scatter: how sure that is
    period: float = 0.0  # of a drift: s between readings
    metres: float = 0.0  # of a drift: the size of its unit

    def beside(self, name: str) -> Key:
        return (*self.key[:-1], name)


def choose_knobs(config: Config, recordings: Sequence[Recording], truth: bool) -> list[Knob]:
    knobs = {}
    for name in ("acceleration", "angular_acceleration")[: 1 + (config.model == "planar")]:
        key: Key = ("process_noise", name)
        old = value_of(config, key)
        knobs[key] = Knob(key, old, min(max(old, CALMEST), WILDEST), CALMEST, WILDEST)
    for measured in measured_channels(Fusion(config)):
        surveys = [each.surveys[measured.channel] for each in recordings]
        if not (surveys := [each for each in surveys if each.claimed]):
            continue
        key = ("sensors", measured.sensor, "sigma_scale")
        # One scale cannot correct two quantities, so the second gets a key of its own,
        # unless that would hide how its claims vary.
        if (
            value_of(config, measured.setting) is not None
            or not any(each.stated for each in surveys)
            or (key in knobs and measured.setting[-1] != "sigma" and all(s.steady for s in surveys))
        ):
            key = measured.setting
        if key not in knobs:
            knobs |= {each.key: each for each in knobs_of(config, measured, key, surveys, truth)}
    return list(knobs.values())


def knobs_of(
    config: Config, measured: Measured, key: Key, surveys: list[Survey], truth: bool
) -> Iterator[Knob]:
    claimed = median(each.claimed for each in surveys)
    scales = key[-1] == "sigma_scale"
    claim = 1.0 if scales else claimed * measured.unit
    least, most = (1e-4, 9e3) if scales else (LEAST_SIGMA, 1e8)
    old = value_of(config, key) or claim * config.sensors[measured.sensor].sigma_scale
    scatters = [each.scatter / claimed * claim for each in surveys if each.scatter]
    start = min(max(median(scatters) if scatters else old, 2 * least), most / 2)
    low, high = max(start / NOISE_RANGE, least), min(start * NOISE_RANGE, most)
    white = median(each.white for each in surveys) / claimed * claim
    if surveys[0].is_rate and least < white < most / 2:
        # Real accelerations last, and are not white. The likelihood would make up for that
        # with the sensor's noise, so where the scatter shows that noise, it is held to it.
        error = 1 / math.sqrt(sum(each.samples for each in surveys))
        low, high = 0.99 * min(white, start), 1.01 * start
        yield Knob(key, old, start, low, high, scatter_error=error + math.log(high / low) / 2)
        return
    if not has_drift(config, measured):
        hidden = HIDDEN * start if surveys[0].is_rate else 0.0
        yield Knob(key, old, start, max(low, hidden / 1.2), high, hidden_below=hidden)
        return

    # A fix that stays 3 m off looks perfect, so only the truth may shrink the allowance for it.
    assumed = max(max(each.drift for each in surveys) / claimed * claim, low)
    low = max(low, 3 * assumed / MOST_DRIFT_SCALE)
    yield Knob(key, old, max(start, low), low, max(high, 2 * low), None, claim, 1.05 * low)
    drift_key, time_key = (
        ("sensors", measured.sensor, f"drift_{end}") for end in ("scale", "time")
    )
    home = assumed
    if not config.sensors[measured.sensor].adapt and old < REFUTED * start:
        home = max(old * value_of(config, drift_key), 0.0 if truth else assumed)
    lowest = home / NOISE_RANGE if truth else assumed
    drift = Knob(drift_key, home, home, lowest, home * NOISE_RANGE, per=key)
    period = median(each.period for each in surveys)
    yield drift._replace(period=period, metres=claimed / claim)
    time = value_of(config, time_key)
    # Where the scatter is white, the drift's steps can be no more than half of it.
    slow_enough = 8 * period * (home / start) ** 2 if white else 0.0
    yield Knob(
        time_key, time, min(max(time, slow_enough), LONGEST_DRIFT), min(time, 1.0), LONGEST_DRIFT
    )


def hidden_sensors(knobs: Sequence[Knob], values: Changes) -> set[Key]:
    """Those whose white noise cannot be told from the motion, or from their own drift."""
    hidden = {knob.key[:-1] for knob in knobs if values[knob.key] < knob.hidden_below}
    for knob in knobs:
        if knob.per:
            step = values[knob.key] * math.sqrt(2 * knob.period / values[knob.beside("drift_time")])
            hidden |= {knob.key[:-1]} if step > values[knob.per] else set()
    return hidden


def pinned(config: Config, knobs: Sequence[Knob], values: Changes) -> Changes:
    """The settings under which the filter runs with just these values."""
    changes = dict(values)
    for knob in knobs:
        if knob.per:
            changes[knob.key] = min(values[knob.key] / values[knob.per], MOST_DRIFT_SCALE)
        if not config.textbook:
            changes[knob.beside("adapt")] = False
    return changes


def adaptive(config: Config, knobs: Sequence[Knob], values: Changes) -> Changes:
    """The settings under which online learning, where it is on, starts from these values."""
    changes = {k: v for k, v in pinned(config, knobs, values).items() if k[-1] != "adapt"}
    for knob in knobs:
        if knob.claim and value_of(config, knob.beside("adapt")):
            # Learning sizes the drift by the part of the claim that white noise leaves
            # unexplained. Given the white noise as the claim, it would allow for next to none.
            del changes[knob.beside("drift_scale")], changes[knob.beside("drift_time")]
            if values[knob.key] < WHITE * knob.claim:
                changes[knob.key] = knob.claim
    return changes
