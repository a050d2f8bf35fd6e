"""Readings that are well-formed, but wrong."""

import math

import numpy as np
import pytest
from support.faults import (
    COMMAND,
    FIX,
    IMU,
    SENSOR_OF,
    WHEELS,
    age,
    assert_unharmed,
    both,
    drop,
    edit,
    north,
    once,
    put,
    spoiled,
)

from kalman_estimator.estimator.output import LOCAL_X, LOCAL_Y, VX, YAW
from kalman_estimator.notices import ERROR, WARN

WILD = [
    (FIX, north(50)),
    (FIX, north(-500_000)),
    (WHEELS, put("twist.twist.linear.x", 80.0)),
    (WHEELS, put("twist.twist.linear.x", -6.0)),
    (WHEELS, put("twist.twist.angular.z", 25.0)),
    (IMU, put("angular_velocity.z", -30.0)),
    (IMU, put("angular_velocity.z", 4.0)),
    (IMU, put("linear_acceleration.x", 300.0)),
    (COMMAND, put("accel.linear.x", 200.0)),
    (COMMAND, put("accel.linear.x", -30.0)),
    (COMMAND, put("accel.angular.z", 50.0)),
]


@pytest.mark.parametrize(("topic", "change"), WILD)
def test_a_wild_value_does_no_harm(topic, change):
    assert_unharmed(spoiled(once(topic, change, at=25)))


@pytest.mark.parametrize(("topic", "change"), WILD)
def test_wild_values_at_the_very_start_do_no_lasting_harm(topic, change):
    wild = both(once(topic, change, at=0), once(topic, change, at=1.0), once(topic, change, at=2.5))
    assert_unharmed(spoiled(wild), start=20)


def test_a_wild_fix_is_counted():
    assert spoiled(once(FIX, north(50), at=25)).sensors["gnss"].refused == {"outlier": 1}


def test_five_seconds_of_fixes_far_off_do_no_harm():
    run = spoiled(edit(FIX, north(800), 25, 30))
    assert_unharmed(run)
    assert run.said("gnss: its position has jumped")


def test_a_first_fix_on_another_continent_does_not_become_the_datum():
    run = spoiled(once(FIX, north(-5e6), at=0), config={"datum": None})
    assert math.dist(run.fusion.map_frame.datum[:2], (52.505, 13.374)) < 1e-4
    errors = run.errors[run.during(20), :2]
    assert errors.std(axis=0).max() < 0.3


@pytest.mark.parametrize("yaw", [math.pi, 1.6, -2.3])
@pytest.mark.parametrize("reverse", [False, True])
def test_heading_is_found_from_any_start(yaw, reverse):
    legs = [
        {"duration": 15, "speed": -1.5 if reverse else 1.5, "yaw_rate": turn}
        for turn in (0.0, 0.1, -0.15, 0.0)
    ]
    motion = {"legs": legs, "start": [0, 0, yaw]}
    roughly = {"initial_pose": [0, 0, yaw], "initial_sigma": {"position": 100}}
    run = spoiled(None, motion=motion)
    assert_unharmed(run, spoiled(None, config=roughly, motion=motion), start=20)
    assert np.abs(run.errors[run.during(20), YAW]).max() < 0.06
    assert np.mean(run.nees([YAW])[run.during(0, 10)] < 9) > 0.95  # honest while it searches


def test_a_lasting_shift_is_followed_and_reported_and_the_local_pose_does_not_jump():
    run = spoiled(edit(FIX, north(30), 30), duration=90)
    late = run.during(60)
    assert np.abs(run.errors[late, :2] - [0, 30]).max() < 1.5
    assert run.said("the estimate now follows it")
    steps = np.diff(run.rows[:, [LOCAL_X, LOCAL_Y]], axis=0)
    assert np.hypot(*steps.T).max() < 1.7 * 0.1


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_minute_without_fixes_is_bridged(seed):
    run = spoiled(drop({FIX}, 40, 100), duration=105, seed=seed)
    assert run.distances[run.during(40)].max() < 5
    assert run.coverage(40) > 0.95
    assert run.sensors["gnss"].refused == {}
    assert run.said("Dead reckoning")


@pytest.mark.parametrize("excess", [1.0, 3.0, -1.0])
def test_the_fixes_win_over_slipping_wheels(excess):
    run = spoiled(None, wheels={"slips": [[30, 33]], "slip_speed": excess})
    assert run.distances[run.during(30)].max() < 0.35 * abs(excess) * 3
    assert run.coverage() > 0.9
    assert run.said("the wheels seem to slip")


def spin_up(records):
    for record in records:
        if record[1] == WHEELS and 30 <= age(record) < 33:
            record[3].twist.twist.linear.x += 2 * math.sin((age(record) - 30) / 3 * math.pi)
    return records


@pytest.mark.parametrize("sigma", [1.0, 0.02])
@pytest.mark.parametrize("slip", [spin_up, edit(WHEELS, put("twist.twist.linear.x", 0.0), 30, 33)])
def test_the_fixes_win_over_slip_that_looks_like_driving(slip, sigma):
    legs = [{"duration": 30, "speed": 1.5, "yaw_rate": turn} for turn in (0.05, -0.05)]
    run = spoiled(slip, gnss={"sigma": sigma}, motion={"legs": legs})
    assert run.rmse(38) < 0.6 * sigma + 0.03  # the slip itself is worth 4 m
    assert run.coverage(38) > 0.85


@pytest.mark.parametrize("sigma", [1.0, 0.02])
def test_a_turn_that_never_happened_is_undone(sigma):
    phantom = both(
        edit(IMU, put("angular_velocity.z", lambda rate: rate + 1.5), 30, 31),
        edit(WHEELS, put("twist.twist.angular.z", lambda rate: rate + 1.5), 30, 31),
    )
    run = spoiled(phantom, duration=70, gnss={"sigma": sigma})
    assert np.abs(run.errors[run.during(55), YAW]).max() < 0.1
    assert run.rmse(55) < 0.6 * sigma + 0.03
    assert run.said("the estimate now follows it" if sigma == 1 else "the wheels seem to slip")


def test_a_robot_that_really_starts_to_turn_at_once_has_no_fault():
    legs = [{"duration": 4, "speed": 1.5, "yaw_rate": rate} for rate in [0.0, 0.6, -0.4] * 2]
    motion = {"legs": legs, "angular_acceleration": 1000}
    run = spoiled(None, 24, motion=motion, gnss={"sigma": 0.02})
    assert not any(each.faults for each in run.sensors.values())
    assert run.rmse() < 0.05


@pytest.mark.parametrize("pose", [[0, 0, 1.2], [0, 0, 3.1], [20, 0, 0]])
def test_a_wrong_initial_pose_is_given_up(pose):
    run = spoiled(None, config={"initial_pose": pose})
    assert run.rmse(30) < 0.6  # the fixes alone err by 1.4 m
    assert abs(run.errors[-1, YAW]) < 0.05


@pytest.mark.parametrize("sigma", [1.0, 0.02])
def test_a_robot_that_really_changes_speed_at_once_is_not_slipping(sigma):
    legs = [{"duration": 5, "speed": speed, "yaw_rate": 0.1} for speed in [1.5, 0.5] * 6]
    motion = {"legs": legs, "acceleration": 100}
    run = spoiled(None, config={"control": None}, gnss={"sigma": sigma}, motion=motion)
    assert run.rmse() < 0.6 * sigma + 0.03
    assert run.coverage() > 0.85


@pytest.mark.parametrize("metres", [7, 10])
def test_a_burst_of_multipath_is_refused_whole(metres):
    assert_unharmed(spoiled(edit(FIX, north(metres), 30, 35)))


def reverse_turn_without_pose(message):
    """With its pose, the sign would be put right before the filter."""
    message.twist.twist.angular.z *= -1
    message.pose.pose.position.x = math.nan


@pytest.mark.parametrize(
    ("topic", "change", "blamed"),
    [
        (IMU, put("angular_velocity.z", 0.0), "gyro"),
        (IMU, put("angular_velocity.z", lambda rate: -rate), "gyro"),
        (WHEELS, put("twist.twist.angular.z", 0.0), "wheels"),
        (WHEELS, reverse_turn_without_pose, "wheels"),
    ],
)
def test_of_two_yaw_rates_that_contradict_each_other_the_wrong_one_is_benched(
    topic, change, blamed
):
    legs = [{"duration": 8, "speed": 1.5, "yaw_rate": turn} for turn in [0.3, -0.3] * 6]
    run = spoiled(edit(topic, change, 20), 90, {"control": None}, motion={"legs": legs})
    assert "contradicts" in run.sensors[blamed].summary
    assert run.said(f"{blamed}: its yaw_rate is not used")
    assert run.rmse(70) < 0.7


def test_blocked_wheels_win_over_the_command():
    push = edit(COMMAND, put("accel.linear.x", 1.0), 30, 45)
    run = spoiled(push, motion={"parked": [[25, 50]]})
    blocked = run.during(30, 48)
    assert np.abs(run.rows[blocked, VX]).max() < 0.02
    assert run.distances[blocked].max() < 0.5


@pytest.mark.parametrize("topic", [WHEELS, IMU, COMMAND])
def test_it_carries_on_when_one_sensor_dies(topic):
    run = spoiled(drop({topic}, 25))
    assert run.rmse() < (0.8 if topic == WHEELS else 0.4)
    assert run.coverage() > 0.9
    assert "silent" in run.sensors[SENSOR_OF[topic]].summary
    assert run.overall.level < WARN


def test_coasting_is_bounded_when_all_die_in_a_turn():
    legs = [{"duration": 20, "speed": 1.5}, {"duration": 100, "speed": 1.5, "yaw_rate": 0.4}]
    run = spoiled(drop({FIX, WHEELS, IMU, COMMAND}, 25), duration=90, motion={"legs": legs})
    after = run.rows[run.during(25)]
    assert math.dist(after[0, :2], after[-1, :2]) < 10
    assert np.ptp(run.rows[run.during(31), :3], axis=0).max() == 0
    assert run.coverage(25) == 1
    assert run.overall.level == ERROR
