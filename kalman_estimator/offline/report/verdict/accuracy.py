"""How good the estimate is: against the truth, against its own sensors, and without fixes."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kalman_estimator.notices import OK, WARN
from kalman_estimator.offline.report.series import evenly
from kalman_estimator.offline.report.verdict.finding import (
    FAR_OFF,
    SIGNIFICANT,
    WHOLE_RESULT,
    Finding,
    degrees,
    figure,
    metres,
)
from kalman_estimator.offline.scoring.drift import SHORTEST_RECOVERY, recovery_before
from kalman_estimator.offline.scoring.errors import Errors, Score, errors_in, place, rms
from kalman_estimator.offline.scoring.evaluation import Evaluation, Study
from kalman_estimator.sensors.channels.channel import PLACING

CONSERVATIVE = 1.5  # claimed over true error
LEAST_COVERAGE = 0.85  # of the 95% bound; errors are correlated, so a short run scatters widely
LEAST_YAW_ERROR = 0.1  # rad; a truth is seldom aligned much better with the base
LEAST_TILT_ERROR, LEAST_OFFSET = 0.035, 0.1  # rad, m; likewise
MARGIN = 1.1  # RMSEs closer than this are alike, for the same reason
SAME_SOURCE = 0.001  # of a sensor's reported error; no independent truth comes so close to it


def trusted(study: Study) -> Evaluation | None:
    """The evaluation, unless the truth may have another origin than the map."""
    evaluation = study.evaluation
    if not (evaluation and evaluation.estimate):
        return None
    remarks = [*study.warnings, *(notice.text for notice in study.result.notices)]
    doubted = any("pass --align" in text for text in remarks) or begins_elsewhere(study)
    return None if doubted and not evaluation.rules.align else evaluation


def is_placed(study: Study) -> bool:
    return any(each.kind in PLACING for each in study.result.quantities)


def begins_elsewhere(study: Study) -> bool:
    """Whether dead reckoning is plainly off from its first pose on."""
    evaluation = study.evaluation
    if is_placed(study) or not (evaluation and (score := evaluation.estimate)):
        return False
    own, true, axes = score.poses[:1], score.truth[:1], evaluation.axes
    apart = rms(np.abs(place(own, axes) - place(true, axes)))
    sigma = math.sqrt(own["var_x"][0] + own["var_y"][0] * (axes == 2))
    turned = abs(errors_in("yaw", own, true)[0]) * (axes == 2)
    return bool(
        apart > max(SIGNIFICANT * sigma, LEAST_OFFSET)
        or turned > max(SIGNIFICANT * math.sqrt(own["var_yaw"][0]), LEAST_YAW_ERROR)
    )


def fact(seen: str) -> Finding:
    return Finding(OK, seen, extent=WHOLE_RESULT)


def warning(seen: str, cause: str, remedy: str) -> Finding:
    return Finding(WARN, seen, cause, remedy, extent=WHOLE_RESULT)


def about_the_estimate(study: Study) -> Iterator[Finding]:
    if not (study.evaluation and study.evaluation.estimate):
        if len(poses := study.result.estimate[evenly(len(study.result.estimate), 10_000)]):
            planar = study.result.config.model != "track"
            claimed = metres(math.sqrt(np.median(poses["var_x"] + planar * poses["var_y"])))
            yield fact(f"The estimate claims an error of about {claimed}. No truth confirms it.")
        return
    errors = study.evaluation.estimate.position
    if not (evaluation := trusted(study)):
        yield warning(
            f"The estimate is {metres(errors.rmse)} RMS from a truth whose origin may differ.",
            "Nothing ties the truth's frame to the map.",
            "Set 'datum', or pass --align." if is_placed(study) else "Pass --align.",
        )
        return
    yield against_the_sensors(study, evaluation, errors)
    bound = "ellipse" if evaluation.axes == 2 else "interval"
    yield from about_the_covariance(errors, bound, is_placed(study))
    yaw, slack = study.evaluation.estimate.yaw, turn_error(study.evaluation.estimate)
    if yaw and yaw.claimed and yaw.rmse - slack > max(SIGNIFICANT * yaw.claimed, LEAST_YAW_ERROR):
        cause = (
            "A heading sensor or the truth is mounted at an angle, or the speed's sign is wrong."
        )
        if study.result.config.model == "inertial":
            cause += " A wrong 'drive', or a robot that hardly accelerates, can also cause it."
        yield warning(
            f"The heading errs by {degrees(yaw.rmse)} RMS, but claims {degrees(yaw.claimed)}.",
            cause,
            "Check each 'yaw_offset' and 'rpy', and the wheels' sign in reverse.",
        )
    yield from about_the_height(evaluation)
    yield from about_the_tilt(study.evaluation.estimate.tilt)
    if evaluation.smoothed:
        rmse = metres(evaluation.smoothed.position.rmse)
        yield fact(f"Smoothed with hindsight, it errs by {rmse} RMS.")
    for topic, other in evaluation.compared.items():
        if other:
            yield fact(f"{topic} errs by {metres(other.position.rmse)} RMS.")


def turn_error(score: Score) -> float:
    """By how much --align may have turned it wrongly: a short path shows no direction."""
    if score.alignment is None:
        return 0.0
    radius = float(place(score.truth[score.scored], 2).std())
    return math.pi if radius <= score.position.rmse else math.asin(score.position.rmse / radius)


def about_the_height(evaluation: Evaluation) -> Iterator[Finding]:
    if not (evaluation.estimate and (own := evaluation.estimate.height) and own.claimed):
        return
    seen = f"The height errs by {metres(own.rmse)} RMS, and claims {metres(own.claimed)}."
    scores = evaluation.sensors.items()
    alone = [(each.height.rmse, name) for name, each in scores if each and each.height]
    best, name = min(alone, default=(math.inf, ""))
    if alone:
        seen += f" That of {name} alone errs by {metres(best)}."
    if own.rmse > max(MARGIN * best, LEAST_OFFSET):
        yield warning(
            seen,
            "It drifts while there are no fixes, or another sensor pulls it away from them.",
            "Check the z in each 'xyz'. If the robot leaves the ground, set 'drive: free'.",
        )
    elif own.rmse > max(FAR_OFF * own.claimed, LEAST_OFFSET):
        yield warning(
            seen,
            "An antenna's height is missing, or the truth's heights have another zero, such as "
            "sea level in place of the ellipsoid.",
            "Check the z in each 'xyz' and beacon, and the altitude in 'datum', or pass --align.",
        )
    else:
        yield fact(seen)


def about_the_tilt(tilt: Errors | None) -> Iterator[Finding]:
    if not (tilt and tilt.claimed):
        return
    seen = f"The tilt errs by {degrees(tilt.rmse)} RMS, and claims {degrees(tilt.claimed)}."
    if tilt.rmse > max(SIGNIFICANT * tilt.claimed, LEAST_TILT_ERROR):
        cause = "The IMU or the truth is mounted at an angle to the base."
        yield warning(seen, cause, "Check the IMU's 'rpy', or its frame in /tf_static.")
    else:
        yield fact(seen)


def against_the_sensors(study: Study, evaluation: Evaluation, errors: Errors) -> Finding:
    own = f"errs by {metres(errors.rmse)} RMS{' once aligned' * evaluation.rules.align}"
    alone = {name: each for name, each in evaluation.sensors.items() if each}
    if not alone:
        return fact(f"The estimate {own}.")
    name = min(alone, key=lambda each: alone[each].position.rmse)
    best = alone[name].position.rmse
    facts = f"{own}, against {metres(best)} for {name} alone."
    if errors.rmse <= best:
        return fact(f"The estimate {facts}")
    if best < SAME_SOURCE * (alone[name].position.claimed or 0.0):
        seen = f"The estimate is worse than {name}: it {facts}"
        cause = f"The truth seems to be made from {name}, so nothing could do better."
        return Finding(OK, seen, cause, "Use --outage for a fair test.", extent=WHOLE_RESULT)
    if errors.rmse <= MARGIN * best:
        return fact(f"The estimate is slightly worse than {name}: it {facts}")
    seen = f"The estimate is worse than {name}: it {facts}"
    assert evaluation.estimate
    latency = next(each.delay for each in study.result.end.sensors if each.name == name)
    fresh = rmse_after_readings(evaluation.estimate, alone[name], latency, evaluation.axes)
    if fresh < (best + errors.rmse) / 2:
        return warning(
            seen,
            f"Just after a reading it errs by {metres(fresh)}, so most of the excess "
            "arises between readings.",
            "Raise that sensor's rate and close its gaps, or add or calibrate wheels and a gyro.",
        )
    return warning(
        seen,
        "Its readings come late, or a sensor with a wrong delay, mounting or scale pulls the "
        "estimate away from them.",
        "Mend any sensor that is named here, check each 'xyz', and run 'kalman-estimator tune'.",
    )


def rmse_after_readings(estimate: Score, sensor: Score, latency: float, axes: int) -> float:
    """The estimate's, over the tenth of the run in which that sensor's reading is freshest."""
    arrivals = np.sort(sensor.poses["time"]) + round(latency * 1e9)
    poses, truth = estimate.poses[estimate.scored], estimate.truth[estimate.scored]
    latest = np.searchsorted(arrivals, poses["time"]) - 1
    age = np.where(latest < 0, math.inf, poses["time"] - arrivals[latest])
    fresh = np.argsort(age)[: math.ceil(len(age) / 10)]
    return rms(np.abs(place(poses[fresh], axes) - place(truth[fresh], axes)))


def about_the_covariance(errors: Errors, bound: str, is_placed: bool) -> Iterator[Finding]:
    if errors.claimed is None or errors.coverage is None:
        return
    facts = (
        f"it claims {metres(errors.claimed)}, "
        f"and its 95% {bound} holds the truth {errors.coverage:.0%} of the time."
    )
    if errors.coverage < LEAST_COVERAGE or errors.rmse > FAR_OFF * errors.claimed:
        if is_placed:
            cause = "A position or range has a lasting error, which no other sensor reveals."
            remedy = (
                "Check 'datum', each 'xyz' and the beacons' places. If they are right, raise that "
                "sensor's 'drift_scale'."
            )
        else:
            cause = "A speed or a yaw rate is miscalibrated, or was missing while the robot moved."
            remedy = "Mend any sensor that is named here, and run 'kalman-estimator tune --truth'."
        yield warning(f"The covariance is overconfident: {facts}", cause, remedy)
    elif errors.claimed > CONSERVATIVE * errors.rmse:
        yield fact(f"The covariance is conservative: {facts}")
    else:
        yield fact(f"The covariance fits the errors: {facts}")


def about_the_drift(study: Study) -> Iterator[Finding]:
    if not (drift := study.drift):
        return
    if not drift.outages:
        lead, duration = recovery_before(drift.length), study.result.duration
        could_fit = duration > SHORTEST_RECOVERY
        yield warning(
            f"No outage of {drift.length:g} s could be scored.",
            f"It needs {lead:g} s of fixes before it, and fixes at its end. The run has "
            f"{duration:.0f} s.",
            f"Replay a longer run{', or pass a shorter --outage' * could_fit}.",
        )
        return
    end, count = drift.growth()[-1], len(drift.outages)
    driven = sum(each.distance for each in drift.outages) / count
    began = sum(each.error[0] for each in drift.outages) / count
    seen = (
        f"After {drift.length:g} s and about {figure(driven)} m without "
        f"{' and '.join(drift.withheld)}, dead reckoning is {metres(end.mean)} from the fixes"
        + (f" on average over {count} outages, and {metres(end.max)} at worst" * (count > 1))
        + f". It began {metres(began)} from them, and claims {metres(end.claimed)} at the end."
    )
    if end.mean > FAR_OFF * math.hypot(end.claimed, drift.noise):
        yield warning(
            seen,
            "It drifts further than it claims, as when wheels skid or a gyro's bias wanders.",
            "Mend any sensor that is named here, and run 'kalman-estimator tune'.",
        )
    else:
        yield fact(seen)
