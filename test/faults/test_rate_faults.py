"""Speeds and yaw rates that are wrong, and sound robots that could be mistaken for that."""

import math

import numpy as np
import pytest
from support.faults import FIX, IMU, edit, north, put, spoiled

from kalman_estimator.estimator.output import VX, YAW

RTK = {"sigma": 0.02}
NO_COMMANDS = {"control": None}
SEEDS = range(3)
TWIST = {"type": "twist"}


def legs(*each):
    return [{"duration": time, "speed": speed, "yaw_rate": turn} for time, speed, turn in each]


SHUNTING = legs((12, 1.5, 0.2), (6, -1.5, 0.0), (6, 1.5, -0.3), (8, -1.5, 0.2), (8, 1.5, 0.0))
WEAVE = legs(*[(4, 1.5, 0.4), (4, 0.7, -0.4)] * 6)
BENDS = legs(*[(6, 2, 0.5), (5, 2, 0), (7, 1.5, -0.4), (5, 2, 0)] * 3)


def faults_of(run):
    return {(name, each.kind) for name, health in run.sensors.items() for each in health.faults}


def yaw_error(run, start):
    return math.degrees(np.abs(run.errors[run.during(start), YAW]).max())


@pytest.mark.parametrize("seed", SEEDS)
def test_wheels_that_are_unsigned_in_reverse_are_named_and_still_used(seed):
    changes = {"gnss": RTK, "wheels": {"unsigned": True}, "motion": {"legs": SHUNTING}}
    run = spoiled(None, 40, NO_COMMANDS, seed, **changes)
    assert faults_of(run) == {("wheels", "wrong sign")}
    assert run.rmse() < 0.06 and yaw_error(run, 10) < 5
    assert run.sensors["wheels"].quantities["speed"].slips == 0


def test_a_wrong_sign_is_a_fault_but_no_slip_and_tilts_nothing():
    """The centripetal force in a bend would pass for a roll, and move an antenna on a mast."""
    changes = {
        "gnss": {**RTK, "xyz": [0, 0, 1.5]},
        "wheels": {"unsigned": True},
        "motion": {"legs": legs((12, 1.5, 0.2), (20, -2, 0.5))},
    }
    run = spoiled(edit(IMU, put("orientation_covariance.0", -1.0)), 30, NO_COMMANDS, **changes)
    assert run.sensors["wheels"].quantities["speed"].fault_probability > 0.9
    assert run.overall.wheel_slip < 0.1
    assert run.rmse(20) < 0.05


def test_unsigned_wheels_come_right_at_a_stop_that_no_fix_sees():
    changes = {
        "gnss": {**RTK, "outages": [[22, 50]]},
        "wheels": {"unsigned": True},
        "motion": {"legs": legs((12, 1.5, 0.2), (12, -1.5, 0), (3, 0, 0), (30, 1.5, 0.05))},
    }
    run = spoiled(None, 50, NO_COMMANDS, **changes)
    assert run.coverage(30) > 0.8 and run.distances[-1] < 10  # the wrong way, it is 65 m


def test_silent_wheels_have_no_wrong_sign():
    changes = {
        "gnss": {"sigma": 0.3},
        "wheels": {"outages": [[9, 45]]},
        "motion": {"legs": legs((8, 1, 0.1), (50, -1.5, 0.1))},
    }
    assert ("wheels", "wrong sign") not in faults_of(spoiled(None, 44, NO_COMMANDS, **changes))


def test_a_wild_range_is_not_taken_for_a_wrong_sign():
    changes = {"uwb": {"outlier_share": 0.05}, "motion": {"area": [-8, -8, 8, 8]}}
    run = spoiled(None, 45, NO_COMMANDS, gnss=None, **changes)
    assert max(run.claimed(time, time) for time in run.t[run.during(22)]) < 0.25


@pytest.mark.parametrize("gnss", [None, RTK, {"sigma": 0.3, "drift": 3.0, "rate": 1}])
def test_a_robot_that_reverses_at_once_has_no_fault(gnss):
    motion = {"legs": SHUNTING, "acceleration": 100}
    assert not faults_of(spoiled(None, 40, NO_COMMANDS, gnss=gnss, motion=motion))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_twist_of_the_wrong_sign_does_not_turn_the_robot_round(seed):
    twist = {**TWIST, "rate": 5, "scale_error": -2}
    run = spoiled(None, 45, NO_COMMANDS, seed, twist=twist, motion={"legs": WEAVE})
    assert yaw_error(run, 30) < 10
    assert "wrong sign" in run.sensors["twist"].summary
    assert run.sensors["wheels"].summary == "in use"


@pytest.mark.parametrize("seed", SEEDS)
def test_a_car_whose_wheels_die_while_parked_is_found_again(seed):
    changes = {
        "gnss": {"sigma": 0.01, "claimed_sigma": 0},
        "wheels": {"decoupled": [{"start": 25, "end": 55}]},
        "motion": {"legs": legs((15, 6, 0.1), (12, 0, 0), (30, 15, 0.1)), "acceleration": 2.5},
    }
    run = spoiled(None, 55, NO_COMMANDS, seed, **changes)
    assert run.rmse(45) < 2 and "slip" in run.sensors["wheels"].summary


@pytest.mark.parametrize("seed", SEEDS)
def test_with_no_position_the_speed_that_never_reads_negative_is_the_unsigned_one(seed):
    changes = {"twist": TWIST, "wheels": {"unsigned": True}, "motion": {"legs": SHUNTING}}
    run = spoiled(None, 40, NO_COMMANDS, seed, gnss=None, **changes)
    assert faults_of(run) == {("wheels", "wrong sign")} and run.rmse() < 1


@pytest.mark.parametrize("seed", SEEDS)
def test_with_no_position_one_of_two_speeds_that_disagree_stays_in_use(seed):
    motion = {"legs": legs(*[(3, 0.5, 0.1), (3, -0.5, 0)] * 5)}
    twist = {**TWIST, "delay": 0.5}
    run = spoiled(None, 30, NO_COMMANDS, seed, gnss=None, twist=twist, motion=motion)
    assert len(faults_of(run)) < 2
    assert np.std(run.errors[run.during(10), VX]) < 0.35  # the lag alone makes 0.3 m/s


def test_two_speeds_that_nothing_can_decide_between_are_named():
    dead, sound = (
        spoiled(None, 20, NO_COMMANDS, gnss=None, twist={**TWIST, "scale_error": error})
        for error in (-1, 0)
    )
    assert len(dead.said("nothing tells which")) == 1 and not sound.said("nothing tells which")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("speed", [-1, 0, 0.3, 1])
def test_multipath_just_after_a_stop_is_no_fault_of_the_wheels(seed, speed):
    motion = {"start": [0, 0, math.pi / 2], "legs": legs((15, 1, 0), (4, 0, 0), (20, speed, 0))}
    jump = edit(FIX, north(math.copysign(6, -speed)), 21, 28)
    run = spoiled(jump, 32, NO_COMMANDS, seed, gnss={"sigma": 0.3}, motion=motion)
    assert faults_of(run) == {("gnss", "offset")} and run.distances[run.during(15)].max() < 1.5


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("scale", [-1, math.radians(1)])
def test_drifting_fixes_show_in_the_end_that_the_gyro_is_wrong_and_not_the_wheels(seed, scale):
    changes = {"gnss": {"sigma": 0.3, "drift": 2.0, "rate": 1}, "motion": {"legs": BENDS}}
    run = spoiled(None, 48, NO_COMMANDS, seed, gyro={"gyro_scale_error": scale - 1}, **changes)
    lasting = {name for name, it in run.sensors.items() if any(each.is_on for each in it.faults)}
    assert lasting == {"gyro"}
    assert yaw_error(run, 30) < 30
