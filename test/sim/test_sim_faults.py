"""Each fault of the robot or a sensor, against the truth or the same run without it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from test_sim_physics import EXACT, EXACT_WHEELS, Run

from kalman_estimator.errors import InputError
from kalman_estimator.sim import load_scenario

WHEELS = "wheel/odometry"
CIRCLE = {"legs": [{"duration": 60, "speed": 1, "yaw_rate": 0.5}]}
STEADY = {"sigma": 0, "sigma_angular": 0}


def with_wheels(motion, **keys):
    run = Run(20, {"wheels": EXACT_WHEELS | {"rate": 10} | keys}, motion=motion)
    return run, run.field(WHEELS, "twist.twist.linear.x")


def with_gyro(**keys):
    run = Run(12, {"gyro": EXACT | {"rate": 10, "gyro_bias": [0, 0, 0]} | keys}, motion=CIRCLE)
    return run, run.field("imu", "angular_velocity.z")


def test_sideslip_carries_the_robot_out_of_the_bend():
    legs = [{"duration": 20, "speed": 10, "yaw_rate": 0.2}]
    run = Run(12, motion={"legs": legs, "start_speed": 10, "sideslip": 0.012}, control=STEADY)
    step = run.position[-1] - run.position[-3]
    forward, left, _ = run.attitude[-2].inv().apply(step)
    assert np.arctan2(left, forward) == pytest.approx(-0.012 * 10 * 0.2, rel=0.01)


def test_a_carried_robot_moves_while_its_wheels_read_zero():
    span = {"start": 8, "end": 14, "sideways": 1, "yaw_rate": 0.2}
    run, speed = with_wheels(CIRCLE | {"carried": [span]}, sigma=0.02)
    assert_allclose(run.velocity[90:130], [[0, 1, 0]] * 40, atol=1e-9)
    assert (run.attitude[80].inv() * run.attitude[140]).magnitude() == pytest.approx(1, rel=0.01)
    assert not speed[80:140].any()
    assert not run.field(WHEELS, "twist.twist.angular.z")[80:140].any()
    assert speed[-1] > 0.5


@pytest.mark.parametrize(("motion", "reads"), [(CIRCLE, 0), ({"parked": [[0, 20]]}, 1.5)])
def test_decoupled_wheels_read_their_own_speed(motion, reads):
    run, speed = with_wheels(motion, decoupled=[{"start": 4, "end": 8, "speed": reads}])
    assert_allclose(speed, np.where((run.t >= 4) & (run.t < 8), reads, run.velocity[:, 0]))


def test_unsigned_wheels_read_forward_in_reverse():
    run, speed = with_wheels({"reverse": True}, unsigned=True)
    assert run.velocity[:, 0].min() < -0.5
    assert_allclose(speed, np.abs(run.velocity[:, 0]))


def test_parked_speed_is_read_only_while_it_stands():
    run, speed = with_wheels(CIRCLE | {"parked": [[0, 5]]}, parked_speed=-0.02)
    assert_allclose(speed[:50], -0.02)
    assert_allclose(speed[60:], run.velocity[60:, 0])


@pytest.mark.parametrize(
    ("name", "topic", "field"),
    [("gnss", "gnss/fix", "latitude"), ("gyro", "imu", "angular_velocity.z")],
)
def test_a_frozen_sensor_repeats_its_last_reading_with_fresh_stamps(name, topic, field):
    sound, frozen = (Run(14, {name: {"rate": 10, "frozen": spans}}) for spans in ([], [[5, 12]]))
    expected = sound.field(topic, field)
    expected[50:120] = expected[49]
    assert_array_equal(frozen.field(topic, field), expected)
    assert_array_equal(frozen.stamps(topic), sound.stamps(topic))


def test_a_gyro_can_have_the_wrong_sign():
    run, rate = with_gyro(gyro_scale_error=-2)
    assert_allclose(rate, -run.rates[:, 2])


def test_a_gyro_clips():
    run, rate = with_gyro(gyro_limit=0.3)
    assert run.rates[:, 2].max() > 0.4
    assert_allclose(rate, np.minimum(run.rates[:, 2], 0.3))


def test_a_gyros_bias_builds_up_as_it_warms():
    run, rate = with_gyro(warmup_bias=[0, 0, 0.02], warmup_time=5)
    assert_allclose((rate - run.rates[:, 2])[[0, 50]], [0, 0.02 * (1 - 1 / np.e)], atol=1e-9)


def test_beacons_have_their_own_offsets_and_are_blocked_from_a_time():
    faults = {"offsets": {"beacon_1": -0.3}, "blocked": ["beacon_2"], "blocked_at": 6}
    sound, faulty = (Run(12, {"uwb": keys}) for keys in ({}, faults))
    excess = faulty.field("range", "range") - sound.field("range", "range")
    names = sound.field("range", "header.frame_id")
    blocked = (names == "beacon_2") & (sound.stamps("range") >= 6)
    assert excess[blocked].min() >= 0.5
    assert_allclose(excess[~blocked], -0.3 * (names == "beacon_1")[~blocked], atol=1e-9)


def test_a_sonar_reads_a_steady_value_near_the_wall():
    sonar = EXACT | {"dead_zone": 8, "dead_zone_reading": 5}
    run = Run(12, {"sonar": sonar}, model="track")
    x = run.position[:, 0]
    assert x.min() < 8 < x.max()
    assert_allclose(run.field("range", "range"), np.where(x < 8, 5, x))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"motion": {"carried": [{"start": 2, "end": 1}]}}, "end after the start"),
        ({"sensors": {"gnss": {"frozen": [[2, 1]]}}}, "end after the start"),
        ({"sensors": {"wheels": {"decoupled": [{"start": 2, "end": 1}]}}}, "end after the start"),
        ({"sensors": {"uwb": {"offsets": {"beacon_9": 1}}}}, "no beacon 'beacon_9'"),
        (
            {"model": "track", "motion": {"carried": [{"start": 1, "end": 2, "sideways": 1}]}},
            "Use model 'planar'",
        ),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        load_scenario(changes)
