"""Tuning from start to finish: each bag's evidence, pooled, and the settings that it refutes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kalman_estimator import schema
from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.progress import say
from kalman_estimator.offline.replay.job import Job
from kalman_estimator.offline.tuning.delays import default_reference, delay_findings
from kalman_estimator.offline.tuning.estimates import Finding, pooled
from kalman_estimator.offline.tuning.evidence import Evidence, gather
from kalman_estimator.offline.tuning.geometry import geometry_findings
from kalman_estimator.offline.tuning.noise import noise_findings
from kalman_estimator.offline.tuning.segments import TRUTH
from kalman_estimator.offline.tuning.settings import Changes, changed, changes_of
from kalman_estimator.offline.workers import Failure, Workers


class Tuning(NamedTuple):
    bags: list[tuple[Path, Evidence | Failure]]
    reference: str  # the sensor that the delays are relative to, or TRUTH
    findings: list[Finding]
    changes: Changes


def tune(job: Job, bags: Sequence[Path], workers: Workers, reference: str | None = None) -> Tuning:
    """Fits one configuration to all of `bags`."""
    config = job.config
    assert config is not None
    Fusion(config)  # what is wrong with it is not a bag's fault
    if reference is not None and reference not in config.sensors:
        hint = schema.suggest(reference, config.sensors)
        raise InputError(f"--reference '{reference}' is not one of the sensors. {hint}")
    outcomes = gather_all(job, bags, workers)
    reference, findings = conclude(
        config, [it for it in outcomes if isinstance(it, Evidence)], reference
    )
    changes = changes_of(config, [(it.key, it.new) for it in findings if it.new is not None])
    return Tuning(list(zip(bags, outcomes, strict=True)), reference, findings, changes)


def conclude(
    config: Config, evidence: list[Evidence], reference: str | None
) -> tuple[str, list[Finding]]:
    timings = {name: timing for each in evidence for name, timing in each.timings.items()}
    for name in sorted(config.sensors.keys() - timings):
        say(f"warning: {name} has too few usable readings, so it is not tuned. A replay tells why.")
    if not timings:
        raise InputError("No span of readings is long enough. Record a few minutes of driving.")
    if reference is not None and reference not in timings:
        raise InputError(f"--reference '{reference}' has no usable readings. Name another sensor.")

    fits = [fit for each in evidence for fit in each.fits]
    keys = dict.fromkeys(key for fit in fits for key in fit)
    fit = {key: pooled(each[key] for each in fits if key in each) for key in keys}
    if reference is None:
        reference = TRUTH if TRUTH in timings else default_reference(config, timings, fit)
    mountings = {key: value for each in evidence for key, value in each.mountings.items()}
    felt = {
        imu: np.concatenate([each.felt[imu] for each in evidence if imu in each.felt])
        for imu in {imu for each in evidence for imu in each.felt}
    }
    findings = [
        *delay_findings(config, [*timings], fit, reference),
        *geometry_findings(config, fit, mountings, felt),
        *noise_findings(config, [each.noise for each in evidence]),
    ]
    findings.sort(key=lambda each: [*map(str, each.key)])
    return reference, list(loadable(config, findings))


def loadable(config: Config, findings: list[Finding]) -> Iterator[Finding]:
    for each in findings:
        try:
            if each.new is not None and each.key[1] not in ("beacons", "beacon_offsets"):
                changed(config, changes_of(config, [(each.key, each.new)]))
            yield each
        except InputError:
            yield each._replace(
                new=None, remark="no sound sensor is that far off: check its driver"
            )


def gather_all(job: Job, bags: Sequence[Path], workers: Workers) -> list[Evidence | Failure]:
    jobs = [dataclasses.replace(job, bag=bag).for_elsewhere() for bag in bags]
    outcomes: dict[int, Evidence | Failure] = {}
    for index, outcome in workers.each(gather, jobs):
        outcomes[index] = outcome
        if len(bags) > 1:
            result = f"error: {outcome.message}" if isinstance(outcome, Failure) else "read"
            say(f"[{len(outcomes)}/{len(bags)}] {bags[index]}: {result}")
        elif isinstance(outcome, Failure):
            raise InputError(outcome.message)
        for warning in getattr(outcome, "warnings", ()):
            say(f"warning: {warning}")
    if all(isinstance(each, Failure) for each in outcomes.values()):
        raise InputError("None of the bags can be used, for the reasons above.")
    return [outcomes[index] for index in range(len(bags))]
