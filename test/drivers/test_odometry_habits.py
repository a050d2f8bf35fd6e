"""Odometry that contradicts its own poses, starts again or repeats itself."""

import cmath
import copy
import math

import numpy as np
import pytest
from support.faults import (
    FIX,
    WHEELS,
    age,
    both,
    by_arrival,
    edit,
    put,
    robot,
    shift_stamp,
    spoiled,
)
from support.feeds import fed

from kalman_estimator.estimator.output import VX, YAW_RATE

RTK = {"sigma": 0.02}


def in_odom(message):
    q, linear = message.pose.pose.orientation, message.twist.twist.linear
    velocity = cmath.rect(linear.x, 2 * math.atan2(q.z, q.w))
    linear.x, linear.y = velocity.real, velocity.imag


MISTAKES = {
    "frame of its poses": in_odom,
    "its speed has the opposite sign": put("twist.twist.linear.x", lambda v: -v),
    "its yaw rate has the opposite sign": put("twist.twist.angular.z", lambda w: -w),
    "degrees": put("twist.twist.angular.z", math.degrees),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("words", MISTAKES)
def test_a_twist_that_contradicts_its_poses_is_put_right_and_named(words, seed):
    run = fed(robot(), edit(WHEELS, MISTAKES[words]), 20, seed=seed)
    good = fed(robot(), None, 20, seed=seed)
    for channel in ("wheels speed", "wheels yaw_rate"):
        np.testing.assert_allclose(run.values(channel)[200:], good.values(channel)[200:], atol=1e-9)
    assert len(run.said(words)) == len(run.said("wheels:")) == 1
    assert not good.said("wheels:")


def test_an_unsigned_speed_takes_its_sign_from_the_poses():
    legs = [{"duration": 4, "speed": speed} for speed in (1.0, -1.0, 1.0, -1.0)]
    scenario = robot(motion={"legs": legs})
    run = fed(scenario, edit(WHEELS, put("twist.twist.linear.x", abs)), 16)
    errors = run.values("wheels speed") - fed(scenario, None, 16).values("wheels speed")
    assert np.abs(errors[140:]).mean() < 0.02
    assert run.said("stays positive")


def test_a_sign_that_the_owner_has_put_right_is_left_alone():
    reversed_turn = edit(WHEELS, MISTAKES["its yaw rate has the opposite sign"])
    run = fed(robot(), reversed_turn, config={"sensors": {"wheels": {"rpy": [math.pi, 0, 0]}}})
    np.testing.assert_allclose(
        run.values("wheels yaw_rate"), fed(robot()).values("wheels yaw_rate")
    )


def test_a_mirrored_yaw_in_the_poses_does_not_spoil_a_good_twist():
    def turning(records):  # once it has left the x axis, where the mirror cannot be seen
        return [r for r in records if r[1] != WHEELS or abs(r[3].pose.pose.orientation.z) > 0.2]

    mirrored = both(turning, edit(WHEELS, put("pose.pose.orientation.z", lambda z: -z)))
    run, good = fed(robot(), mirrored, 15), fed(robot(), turning, 15)
    np.testing.assert_array_equal(run.values("wheels yaw_rate"), good.values("wheels yaw_rate"))


@pytest.mark.parametrize("silence", [0.0, 3.0])
def test_poses_that_start_again_from_the_origin_are_no_motion(silence):
    def restarted(records):
        records = [r for r in records if r[1] != WHEELS or not 8 - silence <= age(r) < 8]
        later = [r[3].pose.pose for r in records if r[1] == WHEELS and age(r) >= 8]
        x, y = later[0].position.x, later[0].position.y
        for pose in later:
            pose.position.x, pose.position.y = pose.position.x - x, pose.position.y - y
        return records

    empty = [put(f"twist.twist.{field}", 0.0) for field in ("linear.x", "angular.z")]
    run = fed(robot(), both(restarted, *(edit(WHEELS, each) for each in empty)))
    speeds = run.values("wheels speed")
    assert speeds.min() > -0.1 and speeds.max() < 2.5
    assert len(speeds) >= 20 * (10 - silence) - 3


def test_a_fix_that_is_sent_again_adds_nothing_and_is_no_fault():
    def republished(records):
        again = []
        for arrival, topic, kind, message in records:
            for tenth in range(1, 10) if topic == FIX else ():
                again.append((arrival + tenth * 10**8, topic, kind, copy.deepcopy(message)))
                shift_stamp(tenth / 10)(again[-1][3])
        return by_arrival(records + [each for each in again if age(each) < 25])

    run = spoiled(republished, 25, gnss={**RTK, "rate": 1})
    assert run.rmse() < 0.1
    assert run.coverage() > 0.85
    assert not run.said("gnss:")


def test_a_parked_robots_repeated_fix_is_not_frozen():
    def held(records):
        fixes = [r[3] for r in records if r[1] == FIX and age(r) > 3]
        for fix in fixes:
            fix.latitude, fix.longitude = fixes[0].latitude, fixes[0].longitude
        return records

    run = spoiled(held, 15, gnss=RTK, motion={"parked": [[0, 15]]})
    assert run.sensors["gnss"].summary == "in use"
    assert not run.said("gnss:") and not run.said("Dead reckoning")


def test_equal_rates_with_fresh_stamps_are_new_readings():
    steady = [put("twist.twist.linear.x", 0.5), put("twist.twist.angular.z", 0.25)]
    run = spoiled(both(*(edit(WHEELS, each) for each in steady)), 10, gnss=None, gyro=None)
    assert run.sensors["wheels"].fused == run.sensors["wheels"].received == 200
    assert run.rows[-1, [VX, YAW_RATE]] == pytest.approx([0.5, 0.25], abs=0.01)
    assert not run.said("wheels:")
