"""Scores a replay: the estimate, its sensors and other filters, all by the same rules."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.drift import Drift
from kalman_estimator.offline.scoring.errors import Rules, Score, score, score_sensor


class Evaluation(NamedTuple):
    source: str  # the truth's topic or file
    truth: Table  # trajectory.POSE
    rules: Rules
    axes: int
    estimate: Score | None  # None, here and below, if it shares no time with the truth
    sensors: dict[str, Score | None]
    compared: dict[str, Score | None]
    smoothed: Score | None = None  # also None without --smooth


class Limits(NamedTuple):
    max_rmse: float | None = None
    min_coverage: float | None = None


class Check(NamedTuple):
    name: str  # a field of Limits
    limit: float
    value: float | None
    passed: bool

    @property
    def text(self) -> str:
        value = "there is no score" if self.value is None else f"it is {self.value:.4g}"
        outcome = "passed" if self.passed else "FAILED"
        return f"--{self.name.replace('_', '-')} {self.limit:g} {outcome}: {value}."


class Study(NamedTuple):
    """All there is to present about one recording."""

    name: str  # the bag's path, or whatever else the messages came from
    result: Result
    evaluation: Evaluation | None = None
    checks: Sequence[Check] = ()
    warnings: Sequence[str] = ()  # about the recording or the score as a whole
    smoothed: Table | None = None  # trajectory.POSE at the estimate's times, with --smooth
    drift: Drift | None = None  # with --outage


def evaluate(
    result: Result,
    source: str,
    truth: Table,
    rules: Rules,
    compare: Collection[str] = (),
    smoothed: Table | None = None,
) -> Evaluation:
    """`compare` names topics in `result.references`."""
    axes = 1 if result.config.model == "track" else 2
    how = truth, result.lap_starts, axes, rules
    return Evaluation(
        source,
        truth,
        rules,
        axes,
        estimate=score(result.estimate, *how),
        sensors={name: score_sensor(raw, *how) for name, raw in result.positions.items()},
        compared={topic: score(result.references[topic], *how) for topic in compare},
        smoothed=None if smoothed is None else score(smoothed, *how),
    )


def doubts(result: Result, evaluation: Evaluation) -> list[str]:
    """Reasons not to take the score at its face value."""
    source, found, rules = evaluation.source, evaluation.estimate, evaluation.rules
    if found is None:
        if result.duration <= rules.skip:
            return [f"No score, as the first {rules.skip:g} s are left out. Pass a smaller --skip."]
        return [
            f"No score, as the estimate {times_of(result.estimate)} and the truth in {source} "
            f"{times_of(evaluation.truth)}. Check the truth's stamps, and --skip."
        ]
    texts = [
        f"No score for {topic}, which {times_of(result.references[topic])}. Check its stamps."
        for topic, other in evaluation.compared.items()
        if other is None
    ]
    if result.automatic_datum and not rules.align and source not in result.geodetic:
        texts.append(
            f"The map's origin is the first fix, which need not be the origin of {source}. "
            "Set 'datum', or pass --align."
        )
    scores = [("the estimate", found), ("the smoothed estimate", evaluation.smoothed)]
    scores += [*evaluation.sensors.items(), *evaluation.compared.items()]
    unturned = [name for name, each in scores if each and not each.turned]
    if rules.align and evaluation.axes == 2 and unturned:
        texts.append(
            f"--align shifts {', '.join(unturned)} but fits no rotation, and so gives no yaw "
            f"error: the path is too short, or too unlike that of {source}, to determine one."
        )
    if found.missed > 0.1 * found.scored.sum():
        texts.append(f"{found.missed} poses of {source} have no estimate, and are not scored.")
    return texts


def times_of(poses: Table) -> str:
    if not len(poses):
        return "has no poses"
    return f"runs from {poses['time'].min() / 1e9:.1f} to {poses['time'].max() / 1e9:.1f} s"


def check(evaluation: Evaluation | None, limits: Limits) -> list[Check]:
    """A limit fails if there is no score to hold against it."""
    errors = evaluation.estimate.position if evaluation and evaluation.estimate else None
    rmse, coverage = (errors.rmse, errors.coverage) if errors else (None, None)
    checks = []
    if (most := limits.max_rmse) is not None:
        checks.append(Check("max_rmse", most, rmse, rmse is not None and rmse <= most))
    if (least := limits.min_coverage) is not None:
        enough = coverage is not None and coverage >= least
        checks.append(Check("min_coverage", least, coverage, enough))
    return checks
