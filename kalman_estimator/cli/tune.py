"""`kalman-estimator tune`: calibrates a robot from recorded bags."""

from __future__ import annotations

import argparse
from pathlib import Path

from kalman_estimator.cli.out_file import check_replaceable, scratch_beside, writing
from kalman_estimator.cli.replay import (
    add_fleet_arguments,
    add_span_arguments,
    span_of,
    topic_or_file,
)
from kalman_estimator.errors import InputError
from kalman_estimator.process import BAD_INPUT


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bags", nargs="+", type=Path, metavar="BAG", help="one configuration is fitted to all")
    add("--config", required=True, type=Path, metavar="FILE", help="the node's parameter file")
    add("--out", required=True, type=Path, metavar="FILE", help="the same, with the new settings")
    add_span_arguments(parser)
    add("--truth", metavar="TOPIC|FILE", help="fit against a topic or a TUM file (default: none)")
    add(
        "--reference",
        metavar="SENSOR",
        help="whose stamps are right (default: the truth, else the best position source,"
        " unless every other sensor finds it late)",
    )
    add_fleet_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from kalman_estimator.estimator.configuration import read_config
    from kalman_estimator.offline.replay.job import Job
    from kalman_estimator.offline.tuning.editing import edited
    from kalman_estimator.offline.tuning.settings import changed
    from kalman_estimator.offline.tuning.summary import summary
    from kalman_estimator.offline.tuning.tuner import tune
    from kalman_estimator.offline.workers import Failure, start_workers
    from kalman_estimator.terminal import printable
    from kalman_estimator.yaml_file import read_source

    bags, out = arguments.bags, arguments.out
    span, truth = span_of(arguments), topic_or_file(arguments.truth)
    config = read_config(arguments.config)
    with writing(out):
        check_paths(bags, [arguments.config, *([truth] if isinstance(truth, Path) else [])], out)

    jobs = min(arguments.jobs, len(bags))
    with scratch_beside(out) as folder, start_workers(jobs, arguments.scheduler) as workers:
        old = folder / "old.yaml"  # the user may go on editing theirs meanwhile
        old.write_bytes(arguments.config.read_bytes())
        job = Job(bags[0], folder, config, truth=truth, span=span)
        tuning = tune(job, bags, workers, arguments.reference)
        print(summary(tuning))
        new = folder / "new.yaml"
        new.write_bytes(
            edited(read_source(old), tuning.changes).encode()
            if tuning.changes
            else old.read_bytes()
        )
        if read_config(new) != changed(config, tuning.changes):
            raise InputError(
                f"The layout of {arguments.config} cannot be edited. Copy the values into it."
            )
        new.replace(out.resolve())
    print(f"Wrote {printable(str(out))}.")
    return BAD_INPUT if any(isinstance(each, Failure) for _, each in tuning.bags) else 0


def check_paths(bags: list[Path], files: list[Path], out: Path) -> None:
    from kalman_estimator.offline.bags.files import bag_root

    roots = [bag_root(bag).resolve() for bag in bags]
    for index, root in enumerate(roots):
        if root in roots[:index]:
            raise InputError(f"{bags[index]} is given twice. Name each bag once.")
    if any(out.resolve().is_relative_to(each.resolve()) for each in [*roots, *files]):
        raise InputError(f"{out} would change an input. Choose another file for --out.")
    check_replaceable(out, force=True)
