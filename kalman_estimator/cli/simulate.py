"""`kalman-estimator simulate`: a bag of the simulated robot."""

from __future__ import annotations

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, metavar="BAG", help="the bag folder to make; never overwritten")
    add(
        "--model",
        choices=("planar", "track", "inertial"),
        help="default: the scenario's, else planar, or inertial for a drone",
    )
    add("--vehicle", choices=("ground", "drone"), help="default: the scenario's, else ground")
    add("--duration", type=float, default=120.0, metavar="S", help="seconds (default: 120)")
    add("--seed", type=int, metavar="N", help="default: the scenario's, else 0")
    add("--scenario", metavar="FILE", help="YAML with changes to the model's default scenario")
    add("--storage", choices=("mcap", "sqlite3"), default="mcap", help="default: mcap")


def run(arguments: argparse.Namespace) -> int:
    from kalman_estimator.offline.bags.writer import write_bag
    from kalman_estimator.sim import load_scenario, simulate

    scenario = load_scenario(arguments.scenario, arguments.model, arguments.seed, arguments.vehicle)
    records = simulate(scenario, arguments.duration)
    count = write_bag(arguments.out, records, arguments.storage)
    print(
        f"Wrote {arguments.out}: {count} messages, {arguments.duration:g} s of model "
        f"{scenario.model} with seed {scenario.seed}."
    )
    return 0
