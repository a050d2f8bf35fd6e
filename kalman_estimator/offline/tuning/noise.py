"""The noise settings that the readings' scatter and the filter's passes call for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from kalman_estimator.config import LEAST_SIGMA, Config
from kalman_estimator.offline.tuning.parameters import (
    DECISIVE,
    SIGNIFICANT,
    UNDETERMINED,
    Estimate,
    Fitted,
    Parameters,
    pooled,
)
from kalman_estimator.offline.tuning.recording import Measured, Recording
from kalman_estimator.offline.tuning.settings import Changes, Key, changed, value_of
from kalman_estimator.offline.tuning.survey import Survey
from kalman_estimator.offline.tuning.trial import Learned
from kalman_estimator.sensors.channels.channel import Kind

SMOOTH = 0.7  # white noise over the reported σ, below which the rest may be a hidden bias
LEARNED_ERROR = 0.15  # of the logarithm of a white noise that the filter has learned
SMALLEST_CHANGE = 0.1  # of the logarithm of a σ
COARSE_CHANGE = math.log(1.5)  # the same, that online learning takes a while to make
LIMITS = {
    "sigma_scale": (1e-4, 1e4),
    "drift_scale": (1e-3, 1e3),
    "drift_time": (0.01, 1e5),
    "acceleration": (0.01, 100.0),
    "angular_acceleration": (0.01, 100.0),
}


class Noise(NamedTuple):
    adaptive: Parameters  # where online learning is to start
    pinned: Changes  # what to change in those, to do without it


class Sigma(NamedTuple):
    """The setting that carries a channel's σ."""

    key: Key
    unit: float  # the σ of the readings when the setting is 1
    old: float  # σ


def learning(config: Config, changes: Changes) -> Config:
    """These settings, with all the online learning that `config` may have turned off."""
    on: Changes = {("sensors", name, "adapt"): True for name in config.sensors}
    return changed(config, changes | on | {("process_noise", "adapt"): True, ("textbook",): False})


def fit_noise(
    config: Config,
    heard: Sequence[Measured],
    recordings: Sequence[Recording],
    passes: Sequence[Learned],
) -> Noise:
    noise = Noise(dict(fit_process_noise(config, heard, passes)), {})
    for measured in heard:
        pairs = [
            (recording.surveys[measured.channel], learned)
            for recording, learned in zip(recordings, passes, strict=True)
            if recording.surveys[measured.channel].reported
        ]
        surveys, own_passes = zip(*pairs, strict=True)
        sigma = sigma_setting(config, measured, surveys, noise.adaptive)
        if sigma.key not in noise.adaptive:
            found = fit_channel(config, measured, sigma, surveys, own_passes)
            noise.adaptive.update(found.adaptive)
            noise.pinned.update(found.pinned)
    return noise


def sigma_setting(
    config: Config, measured: Measured, surveys: Sequence[Survey], taken: Parameters
) -> Sigma:
    """`sigma_scale` where the messages report their noise, so that its changes still count."""
    scale: Key = ("sensors", measured.sensor, "sigma_scale")
    reported, given = median(each.reported for each in surveys), value_of(config, measured.setting)
    old = reported * value_of(config, scale) if given is None else given / measured.unit
    # One scale cannot correct two quantities, so the second gets a key of its own if it can.
    second = scale in taken and measured.setting[-1] != "sigma"
    if (
        given is not None
        or not any(each.stated for each in surveys)
        or (second and all(each.steady for each in surveys))
    ):
        return Sigma(measured.setting, 1 / measured.unit, old)
    return Sigma(scale, reported, old)


def fit_channel(
    config: Config,
    measured: Measured,
    sigma: Sigma,
    surveys: Sequence[Survey],
    passes: Sequence[Learned],
) -> Noise:
    estimate = white_noise(measured, surveys, passes)
    if estimate is None:
        return Noise({sigma.key: Fitted(None, "not determined: motion hides the white noise")}, {})
    white, reported = math.exp(estimate.value), median(each.reported for each in surveys)
    settings, remark = config.sensors[measured.sensor], f"± {max(estimate.error, 0.01):.0%}"
    start, least_change = white, max(SIGNIFICANT * estimate.error, SMALLEST_CHANGE)

    # A fix that stays 3 m off leaves no trace in the innovations. The filter allows for that by
    # how much smoother a source is than its σ, so only the truth may take that allowance away.
    smooth = not measured.is_rate and white < SMOOTH * reported
    if smooth:
        believed = settings.adapt and any(each.stated for each in surveys)
        start = max(sigma.old, reported if believed else white)
        remark += "; a larger σ stays, to allow for a hidden bias"

    drifts = measured.setting[-1] == "sigma" and getattr(settings, "drift_scale", 0.0) > 0
    drift = drift_sigma(measured, passes) if drifts and not config.textbook else 0.0
    sized = drift > 0 and any(each.nees for each in passes)
    if sized and settings.adapt and measured.quantity.kind == Kind.POSITION:
        start = white + drift / value_of(config, (*sigma.key[:-1], "drift_scale"))
        remark = f"± {max(estimate.error, 0.01):.0%}; the truth adds {drift:.2g} m of slow error"

    change = abs(math.log(start / sigma.old))
    new = limited(sigma.key, start / sigma.unit) if change > least_change else None
    decisive = start == white and change > max(DECISIVE * estimate.error, COARSE_CHANGE)
    adaptive = {sigma.key: Fitted(white / sigma.unit, remark, new, decisive)}
    if not drift or (smooth and not sized):
        return Noise(adaptive, {})
    return Noise(adaptive, pinned(config, sigma, white, drift, surveys))


def white_noise(
    measured: Measured, surveys: Sequence[Survey], passes: Sequence[Learned]
) -> Estimate | None:
    """The logarithm of its σ: from the scatter if that is white, else as the filter learned it."""
    estimates = [
        Estimate(math.log(each.white), each.samples**-0.5) for each in surveys if each.white
    ]
    # The filter learns a rate's noise from the scatter too, so it knows no better.
    if not estimates and not measured.is_rate:
        found = [learned.findings[measured.channel] for learned in passes]
        estimates = [
            Estimate(math.log(each.white_sigma), LEARNED_ERROR)
            for each in found
            if each.white_sigma
        ]
    return pooled(estimates) if estimates else None


def drift_sigma(measured: Measured, passes: Sequence[Learned]) -> float:
    """The slow error that the filter allowed for, scaled to the errors that the truth showed."""
    variances = [
        each.findings[measured.channel].drift_sigma ** 2 * (each.nees or 1.0) for each in passes
    ]
    return math.sqrt(sum(variances) / len(variances))


def pinned(
    config: Config, sigma: Sigma, white: float, drift: float, surveys: Sequence[Survey]
) -> Changes:
    """White noise and one Gauss-Markov error, which has to stand for the bias as well."""
    scale, time, adapt = (
        (*sigma.key[:-1], name) for name in ("drift_scale", "drift_time", "adapt")
    )
    # Its steps, of variance 2 drift² period / time, must stay small beside the white noise.
    slow_enough = 8 * median(each.period for each in surveys) * (drift / white) ** 2
    values = {
        sigma.key: white / sigma.unit,
        scale: drift / white,
        time: max(value_of(config, time), slow_enough),
    }
    return {key: limited(key, value) for key, value in values.items()} | {adapt: False}


def fit_process_noise(
    config: Config, heard: Sequence[Measured], passes: Sequence[Learned]
) -> Iterator[tuple[Key, Fitted]]:
    kinds = {each.quantity.kind for each in heard}
    axes = {"acceleration": Kind.SPEED}
    if config.model == "planar" and kinds & {Kind.SPEED, Kind.YAW_RATE, Kind.HEADING}:
        axes["angular_acceleration"] = Kind.YAW_RATE
    for name, axis in axes.items():
        key = ("process_noise", name)
        densities = [each.densities[axis] for each in passes if each.densities]
        if axis in kinds:
            yield key, Fitted(None, "not fitted: a sensor measures this motion")
        elif not densities:
            yield key, UNDETERMINED
        else:
            value, old = limited(key, math.sqrt(max(densities))), value_of(config, key)
            differs = not old or abs(math.log(value / old)) > COARSE_CHANGE
            yield key, Fitted(value, "only roughly determined", value if differs else None)


def limited(key: Key, value: float) -> float:
    least, most = LIMITS.get(key[-1], (LEAST_SIGMA, math.inf))
    return min(max(value, least), most)
