"""A replay in plain words. Each finding needs its evidence: chance must not pass for a fault."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from kalman_estimator.notices import ERROR, OK, WARN
from kalman_estimator.offline.report.timeline import Timeline
from kalman_estimator.offline.report.verdict.accuracy import (
    about_the_drift,
    about_the_estimate,
    is_placed,
)
from kalman_estimator.offline.report.verdict.alignment import (
    about_the_alignment,
    about_the_changing_alignment,
)
from kalman_estimator.offline.report.verdict.calibration import about_the_calibration
from kalman_estimator.offline.report.verdict.exclusions import (
    about_the_motion,
    about_the_sensor,
    is_beyond_chance,
)
from kalman_estimator.offline.report.verdict.finding import WHOLE_RESULT, Finding, times
from kalman_estimator.offline.report.verdict.imu import about_the_driver, wrong_gyro
from kalman_estimator.offline.report.verdict.noise import about_the_noise
from kalman_estimator.offline.scoring.evaluation import Study
from kalman_estimator.sensors.channels.channel import Kind

__all__ = ["Finding", "blamed", "verdict"]

NAMES_A_KEY = re.compile(r"'(datum|frame|xyz|rpy)'")


def verdict(study: Study) -> list[Finding]:
    """Gravest first: by level, then by how much of the run each concerns."""
    timeline, sensors = Timeline(study.result), study.result.end.sensors
    findings = [
        *about_the_drift(study),
        *about_the_estimate(study),
        *about_the_run(study, timeline),
    ]
    of_motion = [*about_the_motion(study.result, timeline)]
    if all(each.level == OK for each in of_motion):
        of_motion += about_the_changing_alignment(study.result)
    findings += of_motion
    for index, health in enumerate(sensors):
        findings += about_the_driver(study.result, health.name)
        findings += about_the_sensor(study.result, timeline, index)
    at_fault = blamed(findings)
    failed = [each.name for each in sensors if each.faults and each.name in at_fault]
    if gyro := wrong_gyro(study.result):
        failed = sorted({*failed, gyro})
    elif study.result.config.model == "inertial" and any(each.level != OK for each in of_motion):
        failed.append("'drive'")  # the IMU's errors take up what a wrong constraint leaves
    for index, health in enumerate(sensors):
        for each in about_the_calibration(study.result, timeline, index):
            is_doubtful = failed and health.name not in failed and each.level != OK
            findings.append(doubted(each, failed) if is_doubtful else each)
    findings += about_the_noise(study, at_fault, blamed(findings))
    for health in sensors:
        if "motion" in health.quantities and not failed:
            findings += about_the_alignment(study.result, health.name)
    findings += [Finding(WARN, text) for text in study.warnings]
    findings.sort(key=lambda each: (-each.level, -each.extent))
    if all(each.level == OK for each in findings):
        refused = sum(sum(each.refused.values()) for each in sensors)
        share = f"{refused or 'none'} of {sum(each.received for each in sensors)} messages"
        findings.append(Finding(OK, f"Nothing else stands out. The filter refused {share}."))
    return findings


def blamed(findings: Iterable[Finding]) -> list[str]:
    return sorted({each.sensor for each in findings if each.sensor and each.level != OK})


def doubted(finding: Finding, failed: Sequence[str]) -> Finding:
    """A calibration is learned from the other sensors, so it is no better than they were."""
    return finding._replace(
        level=OK,
        cause=f"That may only reflect what is wrong with {' and '.join(failed)}. {finding.cause}",
        remedy=finding.remedy and f"If it remains once that is mended: {finding.remedy}",
    )


def about_the_run(study: Study, timeline: Timeline) -> Iterator[Finding]:
    for check in study.checks:
        yield Finding(OK if check.passed else ERROR, check.text, extent=WHOLE_RESULT)
    end = study.result.end
    names = tuple(f"{each.name}: " for each in end.sensors)
    about_the_set_up = [  # these say themselves what mends them
        text
        for _, level, text in study.result.notices
        if level != OK and NAMES_A_KEY.search(text) and not text.startswith(names)
    ]
    for text in dict.fromkeys(about_the_set_up):
        yield Finding(WARN, text)
    if end.filter.resets:
        yield Finding(
            WARN,
            f"The filter started again {times(end.filter.resets)}, and lost what it had learned.",
            "That follows a clock that goes back, a new mounting, or numbers that overflow.",
            "The notices say which. Use --start and --end to replay one stretch.",
        )
    kinds = {each.kind for each in study.result.quantities}
    if not is_placed(study) and kinds.isdisjoint((Kind.SPEED, Kind.VELOCITY)):
        yield Finding(
            WARN,
            "Only the attitude is followed, and the position means nothing.",
            "No sensor gives a position or a speed.",
            "Add wheel odometry, or a sensor of the position.",
            extent=WHOLE_RESULT,
        )
        return
    if not is_placed(study):
        seen = "No sensor gives a position, so this is dead reckoning, whose error keeps growing."
        yield Finding(OK, seen, extent=WHOLE_RESULT)
    if end.filter.level != OK and not any(each.is_on for each in end.filter.faults):
        lasted = is_beyond_chance(timeline.not_tracking()[-1:], timeline.axis.length)
        yield Finding(
            end.filter.level if lasted else OK,
            f"At the end: {end.filter.summary}.",
            "The last messages do not determine the whole pose.",
            "Mend any sensor that is named here, or record a drive that goes further and turns.",
        )
