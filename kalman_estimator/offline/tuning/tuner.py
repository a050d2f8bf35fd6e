"""Tuning from start to finish: decode, fit, and check against the old settings."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kalman_estimator import schema
from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.records import DISTANCE, POSITION
from kalman_estimator.offline.bag_replay import Job
from kalman_estimator.offline.progress import progress_bar, say
from kalman_estimator.offline.tuning.bench import Bench
from kalman_estimator.offline.tuning.knobs import Knob, adaptive, choose_knobs, pinned
from kalman_estimator.offline.tuning.likelihood import Marks
from kalman_estimator.offline.tuning.recording import Recording, measured_channels, record
from kalman_estimator.offline.tuning.search import Search, spread_of_sum
from kalman_estimator.offline.tuning.settings import Changes, Key, changed, value_of
from kalman_estimator.offline.workers import Failure, Workers

BEST_CLOCKS = ("imu", "wheel_odometry")
LEAST_GAIN = 2.0  # in log-likelihood
MOST_NIS = 2.0


class Candidate(NamedTuple):
    name: str
    changes: Changes
    marks: list[Marks]  # of each recording, on the span that was not fitted

    def nis(self, channel: int) -> float | None:
        values = [marks.nis[channel] for marks in self.marks if channel in marks.nis]
        return float(np.mean(values)) if values else None


class Tuning(NamedTuple):
    config: Config  # the old one
    bags: list[tuple[Path, Recording | Failure]]
    against_truth: bool
    reference: str | None  # the sensor whose delay the others' are relative to
    knobs: list[Knob]
    hidden: list[Key]  # of sensors that are left to online learning
    values: Changes
    errors: dict[Key, float]  # of those values that the data determines
    candidates: list[Candidate]  # the old settings first
    chosen: Candidate


def tune(job: Job, bags: Sequence[Path], workers: Workers, reference: str | None = None) -> Tuning:
    """Fits one configuration to all of `bags`. `job.out` is an empty folder to work in."""
    config, against_truth = job.config, job.truth is not None
    assert config is not None
    Fusion(config)  # what is wrong with it is not a bag's fault
    if reference is not None and reference not in config.sensors:
        hint = schema.suggest(reference, config.sensors)
        raise InputError(f"--reference '{reference}' is not one of the sensors. {hint}")
    outcomes = record_all(job, bags, workers)
    recordings = [each for each in outcomes if isinstance(each, Recording)]

    heard = heard_sensors(config, recordings)
    if reference is None and not against_truth:
        reference = min(heard, key=lambda name: clock_rank(config.sensors[name].type))
    if reference is not None and reference not in heard:
        raise InputError(f"--reference '{reference}' has no usable readings. Name another sensor.")
    delays: list[Key] = [("sensors", name, "delay") for name in heard if name != reference]
    knobs = choose_knobs(config, recordings, against_truth)

    with progress_bar(None, "trials") as bar:
        bench = Bench(recordings, workers, against_truth, bar)
        search = Search(bench, config, knobs, delays)
        search.run()
        candidates = [
            Candidate(name, changes, bench.check(changed(config, changes)))
            for name, changes in proposals(config, search).items()
        ]
    return Tuning(
        config,
        list(zip(bags, outcomes, strict=True)),
        against_truth,
        reference,
        search.knobs,
        search.hidden,
        search.values,
        search.errors,
        candidates,
        choose(candidates, position_channels(config)),
    )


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


def heard_sensors(config: Config, recordings: Sequence[Recording]) -> list[str]:
    names = {
        each.sensor
        for each in measured_channels(Fusion(config))
        if any(recording.surveys[each.channel].claimed for recording in recordings)
    }
    for name in sorted(config.sensors.keys() - names):
        say(f"warning: {name} has no usable readings, so it is not tuned. A replay tells why.")
    return sorted(names, key=lambda name: (clock_rank(config.sensors[name].type), name))


def clock_rank(sensor_type: str) -> int:
    return BEST_CLOCKS.index(sensor_type) if sensor_type in BEST_CLOCKS else len(BEST_CLOCKS)


def proposals(config: Config, search: Search) -> dict[str, Changes]:
    """Each as it would be written: rounded, and without what stays as it is."""
    knobs = search.knobs
    delays = {key: value for key, value in search.values.items() if key[-1] == "delay"}
    drafts = {
        "old": {},
        "delays only": delays,
        "pinned": pinned(config, knobs, search.values),
        "adaptive": adaptive(config, knobs, search.values),
    }
    # A drift's key holds a ratio, which must follow the noise for the drift to stay as it is.
    untouched = {knob.key for knob in knobs if not knob.per} - search.errors.keys()
    found: dict[str, Changes] = {}
    for name, draft in drafts.items():
        changes = {
            key: rounded(key, value)
            for key, value in draft.items()
            if key not in untouched and value_of(config, key) not in (value, rounded(key, value))
        }
        if changes not in found.values():
            found[name] = changes
    return found


def rounded(key: Key, value: float | bool) -> float | bool:
    if isinstance(value, bool):
        return value
    return round(value, 3) if key[-1] == "delay" else float(f"{value:.3g}")


def position_channels(config: Config) -> list[int]:
    quantities = enumerate(Fusion(config).engine.quantities)
    return [channel for channel, each in quantities if each.kind in (POSITION, DISTANCE)]


def choose(candidates: Sequence[Candidate], positions: Sequence[int]) -> Candidate:
    """The best of those that beat the old settings by more than chance would."""
    old = candidates[0]
    better = []
    for candidate in candidates[1:]:
        gains = costs_of(old) - costs_of(candidate)
        clear = gains.sum() > max(LEAST_GAIN, spread_of_sum(gains))
        if clear and not any(overconfident(candidate, old, channel) for channel in positions):
            better.append(candidate)
    return min(better, key=lambda each: costs_of(each).sum(), default=old)


def overconfident(new: Candidate, old: Candidate, channel: int) -> bool:
    """Rates are many and positions few, so a gain in the former can hide a loss in the latter."""
    return (new.nis(channel) or 0.0) > max(MOST_NIS, old.nis(channel) or 0.0)


def costs_of(candidate: Candidate) -> Array:
    return np.concatenate([each.costs for each in candidate.marks])
