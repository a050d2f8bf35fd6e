"""Accuracy of the defaults on real recordings and simulated robots, and what each mechanism adds.

    ./run exec python benchmarks/accuracy.py DATA_DIR [--robots 40] [--jobs 2]

DATA_DIR holds a folder for each recording, with its `bag` and a `facts.json`.
"""

from __future__ import annotations

import argparse
import json
import math
import statistics
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from robots import score_records, score_robot

from kalman_estimator.estimator import engine
from kalman_estimator.offline.bag_reader import open_bag

MATHS = "kalman_estimator.maths"


class Figures(NamedTuple):
    rmse: float
    coverage: float
    claimed: float  # RMS radius over RMSE
    raw: float | None  # the fixes' own RMSE


def quantities_with(**changes: Any) -> AbstractContextManager[Any]:
    lay_out = engine.lay_out
    return patch.object(
        engine,
        "lay_out",
        lambda config, each: lay_out(config, [q._replace(**changes) for q in each]),
    )


@contextmanager
def constants(value: Any, *names: str) -> Iterator[None]:
    with ExitStack() as stack:
        for name in names:
            stack.enter_context(patch(f"{MATHS}.{name}", value))
        yield


GATES = ("weighting.FULL_TRUST", "positions.GATE", "beacons.RANGE_GATE", "rates.GATE")
# Each gives changes to the configuration, and a patch for what has no setting.
VARIANTS: dict[str, tuple[dict[str, Any], Callable[[], AbstractContextManager[Any]]]] = {
    "defaults": ({}, ExitStack),
    "textbook": ({"textbook": True}, ExitStack),
    "drift states": ({}, lambda: quantities_with(drift=0.0)),
    "learned sensor noise": ({}, lambda: quantities_with(adapt=False)),
    "learned process noise": ({"process_noise": {"adapt": False}}, ExitStack),
    "scale and offset": ({}, lambda: quantities_with(scale=0.0, gain=0.0, offset=0.0)),
    "learned delay": ({}, lambda: quantities_with(delay=0.0)),
    "robust weighting": ({}, lambda: constants(1e9, *GATES)),
    "second start": ({}, lambda: constants(math.inf, "positions.MISJUDGED")),
    "parking": ({}, lambda: constants(lambda state: None, "rates.park_if_still")),
}


def parameters_for(facts: dict[str, Any]) -> dict[str, Any]:
    """Only topics, datum, beacons and mountings."""
    kinds = {"/gnss/fix": "gnss", "/wheel/odometry": "wheel_odometry", "/range": "beacon_range"}
    if not any("same gyro" in note for note in facts["notes"]):
        kinds["/imu"] = "imu"
    sensors = {
        kind: {"type": kind, "topic": topic}
        for topic, kind in kinds.items()
        if topic in facts["topics"]
    }
    if "beacon_range" in sensors:
        sensors["beacon_range"]["beacons"] = facts["beacons"]
        sensors["beacon_range"]["xyz"] = facts["mounting_offsets_m"].get("range_sensor")
    return {"datum": facts["datum"], "sensors": sensors}


def measure(subject: Path | int, variant: str = "defaults") -> Figures:
    """Scores a recording's folder, or the simulated robot with that seed."""
    changes, patched = VARIANTS[variant]
    with patched():
        if isinstance(subject, int):
            evaluation = score_robot(subject, changes)
        else:
            facts = json.loads((subject / "facts.json").read_text())
            with open_bag(subject / "bag", print) as bag:
                records = bag.records(list(bag.topics))
                evaluation = score_records(parameters_for(facts), changes, records)
    errors, raw = evaluation.estimate.position, evaluation.sensors.get("gnss")
    return Figures(
        errors.rmse, errors.coverage, errors.claimed / errors.rmse, raw and raw.position.rmse
    )


def recordings_in(folder: Path) -> list[Path]:
    found = sorted(folder.glob("*/facts.json"))
    return [
        each.parent for each in found if "/ground_truth" in json.loads(each.read_text())["topics"]
    ]


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print()


def brief(figures: Figures) -> str:
    return f"{figures.rmse:.3g} ({figures.coverage:.0%})"


def summarise(robots: list[Figures]) -> list[str]:
    return [
        f"{statistics.geometric_mean(each.rmse / each.raw for each in robots):.2f}",
        f"{statistics.mean(each.coverage for each in robots):.0%}",
        f"{sum(each.coverage >= 0.85 for each in robots)} of {len(robots)}",
        f"{sum(each.claimed <= 3 for each in robots)} of {len(robots)}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA_DIR")
    parser.add_argument("--robots", type=int, default=40, help="simulated ones; 0 for none")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    recordings = recordings_in(arguments.data)
    if not recordings:
        parser.error(f"{arguments.data} has no folder with a facts.json that lists /ground_truth.")
    subjects = [*recordings, *range(arguments.robots)]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        found = {
            name: list(pool.map(measure, subjects, [name] * len(subjects))) for name in VARIANTS
        }

    names = [f"`{recording.name}`" for recording in recordings]
    print("Horizontal RMSE in m, and the share of the truth inside the 95% ellipse\n")
    print_table(
        ["Recording", "Raw fixes", "`textbook`", "Defaults", "Claimed radius / RMSE"],
        [
            [
                name,
                f"{ours.raw:.3g}" if ours.raw else "",
                brief(book),
                brief(ours),
                f"{ours.claimed:.1f}",
            ]
            for name, book, ours in zip(names, found["textbook"], found["defaults"], strict=False)
        ],
    )
    print("The same with one mechanism off\n")
    print_table(
        ["Without", *names],
        [[name, *map(brief, found[name][: len(names)])] for name in list(VARIANTS)[2:]],
    )
    if arguments.robots:
        print("Simulated robots: the defaults, the textbook filter, then one mechanism off\n")
        print_table(
            ["", "RMSE / raw fixes", "Mean coverage", "Coverage ≥ 85%", "Radius ≤ 3 RMSE"],
            [[name, *summarise(figures[len(names) :])] for name, figures in found.items()],
        )


if __name__ == "__main__":
    main()
