"""What should not matter does not: the map's axes and origin, and the sensors' names and order."""

import cmath
import copy
import random

import numpy as np
import pytest
from support.drives import run

from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

SLOW = {"wheels": {"rate": 10}, "gyro": {"rate": 10}}
ROBOTS = {
    "fixes": {**SLOW, "uwb": None, "gnss": {"sigma": 2.0, "drift": 2.0, "xyz": [0.5, 0, 0]}},
    "beacons": {**SLOW, "gnss": None},
    "fixes and beacons": SLOW,
    "no wheels": {**SLOW, "uwb": None, "wheels": None, "gnss": {"sigma": 0.1, "drift": 0.1}},
    "beacons alone": {"gnss": None, "wheels": None, "gyro": None},
    "two receivers": {**SLOW, "uwb": None, "other": {"type": "gnss", "topic": "other/fix"}},
}
MOST = 0.02  # of the claimed radius


@pytest.fixture(scope="module", params=ROBOTS)
def drive(request):
    dice = random.Random(request.param)
    motion = {"start": [dice.uniform(-5, 5), dice.uniform(-5, 5), dice.uniform(-3, 3)]}
    scenario = load_scenario({"motion": motion, "sensors": ROBOTS[request.param]}, seed=1)
    parameters, records = estimator_parameters(scenario), list(simulate(scenario, 20))
    return parameters, records, run(parameters, records), dice


def assert_same_path(plain, other, back=lambda place: place):
    first, second = (each.rows[:, 0] + 1j * each.rows[:, 1] for each in (plain, other))
    radii = np.sqrt(plain.covariances[:, 0, 0] + plain.covariances[:, 1, 1])
    assert (np.abs(first - back(second)) / radii)[plain.during(1)].max() < MOST


def with_beacons(parameters, move):
    parameters = copy.deepcopy(parameters)
    for place in parameters["sensors"].get("uwb", {}).get("beacons", {}).values():
        moved = move(complex(*place[:2]))
        place[:2] = moved.real, moved.imag
    return parameters


def test_turning_the_map(drive):
    parameters, records, plain, dice = drive
    yaw = dice.uniform(-3, 3)
    turn = cmath.rect(1, -yaw)
    turned = with_beacons(parameters, lambda place: place * turn) | {"map_yaw": yaw}
    assert_same_path(plain, run(turned, records), lambda place: place / turn)


def test_shifting_the_map(drive):
    parameters, records, plain, dice = drive
    latitude, longitude, altitude = parameters["datum"]
    datum = [latitude + dice.uniform(-1e-3, 1e-3), longitude + dice.uniform(-1e-3, 1e-3), altitude]
    east, north, _ = plain.fusion.map_frame.to_map(*datum)
    shift = complex(east, north)
    shifted = with_beacons(parameters, lambda place: place - shift) | {"datum": datum}
    assert_same_path(plain, run(shifted, records), lambda place: place + shift)


def test_renaming_and_reordering_the_sensors(drive):
    parameters, records, plain, _ = drive
    backward = sorted(parameters["sensors"].items(), reverse=True)
    sensors = {f"s{index}": keys for index, (_, keys) in enumerate(backward)}
    assert_same_path(plain, run(parameters | {"sensors": sensors}, records))
