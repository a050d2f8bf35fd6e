"""A replay in plain words. Each sentence needs its evidence: chance must not pass for a fault."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.health import SensorHealth
from kalman_estimator.notices import ERROR, OK, WARN
from kalman_estimator.offline.report.sensor_charts import spoken
from kalman_estimator.offline.report.series import evenly
from kalman_estimator.offline.results.summary import check_text
from kalman_estimator.offline.scoring.errors import CHI_SQUARE_95, Errors, Score
from kalman_estimator.offline.scoring.evaluation import Evaluation, Study
from kalman_estimator.sensors.sensor import REASONS

SIGNIFICANT = 3.0  # σ; a robot has about ten calibrations, so 2 would often name one by chance
WORTH_A_WORD = {"scale": 0.002, "delay": 0.005, "offset": 0.0}
FAR_OFF = 2.0  # the factor by which a claim must miss
CONSERVATIVE = 1.5  # claimed over true error
LEAST_COVERAGE = 0.85  # of the 95% bound; errors are correlated, so a short run scatters widely
LEAST_READINGS = 50
MOST_SPANS = 4  # of one fault that are listed
MANY = 0.02  # of a sensor's messages


class Finding(NamedTuple):
    level: int  # OK is a plain fact; the others call for a look
    text: str


def verdict(study: Study) -> list[Finding]:
    """The first is the headline."""
    findings = [*about_the_estimate(study), *(Finding(WARN, text) for text in study.warnings)]
    for check in study.checks:
        text = check_text(check.name, check._asdict())
        findings.append(Finding(OK if check.passed else ERROR, text))
    end = study.result.end
    if end.filter.resets:
        findings.append(Finding(WARN, f"The filter started again {times(end.filter.resets)}."))
    if end.filter.level != OK:
        findings.append(Finding(end.filter.level, f"At the end: {end.filter.summary}."))
    findings += about_the_sensors(study)
    return [findings[0], *sorted(findings[1:], key=lambda each: -each.level)]


def trusted(study: Study) -> Evaluation | None:
    """The evaluation, unless the truth may have another origin than the map."""
    evaluation = study.evaluation
    if not (evaluation and evaluation.estimate):
        return None
    remarks = [*study.warnings, *(notice.text for notice in study.result.notices)]
    doubted = not evaluation.rules.align and any("pass --align" in text for text in remarks)
    return None if doubted else evaluation


def about_the_estimate(study: Study) -> Iterator[Finding]:
    if not (study.evaluation and study.evaluation.estimate):
        poses = study.result.estimate[evenly(len(study.result.estimate), 10_000)]
        planar = study.result.config.model != "track"
        claimed = metres(math.sqrt(np.median(poses["var_x"] + planar * poses["var_y"])))
        yield Finding(OK, f"The estimate claims an error of about {claimed}. No truth confirms it.")
        return
    errors = study.evaluation.estimate.position
    if not (evaluation := trusted(study)):
        text = f"The estimate is {metres(errors.rmse)} RMS from a truth whose origin may differ."
        yield Finding(WARN, text)
        return
    alone = [(each.position.rmse, name) for name, each in evaluation.sensors.items() if each]
    against = f", against {metres(min(alone)[0])} for {min(alone)[1]} alone" if alone else ""
    aligned = " once aligned" if evaluation.rules.align else ""
    level = WARN if alone and errors.rmse > 1.1 * min(alone)[0] else OK
    yield Finding(level, f"The estimate errs by {metres(errors.rmse)} RMS{aligned}{against}.")
    yield from about_the_covariance(errors, "ellipse" if evaluation.axes == 2 else "interval")
    if evaluation.smoothed:
        rmse = metres(evaluation.smoothed.position.rmse)
        yield Finding(OK, f"Smoothed with hindsight, it errs by {rmse} RMS.")
    for topic, other in evaluation.compared.items():
        if other:
            yield Finding(OK, f"{topic} errs by {metres(other.position.rmse)} RMS.")


def about_the_covariance(errors: Errors, bound: str) -> Iterator[Finding]:
    if errors.claimed is None or errors.coverage is None:
        return
    facts = (
        f"it claims {metres(errors.claimed)}, "
        f"and its 95% {bound} holds the truth {errors.coverage:.0%} of the time."
    )
    if errors.coverage < LEAST_COVERAGE or errors.rmse > FAR_OFF * errors.claimed:
        yield Finding(WARN, f"Its covariance is overconfident: {facts}")
    elif errors.claimed > CONSERVATIVE * errors.rmse:
        yield Finding(OK, f"Its covariance is conservative: {facts}")
    else:
        yield Finding(OK, f"Its covariance fits its errors: {facts}")


def about_the_sensors(study: Study) -> list[Finding]:
    sensors = study.result.end.sensors
    findings = list(about_the_faults(study))
    for index, health in enumerate(sensors):
        findings += about_the_messages(health)
        findings += about_the_noise(study, index)
        findings += dict.fromkeys(about_the_calibration(study, health))  # its rates share a delay
    if all(each.level == OK for each in findings):
        refused = sum(sum(each.refused.values()) for each in sensors)
        share = f"{refused or 'none'} of {sum(each.received for each in sensors)} messages"
        findings.append(Finding(OK, f"Nothing else stands out. The filter refused {share}."))
    return findings


def about_the_faults(study: Study) -> Iterator[Finding]:
    end, first = study.result.end, study.result.lap_starts[-1]
    spans: dict[tuple[str, str], list[str]] = {}
    for faults in (end.filter.faults, *(each.faults for each in end.sensors)):
        for fault in faults:
            until = "the end" if fault.is_on else f"{(fault.end - first) / 1e9:.0f} s"
            span = f"{max(fault.start - first, 0) / 1e9:.0f} s to {until}"
            spans.setdefault((fault.subject, fault.text), []).append(span)
    for (subject, text), own in spans.items():
        more = f", and {times(len(own) - MOST_SPANS)} more" if len(own) > MOST_SPANS else ""
        yield Finding(WARN, f"{subject}, from {' and '.join(own[:MOST_SPANS])}{more}: {text}.")


def about_the_messages(health: SensorHealth) -> Iterator[Finding]:
    counts = {reason: n for reason, n in health.refused.items() if reason != "no_echo"}  # normal
    name, refused = health.name, sum(counts.values())
    if health.level != OK:
        yield Finding(health.level, f"{name}, at the end: {health.summary}.")
    if refused > MANY * health.received:
        reason = max(counts, key=counts.__getitem__)
        yield Finding(
            WARN,
            f"{name}: {refused} of {health.received} messages were refused, "
            f"{'each' if len(counts) == 1 else 'most often'} because "
            f"{REASONS.get(reason, 'it cannot be decoded')}.",
        )
    if health.restamped > MANY * health.received:
        text = f"{health.restamped} messages had unusable stamps, and were timed by their arrival."
        yield Finding(WARN, f"{name}: {text}")
    if recoveries := sum(each.recoveries for each in health.quantities.values()):
        text = f"The estimate gave in to {name} {times(recoveries)}, after a long disagreement."
        yield Finding(WARN, text)


def about_the_noise(study: Study, index: int) -> Iterator[Finding]:
    """Against the truth where it can be. Else only the scatter shows, as a drift hides itself."""
    health, evaluation = study.result.end.sensors[index], trusted(study)
    claims = acts(study, health.name, "claim")
    score = evaluation.sensors.get(health.name) if evaluation else None
    if evaluation and score and "position" in health.quantities:
        yield from against_the_truth(claims, score, evaluation.axes)
    for quantity, last in health.quantities.items():
        looks = [look.sensors[index].quantities[quantity] for look in study.result.looks]
        sigmas = [(k.claimed_sigma, k.white_sigma) for k in looks if k.fused >= LEAST_READINGS]
        if sigmas and not (score and quantity == "position"):
            claimed, white = np.median(sigmas, axis=0)
            if white > FAR_OFF * claimed:
                yield Finding(
                    WARN,
                    f"{claims} a σ of {figure(claimed)} {last.unit} in {spoken(quantity)}, "
                    f"but the readings scatter by about {figure(white)} {last.unit}.",
                )
    for channel in study.result.channels:
        found = channel.innovations if channel.sensor == health.name else None
        if found and found.samples >= LEAST_READINGS and found.nis > FAR_OFF:
            yield Finding(
                WARN,
                f"{health.name}: {spoken(channel.quantity.name)} strays from the prediction "
                f"{math.sqrt(found.nis):.1f} times as far as the filter expects.",
            )


def against_the_truth(claims: str, score: Score, axes: int) -> Iterator[Finding]:
    errors = score.position
    if not errors.claimed or score.scored.sum() < LEAST_READINGS:
        return
    claimed, true = metres(errors.claimed), metres(errors.rmse)
    # A few outliers swell the RMSE of a sensor that is otherwise as good as it claims.
    usual = min(errors.rmse, errors.p95 / math.sqrt(CHI_SQUARE_95[axes] / axes))
    if usual > FAR_OFF * errors.claimed:
        yield Finding(WARN, f"{claims} {claimed} but errs by about {true}.")
    elif errors.rmse < errors.claimed / FAR_OFF:
        yield Finding(OK, f"{claims} {claimed} but errs by only about {true}.")


def about_the_calibration(study: Study, health: SensorHealth) -> Iterator[Finding]:
    reads = acts(study, health.name, "read")
    for quantity, found in health.quantities.items():
        for kind, (value, sigma) in found.calibration.items():
            if not (found.fused and abs(value) > max(SIGNIFICANT * sigma, WORTH_A_WORD[kind])):
                continue
            unit, factor = {"scale": ("%", 100), "delay": (" s", 1)}.get(
                kind, (f" {found.unit}", 1)
            )
            size, doubt = (f"{figure(factor * each)}{unit}" for each in (abs(value), 2 * sigma))
            if kind == "delay":
                text = f"The stamps of {health.name} are {size} {'late' if value > 0 else 'early'}"
            else:
                text = f"{reads} {size} {'high' if value > 0 else 'low'} in {spoken(quantity)}"
            yield Finding(OK, f"{text} (±{doubt}), which the filter corrects.")


def acts(study: Study, name: str, verb: str) -> str:
    """'gps reads', but 'wheels read'."""
    settings = study.result.config.sensors.get(name)
    plural = settings and settings.type == "wheel_odometry" and name.endswith("s")
    return f"{name} {verb}{'' if plural else 's'}"


def figure(value: float) -> str:
    """Two significant digits, and no exponent."""
    return np.format_float_positional(value, 2, unique=False, fractional=False, trim="-")


def metres(value: float) -> str:
    return f"{figure(value)} m"


def times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")
