"""A heading or a velocity that freezes is named and left out, rather than the sensors that move."""

import math

import numpy as np
import pytest
from support.faults import edit, spoiled
from support.spatial import faults_of, on_hills

from kalman_estimator.estimator.output import YAW

FROZEN = {"frozen": [[8, 99]]}
COMPASS, VELOCITY = {"type": "heading"}, {"type": "gnss_velocity"}
RUNS = {
    "planar heading": lambda: spoiled(None, 22, own=COMPASS | FROZEN),
    "planar velocity": lambda: spoiled(None, 22, own=VELOCITY | FROZEN),
    "inertial heading": lambda: on_hills(22, velocity=None, wheels=None, own=COMPASS | FROZEN),
    "inertial velocity": lambda: on_hills(22, velocity=None, wheels=None, own=VELOCITY | FROZEN),
}


@pytest.mark.parametrize("name", RUNS)
def test_it_is_named_and_does_no_harm(name):
    run = RUNS[name]()
    assert faults_of(run) == {("own", "freezing")}
    assert run.rmse(12) < 1.5
    assert np.degrees(abs(run.errors[-1, YAW])) < 10


@pytest.mark.parametrize("others", [{}, {"gyro": None}], ids=["gyro", "wheels"])
def test_a_compass_in_whole_degrees_is_not_frozen(others):
    def round_off(message):
        q = message.orientation
        yaw = math.radians(round(math.degrees(2 * math.atan2(q.z, q.w))))
        q.x, q.y, q.z, q.w = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)

    compass = COMPASS | {"topic": "heading", "sigma": 0.002, "claimed_sigma": 0.01}
    run = spoiled(edit("heading", round_off), 30, own=compass, **others)
    assert not faults_of(run)
    assert np.degrees(run.errors[run.during(3), YAW].std()) < 1


@pytest.mark.parametrize("others", [{}, {"wheels": None}], ids=["wheels", "gyro"])
def test_a_corrected_pose_that_a_parked_robot_repeats_is_not_frozen(others):
    def correct(message):
        pose = message.pose.pose
        pose.position.x, pose.position.y = 3.0, -2.0
        pose.orientation.z, pose.orientation.w = math.sin(1.0), math.cos(1.0)

    parked = {"start": [3, -2, 1.0], "parked": [[0, 99]]}
    amcl, config = {"type": "pose", "rate": 2}, {"sensors": {"amcl": {"intermittent": True}}}
    run = spoiled(
        edit("pose", correct, 4), 15, config, gnss=None, amcl=amcl, motion=parked, **others
    )
    assert ("amcl", "freezing") not in faults_of(run)
    assert run.rows[-1, YAW] == pytest.approx(2.0, abs=0.1)
