"""What `replay --smooth` gains, as the table in docs/benchmarks.md.

    ./run exec python benchmarks/smoothing.py DATA_DIR [--seeds 10] [--recordings NAME ...]

DATA_DIR holds a folder for each recording, with its `bag` and a `facts.json`.
"""

from __future__ import annotations

import argparse
import json
import time
from pathlib import Path

import numpy as np
from figures import TRUTH, replay
from recordings import parameters_for

from kalman_estimator.offline.bags.reader import open_bag
from kalman_estimator.offline.scoring.errors import Rules
from kalman_estimator.offline.scoring.evaluation import evaluate
from kalman_estimator.offline.smoothing import smooth
from kalman_estimator.sim import Record, estimator_parameters, load_scenario, simulate

DURATION = 120.0  # s, of each simulation
RECORDINGS = (
    *("potsdamer_1", "potsdamer_spp_1", "gendarmenmarkt_1", "highway_280"),
    *("labyrinth_1", "uwb_los_a1", "uwb_nlos_b3"),
)

Run = tuple[dict[str, object], list[Record]]


def simulated(model: str, seed: int) -> Run:
    scenario = load_scenario(None, model=model, seed=seed)
    return estimator_parameters(scenario), list(simulate(scenario, DURATION))


def recorded(folder: Path) -> Run:
    parameters = parameters_for(json.loads((folder / "facts.json").read_text()))
    wanted = {TRUTH, *(sensor["topic"] for sensor in parameters["sensors"].values())}
    with open_bag(folder / "bag", print) as bag:
        return parameters, list(bag.records([each for each in bag.topics if each.name in wanted]))


def measure(run: Run) -> list[tuple[float, float, float]]:
    """The mean squared error, the coverage and the CPU time: the filter's, then the smoother's."""
    started = time.process_time()
    result = replay(*run, keeps_log=True)
    replayed = time.process_time()
    poses = smooth(result, print)
    times = replayed - started, time.process_time() - replayed
    found = evaluate(result, TRUTH, result.references[TRUTH], Rules(), (), poses)
    assert found.estimate and found.smoothed
    errors = found.estimate.position, found.smoothed.position
    return [(e.rmse**2, e.coverage or 0.0, cpu) for e, cpu in zip(errors, times, strict=True)]


def print_row(name: str, measured: list[list[tuple[float, float, float]]]) -> None:
    squares, coverage, cpu = np.mean(measured, axis=0).T
    filtered, smoothed = np.sqrt(squares)
    print(
        f"| {name} | {filtered:.3g} | {smoothed:.3g} | {smoothed / filtered:.2f} "
        f"| {coverage[0]:.0%} | {coverage[1]:.0%} | {cpu[1] / cpu[0]:.1f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--recordings", nargs="*", default=RECORDINGS)
    arguments = parser.parse_args()
    print("| Bag | Filter | Smoothed | Ratio | Filter in 95% | Smoothed in 95% | CPU ratio |")
    print("| --- |" + " ---: |" * 6)
    for model in ("planar", "track", "inertial") if arguments.seeds else ():
        seeds = range(arguments.seeds)
        print_row(f"Simulated `{model}`", [measure(simulated(model, seed)) for seed in seeds])
    for name in arguments.recordings:
        print_row(f"`{name}`", [measure(recorded(arguments.data / name))])


if __name__ == "__main__":
    main()
