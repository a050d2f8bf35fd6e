"""Headings, and an IMU's absolute, relative and north-east-down yaw."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from support.faults import IMU, both, edit, put, spoiled
from support.lone_sensors import feed_of, quaternion

from kalman_estimator.estimator.output import YAW
from kalman_estimator.wire import messages as msg

PARKED = {"start": [3, -2, 2.0], "parked": [[0, 99]]}
RTK = {"sigma": 0.02, "xyz": [0.5, 0.2, 0.5]}
UP = (0.0, 0.0, 9.8)


@pytest.mark.parametrize("gyro", [{}, None])
def test_a_heading_orients_a_parked_robot_with_no_wheels(gyro):
    heading = {"type": "heading", "rpy": [0, 0, 1.57], "invalid": [[0, 1], [6, 8]]}
    run = spoiled(None, 12, wheels=None, gyro=gyro, gnss=RTK, motion=PARKED, a=heading)
    errors = np.degrees(run.errors[run.during(9), YAW])
    assert np.sqrt(np.mean(errors**2)) < 0.5 and (gyro is None or np.abs(errors).max() < 0.5)
    assert run.rmse(3) < 0.03
    assert run.sensors["a"].refused["unmeasured"] == 15


def imu(rpy, rates=(0.0, 0.0, 0.1), force=UP, frame=""):
    fields = quaternion(*rpy), msg.Vector3(*rates), msg.Vector3(*force)
    parts = [part for field in fields for part in (field, msg.covariance(0.01, 0.01, 0.01))]
    return msg.Imu(msg.header(0, frame), *parts)


def same_angle(first, second):
    return abs(math.remainder(first - second, math.tau)) < 1e-6


@pytest.mark.parametrize(
    ("keys", "frame", "yaw"),
    [
        ({}, "", 0.3),
        ({"yaw_offset": 0.1, "rpy": [0, 0, 1.0]}, "", -0.6),
        ({"convention": "ned"}, "", math.pi / 2 - 0.3),
        ({}, "imu_ned", math.pi / 2 - 0.3),
        ({"convention": "enu"}, "imu_ned", 0.3),
        ({"convention": "ned", "rpy": [0, 0, 1.0]}, "", math.pi / 2 - 1.3),
        ({"convention": "ned", "rpy": [math.pi, 0, 1.0]}, "", math.pi / 2 - 1.3),
    ],
)
def test_each_convention_and_mounting_gives_the_base_s_yaw(keys, frame, yaw):
    message = imu((0, 0, 0.3), frame=frame)
    bare = SimpleNamespace(header=message.header, quaternion=message.orientation)
    for each in (message, bare):
        assert same_angle(feed_of("heading", **keys).read(each, 1)[0].value[0], yaw)
    assert same_angle(feed_of("imu", use_yaw=True, **keys).read(message, 1)[-1].value[0], yaw)


@pytest.mark.parametrize("rpy", [None, [0, 0, 0], [math.pi, 0, 0]])
def test_a_forward_right_down_imu_turns_the_right_way(rpy):
    feed = feed_of("imu", convention="ned", rpy=rpy)
    assert feed.read(imu((0, 0, 0), force=(0, 0, -9.8)), 1)[0].value == pytest.approx((-0.1,))


def test_a_ned_orientation_gives_the_same_tilt():
    enu = feed_of("imu").read(imu((0.1, 0.2, 0.3)), 1)[1]
    ned = feed_of("imu", convention="ned").read(imu((0.1, -0.2, math.pi / 2 - 0.3)), 1)[1]
    assert ned.value == pytest.approx(enu.value)


def test_a_ned_orientation_that_is_taken_for_enu_is_named():
    feed = feed_of("imu", use_yaw=True)
    feed.read(imu((0, 0, 0.3), force=(0, 0, -9.8)), 1)
    assert any("convention: ned" in each.text for each in feed.source.world.notices.take())


@pytest.mark.parametrize(
    ("field", "value", "left"),
    [
        ("angular_velocity.x", math.nan, ["yaw_rate", "yaw"]),
        ("angular_velocity.z", math.inf, ["yaw"]),
        ("linear_acceleration.z", math.nan, ["yaw_rate", "tilt", "yaw"]),
        ("orientation.w", math.nan, ["yaw_rate", "tilt"]),
        ("orientation", msg.Quaternion(0, 0, 0, 0), ["yaw_rate", "tilt"]),
        ("orientation_covariance.8", 1000.0, ["yaw_rate", "tilt"]),
        ("orientation_covariance.8", math.nan, ["yaw_rate", "tilt", "yaw"]),
    ],
)
def test_a_bad_field_of_an_imu_costs_only_its_own_quantity(field, value, left):
    feed, message = feed_of("imu", use_yaw=True), imu((0.1, 0, 0.3))
    put(field, value)(message)
    readings = feed.read(message, 1)
    assert [feed.source.channels[each.channel].quantity.name for each in readings] == left
    assert np.isfinite([value for each in readings for value in each.value]).all()


def zero_rates(message):
    message.angular_velocity = msg.Vector3(0.0, 0.0, 0.0)


def rezeroed(message):
    q = message.orientation
    half = (complex(q.w, q.z) * np.exp(0.05j), complex(q.x, q.y) * np.exp(0.05j))
    message.orientation = msg.Quaternion(half[1].real, half[1].imag, half[0].imag, half[0].real)


@pytest.mark.parametrize("rates", [lambda message: None, zero_rates], ids=["gyro", "no gyro"])
def test_a_relative_yaw_counts_only_by_its_changes(rates):
    gyro = {"orientation": True, "sigma_orientation": 0.002, "yaw_error": 1.0}
    gyro |= {"gyro_bias": [0, 0, 0.01], "rpy": [math.pi, 0, 0.5]}
    sensors = {"gyro": {"relative_yaw": True}, "wheels": {"use_yaw_rate": False}}
    corrupt = both(edit(IMU, rates), edit(IMU, rezeroed, 15))
    run = spoiled(corrupt, 30, {"sensors": sensors}, gnss=None, gyro=gyro)
    assert np.degrees(np.abs(run.errors[50:, YAW]).max()) < 2  # the gyro alone drifts by 17°
    assert run.said("orientation jumped by")


@pytest.mark.parametrize("since", [0, 8])
def test_an_orientation_that_stands_still_does_not_cancel_the_gyro(since):
    corrupt = edit(IMU, put("orientation", msg.Quaternion(0.0, 0.0, 0.0, 1.0)), since)
    config = {"sensors": {"gyro": {"relative_yaw": True}}}
    run = spoiled(corrupt, 25, config, gnss=None, gyro={"orientation": True, "gyro_bias": [0] * 3})
    assert np.degrees(np.abs(run.errors[50:, YAW]).max()) < 6
    assert run.said("stands still") and not run.sensors["wheels"].faults


def test_a_leaning_imu_with_only_one_gyro_keeps_its_stated_noise():
    message = imu((0, 0, 0), rates=(0.0, 0.0, 0.1 * math.cos(0.1)))
    message.angular_velocity_covariance = msg.covariance(1e3, 1e3, 0.01)
    reading = feed_of("imu", rpy=[0, 0.1, 0]).read(message, 1)[0]
    assert (*reading.value, *reading.covariance) == pytest.approx((0.1, 1e-4), rel=0.02)
