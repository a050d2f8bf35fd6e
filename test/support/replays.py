"""Runs `replay` on the simulated robot, through the loop or as a command."""

import json

import numpy as np
import yaml

from kalman_estimator.cli.main import main
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.offline.replay.loop import Replay
from kalman_estimator.sim import estimator_parameters, load_scenario

# Slow sensors keep the tests quick.
ROBOT = {"sensors": {"uwb": None, "gyro": {"rate": 20}, "wheels": {"rate": 10}}}


def parameters(scenario=ROBOT, model=None, **changes):
    values = estimator_parameters(load_scenario(scenario, model=model))
    values = values | {"frequency": 10} | changes
    return {key: value for key, value in values.items() if value is not None}


def replayed(records, values=None, **choices):
    config = load_config(values or parameters())
    return Replay(config, references=["/ground_truth"], **choices).run(records)


def write_config(path, values=None):
    path.write_text(yaml.safe_dump(values or parameters()))
    return path


def replay_command(*words):
    return main(["replay", *map(str, words)])


def read_metrics(folder, name="metrics.json"):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads((folder / name).read_text(), parse_constant=refuse)


def read_estimate(folder):
    return np.genfromtxt(folder / "estimate.csv", delimiter=",", names=True)
