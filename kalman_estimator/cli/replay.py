"""`kalman-estimator replay`: the estimator on recorded bags."""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from kalman_estimator.errors import InputError
from kalman_estimator.process import BAD_INPUT

if TYPE_CHECKING:
    from kalman_estimator.offline.bags.reader import Span
    from kalman_estimator.offline.replay.job import Job
    from kalman_estimator.offline.results.metrics import Json

LIMIT_MISSED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bags", nargs="+", type=Path, metavar="BAG", help="a folder, .mcap, .db3 or ROS 1 .bag")
    add("--config", type=Path, metavar="FILE", help="parameter file (default: what init writes)")
    add("--out", required=True, type=Path, metavar="DIR", help="earlier results there are replaced")
    add_span_arguments(parser)
    add("--smooth", action="store_true", help="also write smoothed.csv, which uses the whole bag")
    add(
        "--export",
        action="append",
        default=[],
        choices=("tum", "bag", "geojson"),
        help="also write TUM files for evo, a bag for RViz, or GeoJSON for maps; can be repeated",
    )

    add = parser.add_argument_group("scoring").add_argument
    add("--truth", metavar="TOPIC|FILE", help="a topic or a TUM file (default: /ground_truth)")
    add(
        "--compare",
        action="append",
        default=[],
        metavar="TOPIC",
        help="score another filter's recorded output too; can be repeated",
    )
    add("--skip", type=amount, default=10.0, metavar="S", help="seconds not scored (default: 10)")
    add("--align", action="store_true", help="shift and turn onto the truth before scoring")
    add(
        "--outage",
        type=length,
        metavar="S",
        help="also replay with the fixes withheld for spans of S seconds, and score the drift",
    )
    add("--max-rmse", type=amount, metavar="M", help="exit 1 if the position RMSE is higher")
    add(
        "--min-coverage",
        type=share,
        metavar="SHARE",
        help="exit 1 if less of the truth, from 0 to 1, is inside the 95%% ellipse",
    )
    add_fleet_arguments(parser)


def add_span_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--start", type=amount, default=0.0, metavar="S", help="seconds into the bag to begin at")
    add("--end", type=amount, default=math.inf, metavar="S", help="seconds into the bag to stop at")


def add_fleet_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("many bags").add_mutually_exclusive_group().add_argument
    add("--jobs", type=count, default=1, metavar="N", help="bags at a time, on local cores")
    add("--scheduler", metavar="ADDRESS", help="a Dask cluster that sees the same files")


def run(arguments: argparse.Namespace) -> int:
    from kalman_estimator.offline.replay.job import replay_bag
    from kalman_estimator.offline.replay.outages import replay_with_outages
    from kalman_estimator.offline.results.summary import summary
    from kalman_estimator.terminal import printable

    job = job_for(arguments)
    work = partial(replay_with_outages, length=arguments.outage) if arguments.outage else replay_bag
    if len(arguments.bags) > 1:
        return run_fleet(work, job, arguments)
    metrics = run_on_cluster(work, job, arguments.scheduler) if arguments.scheduler else work(job)
    print(summary(metrics))
    print(f"\nWrote {', '.join(metrics['files'])} to {printable(str(job.out))}.")
    return 0 if all(check["passed"] for check in metrics["checks"].values()) else LIMIT_MISSED


def run_on_cluster(work: Callable[[Job], Json], job: Job, scheduler: str) -> Json:
    from kalman_estimator.offline.workers import Failure, start_workers

    with start_workers(scheduler=scheduler) as workers:
        ((_, outcome),) = workers.each(work, [job.for_elsewhere()])
    if isinstance(outcome, Failure):
        raise InputError(outcome.message)
    return outcome


def run_fleet(work: Callable[[Job], Json], job: Job, arguments: argparse.Namespace) -> int:
    from kalman_estimator.offline.replay.fleet import PAGE_NAME, fleet_table, replay_fleet
    from kalman_estimator.offline.workers import start_workers
    from kalman_estimator.terminal import printable

    with start_workers(min(arguments.jobs, len(arguments.bags)), arguments.scheduler) as workers:
        summary = replay_fleet(job, arguments.bags, workers, work)
    print(fleet_table(summary))
    print(f"\nWrote {printable(str(job.out / PAGE_NAME))}, which links to each bag's results.")
    results = {entry["result"] for entry in summary["bags"]}
    return BAD_INPUT if "error" in results else LIMIT_MISSED if "failed" in results else 0


def job_for(arguments: argparse.Namespace) -> Job:
    from kalman_estimator.estimator.configuration import read_config
    from kalman_estimator.offline.replay.job import Job
    from kalman_estimator.offline.scoring.errors import Rules
    from kalman_estimator.offline.scoring.evaluation import Limits

    span = span_of(arguments)
    return Job(
        bag=arguments.bags[0],
        out=arguments.out,
        config=arguments.config and read_config(arguments.config),
        config_file=arguments.config,
        truth=topic_or_file(arguments.truth),
        compare=arguments.compare,
        span=span,
        rules=Rules(arguments.skip, arguments.align),
        limits=Limits(arguments.max_rmse, arguments.min_coverage),
        extras=[*arguments.export, *(["smooth"] if arguments.smooth else [])],
    )


def span_of(arguments: argparse.Namespace) -> Span:
    from kalman_estimator.offline.bags.reader import Span

    if arguments.end <= arguments.start:
        raise InputError("--end must be after --start. Both count from the bag's first message.")
    return Span(arguments.start, arguments.end)


def topic_or_file(truth: str | None) -> str | Path | None:
    return Path(truth) if truth and os.path.isfile(truth) else truth


def amount(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"give a number from 0 up, not {text}")
    return float(text)


def length(text: str) -> float:
    if not 1 <= float(text) <= 86_400:
        raise argparse.ArgumentTypeError(f"give from 1 to 86400 seconds, not {text}")
    return float(text)


def share(text: str) -> float:
    if not 0 <= float(text) <= 1:
        raise argparse.ArgumentTypeError(f"give a share from 0 to 1, such as 0.9, not {text}")
    return float(text)


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"give 1 or more, not {text}")
    return int(text)
