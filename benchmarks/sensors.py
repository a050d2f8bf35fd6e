"""Robots with no wheels, as the table in docs/benchmarks.md.

./run exec python benchmarks/sensors.py [--seeds 5]
"""

from __future__ import annotations

import argparse
import math
from typing import Any

from figures import SETTLING, replay, truth_from

from kalman_estimator.offline.scoring.errors import Rules, Score, score
from kalman_estimator.sim import START_NS, estimator_parameters, load_scenario, simulate

DURATION = 60.0  # s
ASKEW = {"xyz": [0.6, 0.3, 0.4], "rpy": [0.0, 0.0, 0.7]}
FIXES = {"sigma": 1.0, "drift": 0.0, "outlier_share": 0.0}
OUTAGE = FIXES | {"outages": [[30, 50]]}
CAMERA = {"type": "odometry", "scale_error": 0.01, **ASKEW}
FAULTS = {
    "lost": [[20, 22], [40, 41]],
    "restarts": [22, 35],
    "jumps": [{"at": 47, "xyz": [2, 0, 0]}],
}
ROBOTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "twist": (FIXES, {"type": "twist", **ASKEW}),
    "gnss_velocity": (FIXES, {"type": "gnss_velocity", **ASKEW}),
    "odometry": (OUTAGE, CAMERA),
    "odometry with faults": (OUTAGE, CAMERA | FAULTS),
    "heading": (FIXES | {"sigma": 0.02, "xyz": [0.5, 0.2, 0.5]}, {"type": "heading", **ASKEW}),
}


def measure(name: str, seed: int) -> Score:
    gnss, sensor = ROBOTS[name]
    sensors = {"uwb": None, "wheels": None, "gyro": {"rate": 25}, "gnss": gnss, "it": sensor}
    motion = {"start": [3, -2, 2.0], "parked": [[0, DURATION]] * (name == "heading")}
    scenario = load_scenario({"sensors": sensors, "motion": motion}, seed=seed)
    result = replay(
        estimator_parameters(scenario) | {"frequency": 10}, simulate(scenario, DURATION)
    )
    truth = truth_from(result, START_NS + round(SETTLING * 1e9))
    found = score(result.estimate, truth, result.lap_starts, 2, Rules(skip=0.0))
    assert found is not None
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(parser.parse_args().seeds)
    for name in ROBOTS:
        scores = [measure(name, seed) for seed in seeds]
        position = max(each.position.rmse for each in scores)
        yaw = max(each.yaw.rmse for each in scores if each.yaw)
        print(f"{name}: worst RMSE {position:.3f} m and {math.degrees(yaw):.1f}°")


if __name__ == "__main__":
    main()
