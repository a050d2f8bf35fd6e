"""Whether each sensor's noise is what it reports, and what the filter expects of it."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

import numpy as np

from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.filters.arrays import Array
from kalman_estimator.notices import OK, WARN
from kalman_estimator.offline.report.series import TimeAxis
from kalman_estimator.offline.report.verdict.accuracy import trusted
from kalman_estimator.offline.report.verdict.causes import RATES
from kalman_estimator.offline.report.verdict.finding import (
    FAR_OFF,
    LEAST_READINGS,
    SIGNIFICANT,
    Finding,
    acts,
    figure,
    metres,
    set_key,
    spoken,
)
from kalman_estimator.offline.report.verdict.readings import repeated_share
from kalman_estimator.offline.results.result import ChannelResult, Result
from kalman_estimator.offline.scoring.errors import CHI_SQUARE_95, Errors, Score
from kalman_estimator.offline.scoring.evaluation import Study
from kalman_estimator.offline.scoring.innovations import Innovations
from kalman_estimator.sensors.channels.channel import Kind

# The share of innovations in the 95% band, if all of them were too large by as much as a NIS of 2.
SPREAD_EVENLY = 0.83
DEGRADED = 5.0  # times its best σ
NOISELESS = 0.001  # a NIS
COPIED = 0.4  # of the positions; a half if each is sent twice
CONSEQUENCE = -1.0  # an extent that puts a finding after its cause
OPTIMISTIC = "The figure comes from a data sheet or from ideal conditions."


def about_the_noise(
    study: Study, at_fault: Collection[str], blamed: Collection[str]
) -> Iterator[Finding]:
    """Against the truth where it can be. Else only the scatter shows, as a drift hides itself.

    `blamed` adds the miscalibrated sensors to those at fault. The filter allows for a sensor's
    calibration, so that does not explain its own NIS.
    """
    result, evaluation = study.result, trusted(study)
    stated = {
        (source.name, channel.quantity.name)
        for source in Fusion(result.config).sources
        for number, channel in enumerate(source.channels, source.channel)
        if number in result.stated
    }
    for channel in result.channels:
        failed = has_failed(result, channel, at_fault)
        if channel.innovations:
            culprits = [each for each in blamed if each != channel.sensor or each in at_fault]
            yield from about_the_nis(result, channel, channel.innovations, culprits)
        if channel.quantity.kind == Kind.POSITION:
            yield from about_the_reported_noise(channel)
            if not failed and (stale := [*about_the_copies(result, channel)]):
                yield from stale
                continue  # its errors are mostly those copies' age
        is_given = getattr(result.config.sensors[channel.sensor], sigma_key(result, channel))
        is_stated = is_given or (channel.sensor, channel.quantity.name) in stated
        score = evaluation and evaluation.sensors.get(channel.sensor)
        if evaluation and score and channel.quantity.kind == Kind.POSITION:
            judge = against_the_truth if is_stated else against_what_was_learned
            yield from judge(result, channel, score, evaluation.axes, failed)
        elif is_stated:
            yield from about_the_scatter(result, channel)


def has_failed(result: Result, channel: ChannelResult, at_fault: Collection[str]) -> bool:
    """Whether a fault of this very quantity is told, whose readings say nothing of its noise."""
    health = next(each for each in result.end.sensors if each.name == channel.sensor)
    quantities = {each.quantity for each in health.faults}
    return channel.sensor in at_fault and channel.quantity.name in quantities


def follows(level: int, seen: str, culprits: str, sensor: str | None) -> Finding:
    cause = f"That probably follows from what is said of {culprits} here."
    return Finding(level, seen, cause, "Mend that first.", sensor, CONSEQUENCE)


def about_the_copies(result: Result, channel: ChannelResult) -> Iterator[Finding]:
    if (share := repeated_share(result, TimeAxis(result), channel)) > COPIED:
        yield Finding(
            WARN,
            f"{channel.sensor}: while the robot moves, {share:.0%} of its positions repeat the one "
            "before.",
            "Its driver sends each reading several times with new stamps, or rounds it coarsely.",
            "Publish each reading once, in full, and stamped with the time that it was measured.",
            channel.sensor,
        )


def sigma_key(result: Result, channel: ChannelResult) -> str:
    key = f"sigma_{channel.quantity.name}"
    return key if hasattr(result.config.sensors[channel.sensor], key) else "sigma"


def set_sigma(result: Result, channel: ChannelResult, sigma: float) -> str:
    line = f"{sigma_key(result, channel)}: {float(figure(max(sigma, 1e-4)))}"
    return set_key(channel.sensor, line)


def about_the_nis(
    result: Result, channel: ChannelResult, found: Innovations, at_fault: Collection[str]
) -> Iterator[Finding]:
    name, nis = channel.sensor, found.nis
    # The log of a mean of n squares has a variance of 2/n. Correlated ones count for fewer.
    independent = found.samples * (1 - found.autocorrelation**2) / (1 + found.autocorrelation**2)
    by_chance = SIGNIFICANT * math.sqrt(2 / max(independent, LEAST_READINGS))
    if found.samples < LEAST_READINGS or abs(math.log(nis)) < max(math.log(FAR_OFF), by_chance):
        return
    # The exact zeros of a robot that stands say nothing of the noise.
    moving = np.mean(channel.trace["value"] != 0) if channel.quantity.kind in RATES else 1.0
    if nis < 1 and (moving * found.samples < LEAST_READINGS or FAR_OFF * nis > moving):
        return
    size = figure(nis) if nis > NOISELESS else f"under {NOISELESS}"
    seen = (
        f"{name}: the NIS of its {spoken(channel.quantity.name)} is {size}, far "
        f"{'above' if nis > 1 else 'below'} 1."
    )
    settings = result.config.sensors[name]
    if result.config.textbook or not settings.adapt:
        sigma = math.sqrt(np.median(channel.trace["claimed"]) * nis)
        learn = "set 'textbook: false'" if result.config.textbook else set_key(name, "adapt: true")
        cause = f"Its noise is pinned too {'low' if nis > 1 else 'high'}."
        remedy = f"To mend it, {set_sigma(result, channel, sigma)}, or {learn}."
        yield Finding(WARN, seen, cause, remedy, name)
    elif has_failed(result, channel, at_fault):
        yield follows(OK if FAR_OFF**-2 < nis < 1 else WARN, seen, name, name)
    elif nis <= NOISELESS:
        cause = "The readings have next to no noise: they are simulated, or echo the command."
        yield Finding(WARN, seen, cause, "On a real robot, publish what is measured.")
    elif nis < 1:
        yield Finding(
            WARN if nis < FAR_OFF**-2 else OK,
            seen,
            "The readings are smoother than the filter expects, as when a driver filters them, "
            "the robot mostly stands, or the σ is far too large. That errs on the safe side.",
            f"Feed it unfiltered readings, or {set_sigma(result, channel, found.rms)}.",
        )
    elif at_fault:  # an innovation shows a disagreement, but not whose fault it is
        culprit = name if name in at_fault else " and ".join(at_fault)
        yield follows(WARN, seen, culprit, name if name in at_fault else None)
    elif found.coverage > SPREAD_EVENLY:
        yield Finding(
            WARN if nis > FAR_OFF**2 else OK,
            seen,
            f"As {found.coverage:.0%} of the innovations lie in their 95% band, a few abrupt "
            "readings cause that: jolts, steps from rest, or stamps that come in bursts.",
            "See under Sensors when they come. If the robot did not jolt, check the driver.",
            name,
        )
    else:
        yield Finding(
            WARN,
            seen,
            "It is noisier than the filter has learned, or its delay or mounting is wrong.",
            f"Check its 'xyz' and 'delay', or {set_sigma(result, channel, found.rms)}.",
            name,
        )


def about_the_scatter(result: Result, channel: ChannelResult) -> Iterator[Finding]:
    name, quantity, trace = channel.sensor, channel.quantity, channel.trace
    index = [each.name for each in result.end.sensors].index(name)
    looks = [look.sensors[index].quantities[quantity.name] for look in result.looks]
    sigmas = [(k.claimed_sigma, k.white_sigma) for k in looks if k.fused >= LEAST_READINGS]
    if not sigmas:
        return
    claimed, white = np.median(sigmas, axis=0)
    if quantity.kind in RATES:  # the filter counts a rate's manoeuvres as noise too
        white = min(white, white_noise(trace["value"]))
    if white > FAR_OFF * claimed:
        yield Finding(
            WARN,
            f"{acts(result.config, name, 'claim')} a σ of {figure(claimed)} {quantity.unit} in "
            f"{spoken(quantity.name)}, but the readings scatter by about {figure(white)} "
            f"{quantity.unit}.",
            OPTIMISTIC,
            f"So that the filter starts from the true noise, {set_sigma(result, channel, white)}.",
            name,
        )


def white_noise(values: Array) -> float:
    """σ from cov(Δz[k], Δz[k+1]) = −σ², which motion does not fake. 0 unless significant."""
    products = -np.diff(values)[1:] * np.diff(values)[:-1]
    if (count := len(products) // LEAST_READINGS) < 2:
        return 0.0
    variances = products[: count * LEAST_READINGS].reshape(count, -1).mean(axis=1)
    low, median, high = np.percentile(variances, [25, 50, 75])
    error = (high - low) / math.sqrt(count)  # about that of a median
    return math.sqrt(median) if median > SIGNIFICANT * error else 0.0


def about_the_reported_noise(channel: ChannelResult) -> Iterator[Finding]:
    sigmas = np.sqrt(channel.trace["claimed"][np.isfinite(channel.trace["claimed"])])
    if len(sigmas) >= LEAST_READINGS:
        best = np.percentile(sigmas, 10)
        if (share := np.mean(worse := sigmas > DEGRADED * best)) > 0.1:
            yield Finding(
                OK,
                f"{channel.sensor}: for {share:.0%} of its readings it reported a σ of about "
                f"{metres(np.median(sigmas[worse]))}, against {metres(best)} at its best.",
                "It lost its RTK fix or part of its view, and said so.",
                "Check its corrections and its view in those places.",
                channel.sensor,
            )


def against_the_truth(
    result: Result, channel: ChannelResult, score: Score, axes: int, failed: bool
) -> Iterator[Finding]:
    errors, name = score.position, channel.sensor
    if not errors.claimed or score.scored.sum() < LEAST_READINGS:
        return
    claims = f"{acts(result.config, name, 'claim')} {metres(errors.claimed)} but errs by"
    usual = usual_error(errors, axes)
    mend = set_sigma(result, channel, usual / math.sqrt(axes))
    if usual > FAR_OFF * errors.claimed and failed:
        yield follows(WARN, f"{claims} about {metres(errors.rmse)}.", name, name)
    elif usual > FAR_OFF * errors.claimed:
        yield Finding(
            WARN,
            f"{claims} about {metres(errors.rmse)}.",
            "It is optimistic, it had a fault, or its stamps or mounting are off.",
            f"If nothing else here explains it, {mend}.",
            name,
        )
    elif errors.rmse < errors.claimed / FAR_OFF:
        seen = f"{claims} only about {metres(errors.rmse)}."
        yield Finding(OK, seen, remedy=f"For a tighter covariance, {mend}.", sensor=name)


def against_what_was_learned(
    result: Result, channel: ChannelResult, score: Score, axes: int, failed: bool
) -> Iterator[Finding]:
    """For a sensor that claims nothing."""
    errors, name = score.position, channel.sensor
    health = next(each for each in result.end.sensors if each.name == name)
    learned = health.quantities[channel.quantity.name]
    allowed = math.hypot(learned.white_sigma, learned.drift_sigma) * math.sqrt(axes)
    allowed = max(allowed, errors.claimed or 0.0)
    if failed or score.scored.sum() < LEAST_READINGS:
        return
    if usual_error(errors, axes) > FAR_OFF * allowed:
        yield Finding(
            WARN,
            f"{name} errs by about {metres(errors.rmse)}, but the filter allows it only "
            f"{metres(allowed)}.",
            "Its origin, unit, stamps or mounting are off, or it has a slow error.",
            "Check its settings. If they are right, raise its 'drift_scale'.",
            name,
        )


def usual_error(errors: Errors, axes: int) -> float:
    """A few outliers raise the RMSE of a sensor that is otherwise as good as it claims."""
    return min(errors.rmse, errors.p95 / math.sqrt(CHI_SQUARE_95[axes] / axes))
