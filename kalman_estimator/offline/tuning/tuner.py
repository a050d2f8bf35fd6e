"""Tuning from start to finish: decode, learn in a few passes, and check the candidates."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kalman_estimator import schema
from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.progress import progress_bar, say
from kalman_estimator.offline.replay.job import Job
from kalman_estimator.offline.tuning import delays, noise
from kalman_estimator.offline.tuning.candidates import Candidate, choose, proposals
from kalman_estimator.offline.tuning.evaluator import Evaluator
from kalman_estimator.offline.tuning.parameters import Parameters, changes_of
from kalman_estimator.offline.tuning.recording import Measured, Recording, measured_channels, record
from kalman_estimator.offline.tuning.settings import changed
from kalman_estimator.offline.tuning.trial import Learned
from kalman_estimator.offline.workers import Failure, Workers
from kalman_estimator.sensors.channels.channel import PLACING


class Tuning(NamedTuple):
    config: Config  # the old one
    bags: list[tuple[Path, Recording | Failure]]
    against_truth: bool
    reference: str | None  # the sensor whose delay the others' are relative to
    parameters: Parameters
    candidates: list[Candidate]  # the old settings first
    chosen: Candidate


def tune(job: Job, bags: Sequence[Path], workers: Workers, reference: str | None = None) -> Tuning:
    """Fits one configuration to all of `bags`. `job.out` is an empty folder to work in."""
    config, against_truth = job.config, job.truth is not None
    assert config is not None
    channels = measured_channels(Fusion(config))  # what is wrong with it is not a bag's fault
    if reference is not None and reference not in config.sensors:
        hint = schema.suggest(reference, config.sensors)
        raise InputError(f"--reference '{reference}' is not one of the sensors. {hint}")
    outcomes = record_all(job, bags, workers)
    recordings = [each for each in outcomes if isinstance(each, Recording)]

    heard = [each for each in channels if any(r.surveys[each.channel].reported for r in recordings)]
    names = {each.sensor for each in heard}
    for name in sorted(config.sensors.keys() - names):
        say(f"warning: {name} has no usable readings, so it is not tuned. A replay tells why.")
    if reference is not None and reference not in names:
        raise InputError(f"--reference '{reference}' has no usable readings. Name another sensor.")

    with progress_bar(None, "passes") as bar:
        evaluator = Evaluator(recordings, workers, against_truth, bar)
        reference, parameters, fitted = fit(config, heard, evaluator, reference)
        candidates = [
            Candidate(name, changes, evaluator.check(changed(config, changes)))
            for name, changes in proposals(config, parameters, fitted).items()
        ]
    parameters |= fitted.adaptive
    refuted = [key for key, each in parameters.items() if each.decisive]
    positions = [e.channel for e in heard if e.quantity.kind in PLACING]
    return Tuning(
        config,
        list(zip(bags, outcomes, strict=True)),
        against_truth,
        reference,
        parameters,
        candidates,
        choose(candidates, positions, refuted),
    )


def fit(
    config: Config, heard: Sequence[Measured], evaluator: Evaluator, reference: str | None
) -> tuple[str | None, Parameters, noise.Noise]:
    """The reference, the delays and the noise, after one more pass, or two with the truth.

    The first pass was the replay that decoded the bags. Each further one starts from the results
    of the last, because the filter's prior and its linearisation hold a long delay back.
    """
    recordings, against_truth = evaluator.recordings, evaluator.against_truth

    def read_off(passes: Sequence[Learned]) -> tuple[str | None, Parameters, noise.Noise]:
        clock = reference
        if clock is None and not against_truth:
            clock = delays.default_reference(config, heard, passes)
        timing = delays.fit_delays(config, heard, passes, clock)
        return clock, timing, noise.fit_noise(config, heard, recordings, passes)

    passes = [Learned(each.config, each.findings) for each in recordings]
    for _ in range(2 if against_truth else 1):
        _, timing, fitted = read_off(passes)
        passes = evaluator.learn(noise.learning(config, changes_of(timing | fitted.adaptive)))
    return read_off(passes)


def record_all(job: Job, bags: Sequence[Path], workers: Workers) -> list[Recording | Failure]:
    jobs = [
        dataclasses.replace(job, bag=bag, out=job.out / str(index)).for_elsewhere()
        for index, bag in enumerate(bags)
    ]
    outcomes: dict[int, Recording | Failure] = {}
    for index, outcome in workers.each(record, jobs):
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
