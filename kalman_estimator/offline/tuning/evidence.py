"""All that one bag says of the robot: one replay, and a fit of each of its segments."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from transforms3d.euler import mat2euler

from kalman_estimator.config import Config, ProcessNoise, Triple
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.replay.job import Job, study_bag
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.evaluation import Study, doubts
from kalman_estimator.offline.tuning.beacons import (
    RANGE_ERRORS,
    covers_an_area,
    joint_misfit,
    solve_with_beacons,
    unexplained_ranges,
)
from kalman_estimator.offline.tuning.calibration import Calibration
from kalman_estimator.offline.tuning.estimates import SIGNIFICANT, UNKNOWN, Estimate
from kalman_estimator.offline.tuning.mounting import FELT, Tap
from kalman_estimator.offline.tuning.noise import NoiseEvidence, noise_evidence
from kalman_estimator.offline.tuning.segments import TRUTH, Segment, segments
from kalman_estimator.offline.tuning.settings import Key
from kalman_estimator.offline.tuning.slopes import levelled
from kalman_estimator.sensors.channels.channel import PLACING, Kind
from kalman_estimator.sensors.imu import Imu

FEWEST = 150  # readings worth tuning on
FREQUENCY = 5.0  # Hz: enough of the estimate to start a fit from
OVERCONFIDENT = 2.0  # by which the filter's σ may miss errors that are correlated
INFORMED = 0.7  # of its prior σ, below which a value's error owes most to the readings


class Timing(NamedTuple):
    """Of one sensor."""

    period: float  # s between its readings
    noise: float  # m of white noise if it places the robot, else infinite


class Evidence(NamedTuple):
    """Small enough to send back from a worker."""

    duration: float
    warnings: list[str]
    # Of each segment. (sensor, "delay", other) is how much later its corrected stamps still are.
    fits: list[dict[Key, Estimate]]
    timings: dict[str, Timing]  # of the sensors that were heard
    mountings: dict[Key, Triple]  # each `xyz` and `rpy` that the file or /tf_static gives
    felt: dict[str, Table]  # by IMU
    noise: NoiseEvidence


def gather(job: Job) -> Evidence:
    assert job.config is not None
    fusions, taps = list[Fusion](), list[Tap]()

    def prepare(fusion: Fusion) -> None:
        fusions.append(fusion)
        taps.extend(Tap(source) for source in fusion.sources if isinstance(source, Imu))

    study = study_bag(dataclasses.replace(job, config=for_replay(job.config)), True, prepare)
    about_truth = doubts(study.result, study.evaluation) if study.evaluation else []
    check_study(job, study, about_truth)
    warnings = [text for text in study.warnings if job.truth or text not in about_truth]
    noise = noise_evidence(study, fusions[0], job.truth is not None)
    found = Evidence(study.result.duration, warnings, [], {}, {}, {}, noise)
    if is_flying(job.config):
        learn_delays(found, study)
    else:
        for segment in segments(study, fusions[0], job.truth is not None):
            fit_segment(found, segment, job.config, taps)
    for tap in taps:
        mount = tap.mount  # a transform of all zeros is a placeholder
        if mount.rotation and (mount.turned or (any(mount.xyz) and not tap.imu.settings.xyz)):
            found.mountings[tap.imu.name, "rpy"] = mat2euler(np.array(mount.rotation))
    return found


def fit_segment(found: Evidence, segment: Segment, config: Config, taps: list[Tap]) -> None:
    fit = Calibration(segment, config)
    # The scales must suit the filter, which allows for slopes only if an IMU shows them.
    if tilting := [it for it in taps if it.imu.settings.use_tilt or config.model == "inertial"]:
        fit.solve()
        if on_the_level := levelled(segment, tilting[0].felt(fit)):
            fit = Calibration(on_the_level, config)
    found.warnings.extend(solve_with_beacons(fit))
    fit.find_errors(fit.path)
    found.warnings.extend(unexplained_ranges(fit))
    found.fits.append(dict(estimates_of(fit)))
    for tap in taps:
        earlier = found.felt.get(tap.imu.name, np.empty(0, FELT))
        found.felt[tap.imu.name] = np.concatenate([earlier, tap.felt(fit)])
    for each in reversed(segment.series):
        noise = each.white if each.kind in PLACING else math.inf
        found.timings[each.sensor] = Timing(each.period, noise)
        if any(each.lever) or each.kind == Kind.HEADING:  # a whole pose says where the base is
            found.mountings[each.sensor, "xyz"] = each.lever


def learn_delays(found: Evidence, study: Study) -> None:
    """A flight has no level path to fit, so the delays are those that the filter has learned."""
    found.warnings.append("With 'drive: free', scales, mountings and beacons are not calibrated.")
    delays, looks = {}, study.result.looks
    for sensor, halfway in zip(looks[-1].sensors, looks[len(looks) // 2].sensors, strict=True):
        name, learned = next(iter(sensor.quantities.items()))
        if learned.fused:
            noise = learned.white_sigma if name in ("position", "range") else math.inf
            found.timings[sensor.name] = Timing(study.result.duration / learned.fused, noise)
            (delay, sigma), (earlier, _) = (
                each.quantities[name].calibration.get("delay", UNKNOWN)
                for each in (sensor, halfway)
            )
            # A value that is still on the move is no better known than that.
            delays[sensor.name] = delay, OVERCONFIDENT * sigma + abs(delay - earlier)
    found.fits.append(
        {
            (one, "delay", other): Estimate(late - early, math.hypot(this, that))
            for (one, (late, this)), (other, (early, that)) in permutations(delays.items(), 2)
        }
    )


def is_flying(config: Config) -> bool:
    return config.model == "inertial" and config.drive == "free"


def for_replay(config: Config) -> Config:
    """It believes the messages and learns all it can, so that no earlier guess colours the fit."""
    model = config.model if config.model == "track" or is_flying(config) else "planar"
    sensors = {}
    for name, settings in config.sensors.items():
        if model == "planar" and set(getattr(settings, "axes", ())) == {"z"}:
            continue  # the plane has no use for a height
        defaults: dict[str, Any] = {it.name: it.default for it in dataclasses.fields(settings)}
        noise = [key for key in defaults if key.startswith(("sigma", "drift", "adapt"))]
        sensors[name] = dataclasses.replace(settings, **{key: defaults[key] for key in noise})
    return dataclasses.replace(
        config,
        model=model,
        frequency=FREQUENCY,
        textbook=False,
        process_noise=ProcessNoise(),
        sensors=sensors,
    )


def check_study(job: Job, study: Study, about_truth: list[str]) -> None:
    result, evaluation = study.result, study.evaluation
    count = sum(each.fused for sensor in result.end.sensors for each in sensor.quantities.values())
    if count < FEWEST:
        raise InputError(
            f"{job.bag} has {count} usable readings, and tuning needs {FEWEST}. "
            "Record a few minutes of driving."
        )
    if job.truth is None:
        return
    if result.duration <= job.rules.skip:
        raise InputError(
            f"{job.bag} lasts {result.duration:.0f} s, which is too short to hold against the "
            "truth. Record a few minutes of driving."
        )
    if evaluation is None or evaluation.estimate is None:
        raise InputError(f"{job.bag} cannot be held against the truth. {' '.join(about_truth)}")
    if result.automatic_datum and evaluation.source not in result.geodetic:
        raise InputError(f"Set 'datum' to the origin of {evaluation.source}, to tune against it.")


def estimates_of(fit: Calibration) -> Iterator[tuple[Key, Estimate]]:
    """What owes more to its prior than to the readings is unknown, or bags would add up priors."""
    names = {each.sensor for each in fit.segment.series}
    wanted: dict[Key, dict[Key, float]] = {
        key: {key: 1.0} for key in fit.priors if key[0] in names and key[1] != "delay"
    }
    for one, other in permutations(names, 2):
        wanted[one, "delay", other] = {(one, "delay"): 1.0, (other, "delay"): -1.0}
    ranging, is_wide = {beacon[0] for beacon in fit.patterns}, covers_an_area(fit)
    for key, weights in wanted.items():
        means, sigmas = np.array([fit.priors.get(each, (0.0, 0.0)) for each in weights]).T
        found = fit.estimate(weights)
        limit = max(INFORMED * math.hypot(*sigmas), abs(found.value - means[0]) / SIGNIFICANT)
        if key[0] in ranging and key[1] in RANGE_ERRORS:  # they are tested as a set
            yield key, found if is_wide else UNKNOWN
        else:
            yield key, found if key[1] == "beacons" or found.error < limit else UNKNOWN
    for name in ranging if fit.is_metric and is_wide else ():
        yield (name, "misfit"), joint_misfit(fit, name)
    for each in fit.segment.series:
        if each.kind in PLACING and each.sensor != TRUTH and fit.oriented and not fit.steers:
            yield from (((each.sensor, "xyz", axis), UNKNOWN) for axis in (0, 1))
        elif each.kind == Kind.SPEED and fit.by_wheels:
            yield (each.sensor, "scale_error"), UNKNOWN
        elif each.kind == Kind.YAW_RATE and not fit.has_turned:
            yield (each.sensor, "yaw_rate_scale_error"), UNKNOWN
