"""The inertial model starts by itself, works with each sensor, and knows how well it does."""

import numpy as np
import pytest
from support.drives import drive
from support.spatial import (
    BEACONS,
    HEIGHT,
    NO_GNSS,
    PLACE,
    RTK,
    TILT,
    VELOCITY,
    YAW,
    faults_of,
    in_flight,
    nees,
    on_hills,
    rms,
)

from kalman_estimator.estimator.findings import calibration
from kalman_estimator.estimator.output import HEADING_KNOWN, LOCAL_X, LOCAL_Y, LOCAL_YAW
from kalman_estimator.estimator.spatial_row import LOCAL_PITCH, LOCAL_ROLL, LOCAL_Z, POSE
from kalman_estimator.wire import messages as msg

FLAT_OUT = {"start_speed": 15, "top_speed": 20, "acceleration": 2.5}
SMOOTH_ROAD = {"vibration": 0.02, "gyro_vibration": 0.001}


@pytest.mark.parametrize("vehicle", [on_hills, in_flight])
def test_nees_over_seeded_runs(vehicle):
    """Errors that last, such as a bias, give a run only a few independent draws."""
    runs = [
        vehicle(motion={"start": [0, 0, 1.9 * seed]}, seed=seed, gnss=RTK, velocity=None)
        for seed in range(4)
    ]
    for axes in (PLACE + HEIGHT, TILT + YAW, VELOCITY):
        assert 0.1 < np.mean([nees(run, axes).mean() for run in runs]) < 1.5, axes
    for run in runs:
        assert rms(run, PLACE + HEIGHT) < 0.06 and rms(run, TILT) < 1 and rms(run, YAW) < 6
        assert not faults_of(run) and run.overall.summary == "Tracking"


def test_a_car_that_starts_at_speed_crosses_an_outage_without_wheels():
    run = on_hills(
        40,
        {**FLAT_OUT, "start": [0, 0, -2.5]},
        gnss={**RTK, "xyz": [1.2, 0.3, 1.5], "outages": [[30, 40]]},
        imu=SMOOTH_ROAD,
        wheels=None,
        velocity=None,
    )
    assert rms(run, PLACE, 10, 30) < 0.06
    assert rms(run, PLACE, 39, 40) < 2.0 and run.coverage() > 0.8


def test_the_misalignment_turns_the_constraint_and_not_the_base():
    askew = {**SMOOTH_ROAD, "misalignment": [0, 0.05, -0.06]}
    run = on_hills(30, FLAT_OUT, gnss={**RTK, "xyz": [0, 0, 0]}, imu=askew, wheels=None)
    engine = run.fusion.engine
    x, constraint = engine.state.bank.x[engine.state.bank.leader()], engine.setup.model.constraint
    assert x[[constraint.yaw, constraint.pitch]] == pytest.approx([0.06, 0.05], abs=0.012)
    assert run.whole_errors[-50:, 5].mean() == pytest.approx(-0.06, abs=0.015)


def test_a_hovering_drone_knows_no_heading_until_it_flies_off():
    legs = [{"duration": 3, "climb": 1}, {"duration": 15}, {"duration": 5, "speed": 3}]
    run = in_flight(28, {"legs": legs, "start": [0, 0, 2.2]}, gnss=RTK, velocity=None)
    assert not run.rows[run.during(0, 19), HEADING_KNOWN].any()
    assert run.rows[-1, HEADING_KNOWN] and rms(run, YAW, 25) < 6


def test_a_drone_that_starts_in_flight():
    run = in_flight(motion={"start_speed": 5, "start": [0, 0, -2]}, flight={"start_height": 10})
    assert rms(run, PLACE) < 0.8 and rms(run, TILT) < 1.5 and rms(run, YAW) < 6


@pytest.mark.parametrize(
    ("vehicle", "sensors", "most"),
    [
        (on_hills, {}, 0.6),
        (on_hills, {"wheels": None, "uwb": BEACONS}, 0.25),
        (in_flight, {"uwb": BEACONS}, 0.4),
        (in_flight, {"lidar": {"type": "pose", "sigma": 0.02, "xyz": [0.1, 0, -0.2]}}, 0.06),
        (in_flight, {"camera": {"type": "odometry", "xyz": [0.1, 0, 0], "rpy": [0, 0.5, 0]}}, 0.4),
        (in_flight, {"flow": {"type": "twist", "xyz": [0, 0.1, -0.1]}}, 0.8),
    ],
)
def test_an_imu_with_one_other_sensor(vehicle, sensors, most):
    run = vehicle(20, **NO_GNSS, **sensors)
    climbed = run.whole_errors[:, 2] - run.whole_errors[0, 2] * (
        not run.fusion.engine.setup.sources
    )
    assert rms(run, PLACE) < most and np.abs(climbed[run.during(12)]).mean() < most
    assert rms(run, TILT) < 1.5 and run.coverage() > 0.8 and not faults_of(run)


def test_missing_heights_cost_only_that_axis():
    run = on_hills(gnss={"altitude": False}, velocity={"vertical": False})
    assert rms(run, PLACE) < 1.2 * rms(on_hills(), PLACE)
    assert nees(run, HEIGHT).max() < 1 and run.whole_covariances[-1, 2, 2] > 10**2


def test_a_barometer_gives_the_height():
    sensors = {"gnss": {"altitude": False}, "velocity": None, "baro": {"type": "pose", "rate": 5}}
    scenario = {"vehicle": "drone", "sensors": sensors}
    run = drive(scenario, 20, {"sensors": {"baro": {"axes": ["z"]}}})
    assert rms(run, HEIGHT) < 0.15 and rms(run, PLACE) > 0.3


def test_delays_are_learned_either_way():
    run = on_hills(40, gnss=RTK, velocity=None, imu={"delay": 0.1}, wheels={"delay": 0.4})
    first = {source.name: source.channel for source in run.fusion.sources}
    delays = {name: calibration(run.fusion.engine, first[name])["delay"][0] for name in first}
    assert delays == pytest.approx({"gnss": 0.0, "imu": 0.1, "wheels": 0.4}, abs=0.06)
    assert rms(run, PLACE, 25) < 0.05


def test_the_imu_alone_finds_a_standstill():
    run = on_hills(
        40, {"parked": [[20, 40]]}, gnss={"outages": [[18, 40]]}, wheels=None, velocity=None
    )
    parked = run.rows[run.during(25)]
    assert run.overall.parked
    assert np.ptp(parked[:, [LOCAL_X, LOCAL_Y, LOCAL_Z, LOCAL_YAW]], axis=0).max() < 0.01


def test_odom_is_level_and_never_jumps():
    jump = {"phases": [{"start": 0, "end": 3, "offset": [20, 0, 30]}]}
    run = on_hills(20, gnss=jump)
    local = run.rows[:, [LOCAL_X, LOCAL_Y, LOCAL_Z, LOCAL_ROLL, LOCAL_PITCH, LOCAL_YAW]]
    steps, speeds = np.diff(np.unwrap(local, axis=0), axis=0), np.abs(run.whole_truth[1:, 6:])
    assert np.abs(np.diff(run.rows[:, POSE][:, 2])).max() > 20
    assert (
        np.linalg.norm(np.diff(local[:, :3], axis=0), axis=1) < 0.11 * speeds[:, 0] + 0.05
    ).all()
    assert (np.abs(steps[:, 3:]) < 0.11 * speeds[:, 3:].sum(axis=1, keepdims=True) + 0.025).all()
    assert np.median(np.abs(local[:, 3:5] - run.rows[:, POSE][:, 3:5])) < 1e-3


def test_a_gentle_start_ends_the_standstill():
    legs = [{"duration": 8, "speed": 0.9}, {"duration": 12}, {"duration": 12, "speed": 0.6}]
    scenario = {
        "model": "inertial",
        "terrain": {"slope": 0},
        "motion": {"legs": legs, "acceleration": 0.15},
        "sensors": {"gnss": {**RTK, "outages": [[17, 40]]}, "wheels": None, "velocity": None},
    }
    scenario["sensors"]["imu"] = {"vibration": 0, "gyro_vibration": 0}
    run = drive(scenario, 30)
    assert run.whole_truth[-1, 6] > 0.5 and rms(run, PLACE, 29) < 1.5


def test_the_angular_velocity_is_prompt_and_honest():
    run = in_flight(15)
    assert rms(run, [9, 10, 11], 5) < 0.06 and 0.2 < nees(run, [9, 10, 11], 5).mean() < 2


def test_a_car_on_a_straight_road_is_not_taken_to_reverse():
    for yaw in (0.5, 3.6):
        motion = {"start_speed": 20, "start": [0, 0, yaw], "legs": [{"duration": 9, "speed": 20}]}
        run = on_hills(6, motion, gnss=RTK, imu=SMOOTH_ROAD, wheels=None)
        assert run.rows[run.during(4), HEADING_KNOWN].all() and rms(run, YAW, 4) < 5


def test_a_large_gyro_bias_is_found_while_the_wheels_stand():
    cheap = {"gyro_bias": [0.04, -0.03, 0.05], "acceleration_bias": [0.3, -0.4, 0.6]}
    run = on_hills(25, {"parked": [[0, 5]]}, imu=cheap, **NO_GNSS)
    assert rms(run, YAW) < 6 and run.coverage() > 0.8


def test_a_pose_that_is_set_by_hand_may_have_a_height():
    fusion = on_hills(3, **NO_GNSS).fusion
    now = fusion.engine.history.newest
    pose = msg.Pose(msg.Vector3(50, 0, 7), msg.Quaternion(0, 0, 0, 1))
    message = msg.PoseWithCovarianceStamped(
        msg.header(0, "map"), msg.PoseWithCovariance(pose, np.zeros(36))
    )
    fusion.set_pose(message, now)
    assert fusion.tick(now + 1_000_000)[POSE][[0, 2]] == pytest.approx([50, 7], abs=0.05)


def test_a_height_alone_leaves_the_map_where_the_robot_starts():
    sensors = {"gnss": None, "velocity": None, "depth": {"type": "pose", "frame": "base_link"}}
    run = drive(
        {"model": "inertial", "sensors": sensors}, 15, {"sensors": {"depth": {"axes": ["z"]}}}
    )
    assert run.overall.summary == "Tracking"
    assert run.rmse() < run.claimed() * 2 < 4
