"""A seeded family of simulated robots, from a slow indoor base to a car, and their scores."""

from __future__ import annotations

import math
import random
from typing import Any

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.parameter_file import merge
from kalman_estimator.offline.evaluation import Evaluation, evaluate
from kalman_estimator.offline.replay import Replay
from kalman_estimator.offline.scoring import Rules
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

DURATION = 120.0  # s
TRUTH = "/ground_truth"


def between(dice: random.Random, least: float, most: float) -> float:
    return math.exp(dice.uniform(math.log(least), math.log(most)))


def receiver(dice: random.Random) -> dict[str, Any]:
    """White, or white with drift, or smooth with drift; honest, boastful or silent about it."""
    sigma, drift = between(dice, 0.01, 15), 0.0
    kind = dice.choice(["white", "mixed", "smooth"])
    if kind == "mixed":
        drift = sigma * between(dice, 0.3, 2)
    elif kind == "smooth":
        sigma, drift = sigma / 10, sigma * between(dice, 1, 2)
    total = math.hypot(sigma, drift)
    return {
        "sigma": sigma,
        "drift": drift,
        "drift_time": between(dice, 10, 60),
        "claimed_sigma": total * dice.choice([1, 1, 1 / 2, 1 / 3, 0]),
        "rate": dice.choice([1, 2, 5, 10]),
        "delay": dice.choice([0, 0, 0.05]),
        "outlier_share": dice.choice([0, 0.01]),
        "outlier_size": 20 * total,
        "xyz": [dice.choice([0, 0.5]), 0, 0],
    }


def robot(seed: int) -> dict[str, Any]:
    dice = random.Random(seed)
    speed = between(dice, 0.3, 25)
    reach = 15 * speed + 3
    wheels = {
        "rate": dice.choice([10, 20]),
        "sigma": 0.01 + 0.005 * speed,
        "sigma_yaw_rate": between(dice, 0.01, 0.05),
        "claimed_sigma": dice.choice([None, 0]),
        "scale_error": dice.gauss(0, 0.02),
        "yaw_rate_scale_error": dice.gauss(0, 0.05),
        "quantum": dice.choice([0, 0.05 if speed < 3 else 0.28]),
    }
    gyro = {
        "rate": 20,
        "sigma": between(dice, 0.001, 0.01),
        "gyro_bias": [0, 0, dice.gauss(0, 0.005)],
    }
    return {
        "seed": seed,
        "motion": {
            "top_speed": speed,
            "acceleration": min(0.3 + 0.3 * speed, 2.5),
            "start": [0, 0, dice.uniform(-math.pi, math.pi)],
            "reverse": dice.random() < 0.15 and speed < 3,
            "area": [-reach, -reach, reach, reach],
            "parked": dice.choice([[], [[50, 70]]]),
        },
        "sensors": {
            "gnss": receiver(dice),
            "wheels": wheels if dice.random() < 0.85 else None,
            "gyro": gyro if dice.random() < 0.65 else None,
            "uwb": None,
        },
    }


def score_robot(seed: int, changes: dict[str, Any] | None = None) -> Evaluation:
    """Configured with only topics, datum and mountings, and no commands."""
    scenario = load_scenario(robot(seed))
    parameters = estimator_parameters(scenario)
    del parameters["control"]
    return score_records(parameters, changes or {}, simulate(scenario, DURATION), frequency=10)


def score_records(
    parameters: dict[str, Any], changes: dict[str, Any], records: Any, frequency: float = 50
) -> Evaluation:
    merge(parameters, {"frequency": frequency, **changes})
    result = Replay(load_config(parameters), references=[TRUTH]).run(records)
    return evaluate(result, TRUTH, result.references[TRUTH], Rules())
