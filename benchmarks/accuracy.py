"""Accuracy of the defaults: on real recordings, in simulation, and as each prior is changed.

    ./run exec python benchmarks/accuracy.py DATA_DIR [--only PART] [--recordings NAME] [--jobs 2]

DATA_DIR holds a folder for each recording, with its `bag` and a `facts.json`.
"""

from __future__ import annotations

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import dataclasses
import statistics
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import inertial
import situations
from recordings import MOST_MEAN_RATIO, REACHES, cold_start, cold_starts

from kalman_estimator.priors import Priors

# The fixed, quick subset on which priors are changed: a cold start, or a situation and its seed.
QUICK_STARTS = [("potsdamer_1", 1), ("pathfinder", 1), ("uwb_nlos_b3", 3)]
QUICK_SITUATIONS = [("wheels_read_zero", 1), ("beacon_offsets", 1)]
# Each mechanism, and the priors that turn it off when they are zero.
MECHANISMS = {
    "wheel faults": ["wheel_fault", "sliding"],
    "gyro faults": ["gyro_fault"],
    "wrong signs": ["wrong_sign"],
    "source offsets": ["source_fault"],
    "relocation": ["relocation"],
    "recalibration": ["recalibration"],
    "learned delays": ["wheel_delay", "gyro_delay", "delay"],
    "sideslip and pivot": ["sideslip", "pivot"],
    "hidden acceleration": ["acceleration"],
    "noise levels": ["noise_change"],
    "process noise levels": ["manoeuvre"],
    "smooth drift": ["smoothing_time"],
    "restart at a new kind of fix": ["new_solution"],
    "learned manoeuvre size": ["burst"],
    "ZUPT": ["standstill"],
    "rest with no wheels": ["stopping"],
}
# Where those that the quick subset does not exercise are needed.
ALSO = {
    "gyro faults": [("gyro_stuck", 0)],
    "wrong signs": [("wheels_unsigned", 0), ("wheels_unsigned", 1)],
    "source offsets": [("multipath_step", 0), ("false_rtk_fix", 0)],
    "relocation": [("wheels_unsigned", 0), ("potsdamer_spp_2", 0), ("tunnel", 1)],
    "learned delays": [("wheels_lag", 2), ("late_stamps", 1), ("tsukishima_rtk", 2)],
    "hidden acceleration": [("wheels_lag", 1), ("tsukishima_rtk", 2)],
    "noise levels": [("potsdamer_spp_1", 2), ("tsukishima_1", 2)],
    "recalibration": [("gyro_warming_up", 0), ("parked_wheels_offset", 0)],
    "sideslip and pivot": [("sideslip", 0)],
    "process noise levels": [("boulder_drive", 0), ("gendarmenmarkt_1", 0)],
    "restart at a new kind of fix": [("rtk_to_float", 0), ("rtk_to_float", 1), ("rtk_to_float", 2)],
    "rest with no wheels": [("boulder_drive", 0), ("one_of_two_sonars", 1)],
    "learned manoeuvre size": [("labyrinth_1", 0)],
    "ZUPT": [("long_wait", 0)],
}

Run = tuple[str, int]


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def on_recordings(pool: Executor, data: Path, chosen: Sequence[str]) -> None:
    names = [name for name in REACHES if name in chosen]
    found = dict(zip(names, pool.map(cold_starts, [data / name for name in names]), strict=True))
    print_table(
        ["Recording", "Raw fixes", "RMSE", "Target", "Coverage", "Claimed radius", ""],
        (
            [
                f"`{name}`",
                "" if each.raw is None else f"{each.raw:.3g}" if each.raw > 0.05 else "the truth",
                f"{each.rmse:.3g}",
                f"{REACHES[name].limit(each):.3g}",
                f"{each.coverage:.0%}",
                f"{each.claimed:.3g}",
                "" if REACHES[name].met_by(each) else "missed",
            ]
            for name, each in found.items()
        ),
    )
    if ratios := [each.rmse / each.raw for name, each in found.items() if REACHES[name].times_raw]:
        mean = statistics.geometric_mean(ratios)
        print(f"Geometric mean against the raw fixes: {mean:.2f} (target {MOST_MEAN_RATIO})\n")


def in_situations(pool: Executor, seeds: range) -> None:
    rows, good = [], 0
    runs = [(name, seed) for name in situations.SITUATIONS for seed in seeds]
    outcomes = pool.map(situations.run, *zip(*runs, strict=True))
    for name in situations.SITUATIONS:
        own = [next(outcomes) for _ in seeds]
        good += (count := sum(each.good for each in own))
        worst = max(each.rmse / each.limit for each in own)
        coverage = min(each.coverage for each in own)
        blamed = sum(bool(each.named - {each.faulty}) for each in own)
        rows.append([f"`{name}`", str(count), f"{worst:.2f}", f"{coverage:.0%}", str(blamed or "")])
    header = (
        f"Good of {len(seeds)}",
        "Worst RMSE / limit",
        "Least coverage",
        "Blames a sound sensor",
    )
    print_table(["Situation", *header], rows)
    print(f"Good: {good} of {len(runs)}\n")


def measure(data: Path, run: Run, priors: Priors) -> tuple[float, float]:
    name, number = run
    if name in REACHES:
        figures = cold_start(data / name, number, priors=priors)
    else:
        figures = situations.run(name, number, priors=priors)
    return figures.rmse, figures.coverage


class WatchedPriors(Priors):
    """Notes which are read: one that a run never reads cannot change it."""

    read: ClassVar[set[str]] = set()

    def __getattribute__(self, name: str) -> Any:
        WatchedPriors.read.add(name)
        return super().__getattribute__(name)


def measure_defaults(data: Path, run: Run) -> tuple[tuple[float, float], set[str]]:
    WatchedPriors.read = set()
    return measure(data, run, WatchedPriors()), WatchedPriors.read


def compare(pool: Executor, data: Path, variants: dict[str, tuple[Priors, list[Run]]]) -> None:
    """Each variant's worst change against the defaults, the most harmful first."""
    runs = sorted({run for _, own in variants.values() for run in own})
    usual, read = {}, {}
    for run, found in zip(runs, pool.map(partial(measure_defaults, data), runs), strict=True):
        usual[run], read[run] = found
    jobs = {
        (name, run): pool.submit(measure, data, run, priors)
        for name, (priors, own) in variants.items()
        for run in own
        if any(vars(priors)[key] != vars(Priors())[key] for key in read[run] & vars(priors).keys())
    }
    rows = []
    for name, (_, own) in variants.items():
        figures = {run: jobs[name, run].result() for run in own if (name, run) in jobs}
        if not figures:
            print(f"{name}: not used in these runs.")
            continue
        ratio, where = max((each[0] / usual[run][0], run[0]) for run, each in figures.items())
        mean = statistics.geometric_mean(each[0] / usual[run][0] for run, each in figures.items())
        lost = max(usual[run][1] - each[1] for run, each in figures.items())
        rows.append((ratio, [name, f"{mean:.2f}", f"{ratio:.2f}", f"`{where}`", f"{lost:.0%}"]))
    header = "RMSE ratio, mean", "Worst", "On", "Most coverage lost"
    print_table(["Change", *header], (row for _, row in sorted(rows, reverse=True)))


def changed_priors(names: Sequence[str]) -> dict[str, tuple[Priors, list[Run]]]:
    return {
        f"`{name}` × {factor:g}": (
            Priors(**{name: getattr(Priors(), name) * factor}),
            QUICK_STARTS + QUICK_SITUATIONS,
        )
        for name in names
        for factor in (0.5, 2)
    }


def without_mechanisms() -> dict[str, tuple[Priors, list[Run]]]:
    return {
        f"No {name}": (
            Priors(**dict.fromkeys(keys, 0.0)),
            QUICK_STARTS + QUICK_SITUATIONS + ALSO.get(name, []),
        )
        for name, keys in MECHANISMS.items()
    }


def main() -> None:
    names = [field.name for field in dataclasses.fields(Priors)]
    parts = ["recordings", "inertial", "situations", "priors", "mechanisms"]
    recordings = [*REACHES | inertial.TARGETS]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA_DIR")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--priors", nargs="+", choices=names, default=names, metavar="NAME")
    parser.add_argument("--recordings", nargs="+", choices=recordings, metavar="NAME")
    parser.add_argument("--seeds", type=int, default=3, help="runs of each situation")
    parser.add_argument("--first-seed", type=int, default=80, help="lower ones chose defaults")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    data, first = arguments.data, arguments.first_seed
    if arguments.only != ["situations"] and not (data / QUICK_STARTS[0][0]).is_dir():
        parser.error(f"{data} does not hold the recordings, such as {QUICK_STARTS[0][0]}.")
    chosen = arguments.recordings or [name for name in recordings if (data / name).is_dir()]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        if "recordings" in arguments.only:
            on_recordings(pool, data, chosen)
        if "inertial" in arguments.only:
            print_table(inertial.TITLES, inertial.rows(pool, data, chosen))
        if "situations" in arguments.only:
            in_situations(pool, range(first, first + arguments.seeds))
        if "priors" in arguments.only:
            compare(pool, data, changed_priors(arguments.priors))
        if "mechanisms" in arguments.only:
            compare(pool, data, without_mechanisms())


if __name__ == "__main__":
    main()
