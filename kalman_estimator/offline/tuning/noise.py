"""Mends a noise setting that is far off, where that is safe. The filter learns the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.scoring.evaluation import Study
from kalman_estimator.offline.tuning.estimates import SIGNIFICANT, Estimate, Finding, pooled
from kalman_estimator.offline.tuning.scatter import Scatter, scatter_of
from kalman_estimator.offline.tuning.settings import Key, value_of
from kalman_estimator.sensors.channels.channel import INPUTS, PLACING, Kind

SMOOTH = 0.7  # white noise over the reported σ, below which the rest may be a hidden bias
SMALLEST_CHANGE = math.log(1.3)
UNDERSTATED = 2.0  # white noise over the reported σ
OVERCONFIDENT = 1.5  # the error against the truth, over the claimed radius
STRIDE = 10  # rows of the estimate over which its velocity changes by more than its noise
PARKED = 0.05  # m/s² per √Hz: a robot that stands says nothing of how it would move
FAR_OFF = 10.0  # a factor of process noise that the filter is slow to make up for


class NoiseEvidence(NamedTuple):
    scatters: dict[Key, Scatter]  # by the key that would set each σ
    acceleration: float  # m/s² per √Hz, as the estimate showed it
    overconfidence: float  # the error against the truth, over the claimed radius; 0 with no truth


def noise_evidence(study: Study, fusion: Fusion, with_truth: bool) -> NoiseEvidence:
    result, overconfidence = study.result, 0.0
    scatters = {
        (source.name, noise.key): found
        for source in fusion.sources
        for channel, noise in enumerate(getattr(source, "noises", ()), source.channel)
        if result.quantities[channel].kind not in INPUTS and (found := scatter_of(result, channel))
    }
    steps = np.diff(np.hypot(result.estimate["vx"], result.estimate["vy"])[STRIDE::STRIDE])
    density = steps @ steps / max(len(steps), 1) * fusion.config.frequency / STRIDE
    if with_truth and study.evaluation and study.evaluation.estimate:
        errors = study.evaluation.estimate.position
        overconfidence = errors.rmse / (errors.claimed or math.inf)
    return NoiseEvidence(scatters, math.sqrt(density), overconfidence)


def noise_findings(config: Config, evidence: Sequence[NoiseEvidence]) -> Iterator[Finding]:
    taken, overconfidence = set[Key](), max(each.overconfidence for each in evidence)
    kinds = {key: it.kind for each in evidence for key, it in each.scatters.items()}
    for key in kinds:
        scatters = [each.scatters[key] for each in evidence if key in each.scatters]
        finding = sigma_finding(config, key, scatters, taken, overconfidence)
        if finding and finding.key not in taken:
            taken.add(finding.key)
            yield finding
    old, found = config.process_noise.acceleration, max(each.acceleration for each in evidence)
    if config.model != "inertial" and Kind.SPEED not in kinds.values() and found > PARKED:
        new = None if old / FAR_OFF < found < old * FAR_OFF else found
        yield Finding((None, "process_noise", "acceleration"), old, Estimate(found, found / 2), new)


def sigma_finding(
    config: Config,
    own: Key,
    scatters: list[Scatter],
    taken: set[Key],
    overconfidence: float,
) -> Finding | None:
    """Of `sigma_scale` where the messages report their noise, so that its changes still count."""
    scale, given, kind = (own[0], "sigma_scale"), value_of(config, own), scatters[0].kind
    reported, stated = median(it.reported for it in scatters), any(it.stated for it in scatters)
    key, unit = own, 1 / getattr(config.sensors[own[0]], "scale", 1.0)
    old = reported * value_of(config, scale) if given is None else given * unit
    # One scale cannot correct two quantities, so the second gets a key of its own if it can.
    second = scale in taken and own[1] != "sigma" and all(each.steady for each in scatters)
    if given is None and stated and not second:
        key, unit = scale, reported

    log, error = pooled(
        Estimate(math.log(it.white), it.samples**-0.5) for it in scatters if it.white
    )
    white, new, remark = math.exp(log), None, ""
    if kind in PLACING and overconfidence > OVERCONFIDENT:
        new, remark = reported * overconfidence, "the truth shows a slow error that needs more"
    elif error == math.inf:
        return None
    elif kind >= Kind.POSITION and white < SMOOTH * min(reported, old):
        # A fix that stays 3 m off leaves no trace in the readings. The filter allows for that by
        # how much smoother a source is than its σ, and that allowance must stay.
        remark = "a larger σ stays, to allow for a hidden bias"
    elif given is not None or value_of(config, scale) != 1:
        refuted = abs(math.log(white / old)) > max(SIGNIFICANT * error, SMALLEST_CHANGE)
        new = white if refuted else None
    elif stated and white > UNDERSTATED * old:
        new = white  # but more than the white noise may be a driver's allowance for skid or drift
    else:
        return None
    found = Estimate(white / unit, error * white / unit)
    return Finding(key, value_of(config, key), found, new and new / unit, remark)
