"""With only wheels and a gyro, how the two yaw rates differ must tell which is wrong."""

import numpy as np
import pytest
from support.faults import IMU, drop, edit, put, spoiled

from kalman_estimator.estimator.output import LOCAL_X, LOCATED, YAW

INDOORS = {"gnss": None, "motion": {"start": [0, 0, 0], "area": [-5, -5, 5, 5]}}


@pytest.mark.parametrize(
    "change",
    [0.0, 0.3, lambda rate: -rate, lambda rate: 57.3 * rate],
    ids=["dead", "stuck", "sign", "degrees"],
)
def test_a_broken_gyro_is_named_and_the_wheels_lead(change):
    run = spoiled(edit(IMU, put("angular_velocity.z", change), 8), 25, **INDOORS)
    assert run.sensors["gyro"].faults
    assert not any(each.is_on for each in run.sensors["wheels"].faults)
    assert np.degrees(abs(run.errors[-1, YAW])) < 20


def test_with_no_map_the_estimate_is_the_pose_in_odom_and_never_jumps():
    stuck = edit(IMU, put("angular_velocity.z", 0.3), 8)
    rows = spoiled(stuck, 20, {"publish_tf": "odom"}, **INDOORS).rows
    assert (rows[:, : YAW + 1] == rows[:, LOCAL_X:LOCATED]).all()
    assert np.hypot(*np.diff(rows[:, :2], axis=0).T).max() < 0.2


@pytest.mark.parametrize(
    "corrupt",
    [drop({IMU}, 0), drop({IMU}, 0, 12), edit(IMU, put("angular_velocity.z", 1e-4))],
    ids=["silent", "late", "dead"],
)
def test_a_gyro_that_is_out_from_the_start_leaves_dead_reckoning_to_the_wheels(corrupt):
    run = spoiled(corrupt, 20, {"control": None}, **INDOORS)
    assert run.rmse(10) < min(0.5, run.claimed())
    assert np.degrees(abs(run.errors[-1, YAW])) < 5


def test_a_frozen_gyro_is_named_beside_an_odometry_too():
    sensors = {"wheels": None, "vo": {"type": "odometry"}, "gyro": {"frozen": [[8, 99]]}}
    run = spoiled(None, 22, {"control": None}, **INDOORS, **sensors)
    assert run.sensors["gyro"].faults and not run.sensors["vo"].faults
    assert np.degrees(abs(run.errors[-1, YAW])) < 20
