"""Tuned against the defaults on every recording, by the truth that `tune` did not see.

    ./run exec python benchmarks/tune.py DATA_DIR [NAME ...]

`tune` gets the whole recording. With `planar`, the figures are those of the four cold starts in
`recordings.py`. With `inertial`, they are those of the whole run in `inertial.py`.
"""

from __future__ import annotations

import argparse
import json
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from inertial import TARGETS, inertial_parameters, whole_run
from recordings import LEAST_COVERAGE, REACHES, cold_starts, parameters_for

from kalman_estimator import schema
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.offline.replay.job import Job
from kalman_estimator.offline.tuning.settings import changed
from kalman_estimator.offline.tuning.tuner import tune
from kalman_estimator.offline.workers import Workers

MOST_WORSE = 0.02
TITLES = ("Recording", "Model", "Keys", "Defaults", "Tuned", "Change", "Coverage", "Time", "")

Score = Callable[[Path, dict[str, Any]], Any]  # gives an `rmse` and a `coverage`


def cases(data: Path) -> Iterator[tuple[Path, dict[str, Any], Score]]:
    for folder in (data / name for name in REACHES):
        yield folder, parameters_for(json.loads((folder / "facts.json").read_text())), cold_starts
    for folder in (data / name for name in TARGETS):
        yield folder, inertial_parameters(folder), whole_run


def row(folder: Path, parameters: dict[str, Any], score: Score) -> list[str]:
    config, bag, start = load_config(parameters), folder / "bag", time.process_time()
    changes = tune(Job(bag, Path(), config), [bag], Workers()).changes
    seconds = time.process_time() - start
    old = score(folder, parameters)
    new = score(folder, schema.dump(changed(config, changes))) if changes else old
    change = new.rmse / old.rmse - 1
    is_met = change <= MOST_WORSE and new.coverage >= min(LEAST_COVERAGE, old.coverage)
    return [
        *(f"`{folder.name}`", config.model, str(len(changes))),
        *(f"{old.rmse:.3g}", f"{new.rmse:.3g}", f"{change:+.0%}"),
        *(f"{old.coverage:.0%} → {new.coverage:.0%}", f"{seconds:.0f} s", "missed" * (not is_met)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description="Scores tuned settings against the defaults.")
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help="a folder for each recording")
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    arguments = parser.parse_args()
    print(f"| {' | '.join(TITLES)} |\n|{' --- |' * len(TITLES)}")
    for folder, parameters, score in cases(arguments.data):
        if folder.name in (arguments.names or [folder.name]):
            print(f"| {' | '.join(row(folder, parameters, score))} |", flush=True)


if __name__ == "__main__":
    main()
