"""Decodes a bag once, into readings that can be run again under any noise and delays."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.findings import Findings
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.state import Verdict
from kalman_estimator.offline.replay.job import Job, study_bag
from kalman_estimator.offline.results.folder import writing_to
from kalman_estimator.offline.results.result import Result, Stretch
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.evaluation import Study, doubts
from kalman_estimator.offline.scoring.trajectory import ANY_LAP, POSE
from kalman_estimator.offline.tuning.settings import Changes, Key, changed
from kalman_estimator.offline.tuning.survey import Survey, survey
from kalman_estimator.sensors.channels.channel import Kind, Quantity

FIT_SHARE = 2 / 3  # the rest of each bag is kept for the check
FEWEST = 150  # readings worth tuning on
TRUTH_PERIOD = 200_000_000  # ns: closer poses of the truth say nothing new
SETTLING = 10_000_000_000  # ns after a start that are not held against the truth


class Measured(NamedTuple):
    """A channel that has noise."""

    channel: int
    sensor: str
    quantity: Quantity
    setting: Key  # that overrides its messages' covariance
    unit: float  # the readings' unit in that of the setting

    @property
    def is_rate(self) -> bool:
        return self.quantity.kind <= Kind.YAW_RATE


class Run(NamedTuple):
    """The readings from one reset to the next."""

    readings: Table  # READING
    scored: Table  # whether each counts: commands, tilts and parked wheels do not
    truth: Table  # POSE
    split: int  # readings before this one are fitted, and the rest check the fit


class Recording(NamedTuple):
    """Small enough to send to a worker for every trial: the readings are in files."""

    bag: Path
    folder: Path
    config: Config  # under which the readings were made
    splits: list[int]
    duration: float
    surveys: dict[int, Survey]
    findings: dict[int, Findings]  # by channel, at the end of the span that is fitted
    warnings: list[str]

    def runs(self) -> Iterator[Run]:
        for index, split in enumerate(self.splits):
            readings, scored, truth = (
                np.asarray(np.load(self.folder / f"{name}_{index}.npy", mmap_mode="r"))
                for name in Run._fields[:3]
            )
            yield Run(readings, scored, truth, split)


def measured_channels(fusion: Fusion) -> list[Measured]:
    return [
        Measured(
            channel,
            source.name,
            fusion.engine.quantities[channel],
            ("sensors", source.name, noise.key),
            getattr(source.settings, "scale", 1.0),
        )
        for source in fusion.sources
        for channel, noise in enumerate(getattr(source, "noises", ()), source.channel)
    ]


def record(job: Job) -> Recording:
    """Keeps the readings in the new folder `job.out`."""
    assert job.config is not None
    channels = measured_channels(Fusion(job.config))
    config, study = study_untuned(job, job.config, channels)
    result, log = study.result, study.result.log or []
    scored = [is_scored(stretch, channels) for stretch in log]
    places = np.flatnonzero(np.concatenate(scored))
    if len(places) < FEWEST:
        raise InputError(
            f"{job.bag} has {len(places)} usable readings, and tuning needs {FEWEST}. "
            "Record a few minutes of driving."
        )
    about_truth = doubts(result, study.evaluation) if study.evaluation else []
    if job.truth is not None:
        check_truth(job, study, about_truth)

    splits, left = [], int(places[int(FIT_SHARE * len(places))])
    with writing_to(job.out):
        job.out.mkdir()
        for index, stretch in enumerate(log):
            truth = truth_during(stretch, study) if job.truth else np.empty(0, POSE)
            splits.append(min(max(left, 0), len(stretch.readings)))
            left -= len(stretch.readings)
            tables = stretch.readings, scored[index], truth
            for name, table in zip(Run._fields, tables, strict=False):
                np.save(job.out / f"{name}_{index}.npy", table)
    surveys = {each.channel: survey(result, each.channel, splits) for each in channels}
    findings = findings_at_split(result, channels, splits)
    warnings = [text for text in study.warnings if job.truth or text not in about_truth]
    return Recording(job.bag, job.out, config, splits, result.duration, surveys, findings, warnings)


def is_scored(stretch: Stretch, channels: list[Measured]) -> Table:
    channel = stretch.readings["channel"]
    measured = np.isin(channel, [each.channel for each in channels])
    rate = np.isin(channel, [each.channel for each in channels if each.is_rate])
    parked = rate & (stretch.readings["value"] == 0)
    return np.asarray(measured & ~parked & (stretch.outcomes["verdict"] != Verdict.HELD))


def findings_at_split(
    result: Result, channels: list[Measured], splits: list[int]
) -> dict[int, Findings]:
    lap, time = max(
        (stretch.lap, stretch.readings["time"][split - 1])
        for stretch, split in zip(result.log or [], splits, strict=True)
        if split
    )
    if steps := result.clock_steps.get(lap):  # the log is in steady time, and the looks are not
        time = steps.to_clock(time)
    before = [look for look in result.looks if (look.lap, look.time) <= (lap, time)]
    before = before or result.looks[:1]
    sensors = {health.name: health.quantities for health in before[-1].sensors}
    return {each.channel: sensors[each.sensor][each.quantity.name] for each in channels}


def study_untuned(job: Job, config: Config, channels: list[Measured]) -> tuple[Config, Study]:
    """A replay that believes the messages, so that no earlier guess or fit colours the next."""
    untuned: Changes = {each.setting: None for each in channels}
    for name, settings in config.sensors.items():
        defaults = {field.name: field.default for field in dataclasses.fields(settings)}
        fitted = ("adapt", "drift_scale", "drift_time") * (not settings.adapt)
        for key in {"sigma_scale", *fitted} & defaults.keys():
            untuned["sensors", name, key] = defaults[key]
    untuned["process_noise", "adapt"] = True
    made = changed(config, untuned)
    return made, study_bag(dataclasses.replace(job, config=made), keeps_log=True)


def check_truth(job: Job, study: Study, about_truth: list[str]) -> None:
    evaluation = study.evaluation
    if evaluation is None or evaluation.estimate is None:
        raise InputError(f"{job.bag} cannot be held against the truth. {' '.join(about_truth)}")
    if study.result.automatic_datum and evaluation.source not in study.result.geodetic:
        raise InputError(f"Set 'datum' to the origin of {evaluation.source}, to tune against it.")


def truth_during(stretch: Stretch, study: Study) -> Table:
    assert study.evaluation is not None
    truth, times = study.evaluation.truth.copy(), stretch.readings["time"]
    if steps := study.result.clock_steps.get(stretch.lap):
        truth["time"] = steps.to_steady(truth["time"])
    during = (truth["time"] >= times[0] + SETTLING) & (truth["time"] <= times[-1])
    truth = truth[during & np.isin(truth["lap"], (stretch.lap, ANY_LAP))]
    return np.asarray(truth[np.unique(truth["time"] // TRUTH_PERIOD, return_index=True)[1]])
