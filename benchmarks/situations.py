"""Runs the estimator in a simulated situation, and says whether the run is good."""

from __future__ import annotations

from random import Random
from typing import Any, NamedTuple

import numpy as np
from catalogue import SITUATIONS
from figures import TRUTH, figures_of, fixes_in, replay, rms, truth_from

from kalman_estimator.offline.results.tables import Table
from kalman_estimator.sim import (
    START_NS,
    Record,
    Scenario,
    estimator_parameters,
    load_scenario,
    simulate,
)

__all__ = ["SITUATIONS", "Info", "Outcome", "prepare", "run"]

FREQUENCY = 10  # Hz
LEAST_COVERAGE = 0.7
MOST_TIMES_RAW = 1.5
ENOUGH, ENOUGH_WITH_BEACONS = 0.1, 0.6  # m
MOST_TIMES_ALONE = 1.05  # "no worse than the sound sonar alone", with a margin for chance


class Info(NamedTuple):
    scenario: Scenario
    duration: float  # s
    scored_from: float  # s
    faulty: str | None  # the one sensor that a warning may name


class Outcome(NamedTuple):
    rmse: float  # m
    raw: float | None  # m; on `track`, the RMSE of a run without the faulty sonar
    coverage: float
    claimed: float  # m
    good: bool
    named: frozenset[str]  # the sensors that were found at fault
    faulty: str | None
    limit: float  # m, the largest RMSE that is good


def prepare(name: str, seed: int) -> tuple[dict[str, Any], list[Record], Info]:
    """The parameters give only topics, datum, beacons and mountings. There are no commands."""
    dice = Random(f"{name}/{seed}")
    drawn = SITUATIONS[name](dice)
    sensors = dict.fromkeys(load_scenario(model=drawn.model).sensors) | drawn.sensors
    changes = {"motion": drawn.motion, "sensors": sensors}
    scenario = load_scenario(changes, drawn.model, seed=dice.getrandbits(32))
    parameters = estimator_parameters(scenario)
    parameters["frequency"] = FREQUENCY
    commands = parameters.pop("control")["topic"]
    records = [record for record in simulate(scenario, drawn.duration) if record[1] != commands]
    return parameters, records, Info(scenario, drawn.duration, drawn.scored_from, drawn.faulty)


def run(name: str, seed: int, **options: Any) -> Outcome:
    """`options` go to `Replay`."""
    parameters, records, info = prepare(name, seed)
    result = replay(parameters, records, **options)
    start_ns = START_NS + round(info.scored_from * 1e9)
    truth, sensors = truth_from(result, start_ns), parameters["sensors"]
    if info.scenario.model == "track":
        sound = {key: keys for key, keys in sensors.items() if key != info.faulty}
        alone = replay(parameters | {"sensors": sound}, records, **options)
        raw = figures_of(alone, truth, None).rmse
        limit = MOST_TIMES_ALONE * raw
    elif "gnss" in sensors:
        raw = _raw_error(info.scenario, records, result.references[TRUTH], start_ns)
        limit = max(MOST_TIMES_RAW * raw, ENOUGH)
    else:
        raw, limit = None, ENOUGH_WITH_BEACONS
    figures = figures_of(result, truth, raw)
    good = figures.rmse <= limit and figures.coverage >= LEAST_COVERAGE
    named = frozenset(each.name for each in result.end.sensors if each.faults)
    return Outcome(*figures, good, named, info.faulty, limit)


def _raw_error(scenario: Scenario, records: list[Record], truth: Table, start_ns: int) -> float:
    """The best receiver's RMSE, at its own stamps: interpolating would average its noise."""
    true_times, errors = truth["time"] - START_NS, []
    for sensor in scenario.sensors.values():
        if sensor.type == "gnss":
            times, places = fixes_in(records, sensor.topic, scenario.datum)
            lever = complex(*sensor.xyz[:2]) * np.exp(1j * truth["yaw"])
            antenna = np.interp(times - START_NS, true_times, truth["x"] + 1j * truth["y"] + lever)
            scored = (times >= start_ns) & (times <= truth["time"][-1])
            errors.append(rms((places - antenna)[scored]))
    return min(errors)
