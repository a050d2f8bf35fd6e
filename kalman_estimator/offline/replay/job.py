"""One bag from start to finish: read it, replay it, score it, and write the results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.notices import OK, Notice
from kalman_estimator.offline.bags.files import bag_root
from kalman_estimator.offline.bags.reader import WHOLE, Bag, Span, Topic, open_bag
from kalman_estimator.offline.bags.scanning.streams import absolute
from kalman_estimator.offline.progress import say, with_progress
from kalman_estimator.offline.replay import topics
from kalman_estimator.offline.replay.fixed_links import mountings_on_tf, tf_topics
from kalman_estimator.offline.replay.loop import Replay
from kalman_estimator.offline.results.files import check_out, write_results
from kalman_estimator.offline.results.metrics import Json
from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.results.tum import read_tum
from kalman_estimator.offline.scoring.errors import Rules
from kalman_estimator.offline.scoring.evaluation import Limits, Study, check, doubts, evaluate
from kalman_estimator.offline.survey.survey import findings, survey

Prepare = Callable[[Fusion], None]


@dataclass(frozen=True)
class Job:
    """What to do with one bag. It can be sent to another process."""

    bag: Path
    out: Path
    config: Config | None
    config_file: Path | None = None
    truth: str | Path | None = None  # a topic or a TUM file; by default /ground_truth
    compare: Sequence[str] = ()
    span: Span = WHOLE
    rules: Rules = Rules()  # noqa: RUF009 (a tuple)
    limits: Limits = Limits()  # noqa: RUF009
    extras: Sequence[str] = ()  # as in results.files.planned_files
    quiet: bool = False

    def for_elsewhere(self) -> Job:
        """For a worker, which has its own working directory and nobody to talk to."""
        paths: dict[str, Any] = {
            name: value.absolute() for name, value in vars(self).items() if isinstance(value, Path)
        }
        return replace(self, **paths, quiet=True)


def replay_bag(job: Job) -> Json:
    """Returns what metrics.json holds."""
    inputs = [bag_root(job.bag), *([job.truth] if isinstance(job.truth, Path) else [])]
    check_out(job.out, job.extras, inputs, job.config_file)
    return write_results(study_bag(job), job.out, job.extras, job.config_file)


def study_bag(job: Job, keeps_log: bool = False, prepare: Prepare | None = None) -> Study:
    """Writes nothing. `prepare` gets the estimator before the first message does."""
    warnings: list[str] = []

    def warn(text: str) -> None:
        warnings.append(text)
        if not job.quiet:
            say(f"warning: {text}")

    truth_poses = read_tum(job.truth) if isinstance(job.truth, Path) else None
    with open_bag(job.bag, warn) as bag:
        config = job.config or config_for(job, bag, warn)
        truth = job.truth or topics.find_truth(bag.topics)
        result = run(job, bag, config, truth, keeps_log or "smooth" in job.extras, prepare)
    if not len(result.estimate):
        raise InputError(f"{job.bag} gives no estimate. {why_no_estimate(result)}")
    smoothed = smoothed_on_clock(result, warn, job.quiet) if "smooth" in job.extras else None
    if truth is None:
        return Study(str(job.bag), result, warnings=warnings, smoothed=smoothed)

    source = str(truth) if isinstance(truth, Path) else absolute(truth)
    poses = result.references[source] if truth_poses is None else truth_poses
    if truth_poses is not None and job.span != WHOLE:  # a topic's are cut to the span already
        times = result.estimate["time"]
        during = (times.min() <= poses["time"]) & (poses["time"] <= times.max())
        poses = poses[during] if during.any() else poses
    evaluation = evaluate(result, source, poses, job.rules, [*map(absolute, job.compare)], smoothed)
    for text in doubts(result, evaluation):
        warn(text)
    checks = check(evaluation, job.limits)
    return Study(str(job.bag), result, evaluation, checks, warnings, smoothed)


def why_no_estimate(result: Result) -> str:
    if not result.end.filter.located:
        return f"{result.end.filter.summary}."
    return (
        f"The {result.duration:.3g} s that were replayed end before the timer's first tick with a "
        f"position, at {result.config.frequency:g} Hz. Replay more, or raise 'frequency'."
    )


def smoothed_on_clock(result: Result, warn: Callable[[str], None], quiet: bool) -> Table:
    """The smoother works on the log, and so in steady time."""
    from kalman_estimator.offline.smoothing import smooth  # SciPy is slow to import

    poses = smooth(replace(result, estimate=result.in_steady_time(result.estimate)), warn, quiet)
    poses["time"] = result.estimate["time"]
    return poses


def config_for(job: Job, bag: Bag, warn: Callable[[str], None]) -> Config:
    """The configuration of a replay that was given none: what `init` would write."""
    named = [job.truth] if isinstance(job.truth, str) else []
    draft = survey(bag, [*map(absolute, [*named, *job.compare])], job.quiet)
    for text, is_warning in findings(draft):
        if is_warning:
            warn(text)
        elif not job.quiet:
            say(f"note: {text}")
    if not draft.has_position:
        lacks, edit = "or a speed", "set its initial_pose if the yaw alone will do"
        if len(draft.enabled) < len(draft.sensors):
            lacks, edit = "but beacons", "give their places in it"
        raise InputError(
            f"Nothing in {bag.path} gives a position {lacks}. Write a file with "
            f"'kalman-estimator init', {edit}, and pass it as --config."
        )
    return load_config(draft.values())


def run(
    job: Job,
    bag: Bag,
    config: Config,
    truth: str | Path | None,
    keeps_log: bool,
    prepare: Prepare | None = None,
) -> Result:
    fusion = Fusion(config)
    sensors = topics.sensor_topics(fusion, bag.topics)
    references = []
    if isinstance(truth, str):
        topics.refuse_fused_truth(fusion, truth)
        references += topics.reference_topics("--truth", truth, bag.topics)
    elif truth is None and (job.compare or job.limits != Limits()):
        raise InputError(
            f"A score needs the truth, and {job.bag} has no {topics.TRUTH} that holds poses. "
            "Name a topic or a TUM file with --truth."
        )
    for name in job.compare:
        references += topics.reference_topics("--compare", name, bag.topics)

    first, last = bag.limits(job.span)

    def expected(chosen: Sequence[Topic]) -> int:
        share = (last - first + 1) / (bag.end - bag.start + 1)
        return round(share * sum(topic.messages for topic in {*chosen}))

    def tell(notice: Notice) -> None:
        if not job.quiet:
            since = max(notice.time - replay.lap_starts[-1], 0) / 1e9
            say(f"{'note' if notice.level == OK else 'warning'}: at {since:.0f} s, {notice.text}")

    replay = Replay(
        config,
        references=[topic.name for topic in references],
        keeps_log=keeps_log,
        latched=bag.latched,
        tell=tell,
    )
    if prepare:
        prepare(replay.fusion)
    if tf_topics(sensors, bag.topics):
        replay.take_mountings(*mountings_on_tf(bag, config, sensors))
    standing = {absolute(feed.topic) for feed in replay.fusion.feeds if feed.holds_pose}
    earlier = [bag.last_before(topic, job.span) for topic in sensors if topic.name in standing]
    # The timer runs on to the end of the span, even if every sensor has fallen silent.
    end = [(min(last, bag.last_written), "", "", None)]
    records = chain(*earlier, bag.records(sensors + references, job.span), end)
    total = expected(sensors + references)
    return replay.run(records if job.quiet else with_progress(records, total))
