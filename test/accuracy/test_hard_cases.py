"""The defaults on sensors that are poor, odd or changing."""

import math

import numpy as np
import pytest
from support.drives import drive
from support.faults import clean, robot, spoiled

from kalman_estimator.estimator.output import YAW


def indoors(uwb, **changes):
    scenario = robot(gnss=None, **changes)
    scenario["motion"] = {"area": [-9, -9, 9, 9], **changes.get("motion", {})}
    scenario["sensors"]["uwb"] = uwb
    return scenario


def pooled(runs):
    return math.sqrt(np.mean([run.rmse() ** 2 for run in runs]))


@pytest.mark.parametrize(("sigma", "rate"), [(0.02, 10), (1.0, 5), (5.0, 1)])
def test_white_fixes_cost_little_more_than_a_matched_filter(sigma, rate):
    gnss = {"sigma": sigma, "rate": rate}
    matched = {
        "process_noise": {"adapt": False, "acceleration": 0.01, "angular_acceleration": 0.01},
        "sensors": {"gnss": {"adapt": False, "drift_scale": 0}},
    }
    ours = [clean(90, seed, gnss=gnss) for seed in range(3)]
    best = [spoiled(None, 90, matched, seed, gnss=gnss) for seed in range(3)]
    assert pooled(ours) < 1.5 * pooled(best)
    assert np.mean([run.coverage() for run in ours]) > 0.9


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_rtk_fixed_to_float_to_single_and_back(seed):
    phases = [
        {"start": 30, "end": 60, "sigma": 0.03, "drift": 0.4, "claimed_sigma": 0.25},
        {"start": 60, "end": 100, "sigma": 0.3, "drift": 2.5, "claimed_sigma": 1.2},
    ]
    run = spoiled(None, 115, seed=seed, gnss={"sigma": 0.012, "status": 2, "phases": phases})
    for start, end in [(10, 30), (30, 60), (60, 100), (100, 115)]:
        assert run.coverage(start, end) >= 0.85
    assert run.distances[run.during(102)].max() < 0.05


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("together", [True, False])
def test_a_warehouse_with_blocked_and_moved_beacons(seed, together):
    beacons = {str(i): [8.0 * (i % 10) - 36, 8.0 * (i // 10) - 20, 6.0] for i in range(60)}
    uwb = {
        "beacons": beacons,
        "nearest": 5,
        "together": together,
        "rate": 5 if together else 20,
        "blocked": [str(i) for i in range(2, 60, 7)],
        "moved": {"35": [5.5, 5.0, 6.0]},
    }
    scenario = indoors(uwb, motion={"area": [-30, -16, 30, 16], "start": [1, 1, 2.0]})
    run = drive(scenario, 90, {"sensors": {"uwb": {"beacons": {"24": None}}}}, seed)
    assert run.rmse() < 0.25
    assert run.coverage() > 0.85
    assert run.sensors["uwb"].refused["unknown_beacon"] > 0
    assert run.said("'24'")


@pytest.mark.parametrize("yaw", [0.5, 3.0])
@pytest.mark.parametrize("reverse", [False, True])
def test_heading_is_found_from_beacons(yaw, reverse):
    run = drive(indoors({}, motion={"start": [3, -2, yaw], "reverse": reverse}), 30)
    assert np.abs(run.errors[run.during(10), YAW]).max() < 0.05
    assert run.coverage(0) > 0.85


def test_range_scale_and_offset_are_learned():
    run = drive(indoors({"scale_error": 0.05, "offset": 0.3}), 120)
    found = run.sensors["uwb"].quantities["range"].calibration
    assert found["scale"][0] == pytest.approx(0.05, abs=0.01)
    assert found["offset"][0] == pytest.approx(0.3, abs=0.15)
    assert run.rmse(30) < 0.1
    assert run.coverage() > 0.85


@pytest.mark.parametrize("seed", range(3))
def test_offsets_that_pass_for_position_are_covered_as_others_show(seed):
    """In a small area the bearings hardly change, so the offsets shift the estimate by 0.35 m."""
    places = [[-10, -10, 2], [10, -10, 2], [10, 10, 2], [-10, 10, 2], [0, 12, 2]]
    uwb = {
        "beacons": dict(zip("abcde", places, strict=True)),
        "offsets": dict(zip("abcde", [0.3, -0.2, -0.35, 0.4, 0.3], strict=True)),
    }
    run = drive(indoors(uwb, motion={"area": [-3, -3, 3, 3], "top_speed": 0.5}), 40, seed=seed)
    assert run.coverage() > 0.7 and run.claimed() < 0.4


@pytest.mark.parametrize("side", [1, -1])
def test_beacons_on_one_line_leave_two_solutions_until_a_turn_tells(side):
    line = {"a": [-10, 0, 2], "b": [0, 0, 2], "c": [10, 0, 2]}
    area = [-8, min(3 * side, 9 * side), 8, max(3 * side, 9 * side)]
    scenario = indoors({}, motion={"start": [0, 5 * side, 0], "area": area})
    scenario["sensors"]["uwb"] = {"beacons": line}
    scenario["motion"]["parked"] = [[0, 10]]
    assert "either side" in drive(scenario, 9).overall.summary
    run = drive(scenario, 50)
    assert run.rmse(30) < 0.2
    assert run.coverage() > 0.95


def test_a_kidnapped_robot_finds_itself_among_the_beacons():
    wrong = {"initial_pose": [6.0, -5.0, 2.0], "initial_sigma": {"position": 0.05, "yaw": 0.02}}
    run = drive(indoors({}), 40, wrong)
    assert run.rmse(15) < 0.15
    assert run.said("the estimate now follows it")


@pytest.mark.parametrize("lag", [0.0, 0.5])
@pytest.mark.parametrize("wild_share", [0.1, 0.2])
def test_a_cheap_sonar_with_a_velocity_command_and_no_wheels(lag, wild_share):
    sonar = {"scale": 1000, "sigma": 3, "claimed_sigma": 0, "max_range": 4, "outlier_share": 0}
    scenario = {
        "model": "track",
        "motion": {"start": [1, 0, 0], "area": [0.5, -1, 3, 1], "top_speed": 0.3},
        "control": {"type": "twist", "topic": "cmd_vel"},
        "sensors": {
            "gnss": None,
            "wheels": None,
            "sonar": {**sonar, "wild_share": wild_share, "delay": lag},
        },
    }
    run = drive(scenario, 90)
    assert run.rmse() < (0.13 if lag else 0.01)  # the lag alone is 0.15 m at full speed
    assert run.coverage() > 0.85


def test_late_stamps_on_a_car_are_learned():
    car = {"top_speed": 15, "acceleration": 2, "area": None}
    run = spoiled(None, 90, gnss={"sigma": 0.05, "delay": 0.1}, motion=car)
    delay, _ = run.sensors["gnss"].quantities["position"].calibration["delay"]
    assert delay == pytest.approx(0.1, abs=0.015)
    assert run.rmse(30) < 0.2  # the delay alone is over a metre


def test_coarse_wheel_speeds_still_serve_a_slow_robot():
    slow = {"top_speed": 0.3, "area": [-5, -5, 5, 5]}
    ticks = {"quantum": 0.1, "quantum_yaw_rate": 0.2, "claimed_sigma": 0}
    run = spoiled(None, 90, motion=slow, wheels=ticks, gnss={"sigma": 0.1})
    assert run.rmse() < 0.06
    assert run.coverage() > 0.85
