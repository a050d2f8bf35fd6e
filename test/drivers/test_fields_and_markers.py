"""A bad field costs only its own quantity, and a marker is no measurement."""

import math

import numpy as np
import pytest
from support.drives import drive
from support.faults import COMMAND, FIX, IMU, RANGE, WHEELS, both, edit, put, robot, spoiled
from support.feeds import fed

from kalman_estimator.estimator.output import YAW
from kalman_estimator.notices import OK

LIDAR = {"type": "pose", "sigma": 0.05}
BAD = [math.nan, math.inf, 1e30]


@pytest.mark.parametrize("value", BAD)
@pytest.mark.parametrize("rpy", [[0, 0, 0], [math.pi, 0, 0]])
@pytest.mark.parametrize(
    ("field", "lost"),
    [("angular.z", "yaw_rate"), ("linear.x", "speed"), ("linear.z", ""), ("angular.x", "")],
)
def test_a_bad_field_of_the_wheels_costs_its_own_quantity(field, lost, rpy, value):
    spoil = edit(WHEELS, put(f"twist.twist.{field}", value), 1)
    run = fed(robot(wheels={"rpy": rpy}), spoil, 2)
    for quantity in ("speed", "yaw_rate"):
        assert len(run.readings[f"wheels {quantity}"]) == (20 if quantity == lost else 40)
    assert len(run.said(f"wheels: used a message without its {lost}")) == bool(lost)


def test_a_message_with_nothing_left_is_refused():
    fields = ["twist.twist.linear.x", "twist.twist.angular.z", "pose.pose.position.x"]
    run = fed(robot(), both(*(edit(WHEELS, put(each, math.nan), 1) for each in fields)), 2)
    assert run.refused("wheels") == {"not_finite": 20}


@pytest.mark.parametrize(("field", "kept"), [("position.x", "yaw"), ("orientation.z", "position")])
def test_a_bad_field_of_a_pose_costs_its_own_quantity(field, kept):
    run = fed(robot(lidar=LIDAR), edit("pose", put(f"pose.pose.{field}", math.nan)), 2)
    assert [name for name in run.readings if "lidar" in name] == [f"lidar {kept}"]
    assert run.said("lidar: used a message without")


@pytest.mark.parametrize(
    ("topic", "field", "channel"),
    [
        (FIX, "altitude", "gnss position"),
        (FIX, "position_covariance.1", "gnss position"),
        (FIX, "position_covariance.8", "gnss position"),
        (IMU, "angular_velocity.x", "gyro yaw_rate"),
        (COMMAND, "accel.linear.y", "control command"),
    ],
)
@pytest.mark.parametrize("value", [math.nan, -math.inf])
def test_a_bad_field_that_is_not_needed_costs_nothing(topic, field, channel, value):
    run, good = fed(robot(), edit(topic, put(field, value)), 2), fed(robot(), None, 2)
    np.testing.assert_allclose(run.values(channel), good.values(channel), atol=1e-6)


def test_fixes_whose_covariance_is_nan_get_the_fallback():
    run = spoiled(edit(FIX, put("position_covariance", lambda c: c * math.nan)), 25)
    assert run.rmse() < 0.6
    assert len(run.said("gnss: a message has a variance of nan")) == 1


@pytest.mark.parametrize("value", [math.inf, -math.inf, 0.0, "max_range", "min_range"])
def test_no_echo_is_no_measurement_and_no_warning(value):
    def no_echo(message):
        message.range = getattr(message, value) if isinstance(value, str) else value

    run = drive({"model": "track"}, 7, corrupt=edit(RANGE, no_echo, 3))
    assert run.sensors["sonar"].refused == {"no_echo": 40}
    assert run.sensors["sonar"].level == OK
    assert not run.said("sonar: dropped") and not run.said("sonar: not being used")
    assert run.distances[run.during(3)].max() < 0.2


def test_a_tag_that_sends_only_zeros_is_named():
    tag = drive(None, 6, corrupt=edit(RANGE, put("range", 0.0), 2)).sensors["uwb"]
    assert tag.level != OK and "its ranges are zero" in tag.summary


@pytest.mark.parametrize("variance", [1e3, 99999.0, 1e9])
@pytest.mark.parametrize("gyro", [{}, None])
def test_a_constant_rate_with_a_huge_variance_is_no_measurement(variance, gyro):
    marked = [put("twist.covariance.35", variance), put("twist.twist.angular.z", 0.0)]
    run = fed(robot(gyro=gyro), both(*(edit(WHEELS, each, 1) for each in marked)), 3)
    assert len(run.readings["wheels yaw_rate"]) == 20
    assert len(run.readings["wheels speed"]) == 60


@pytest.mark.parametrize("variance", [1e3, 1e6])
def test_the_only_yaw_rate_is_used_whatever_its_variance(variance):
    huge = edit(WHEELS, put("twist.covariance.35", variance))
    run, good = (spoiled(each, 15, gnss=None, gyro=None) for each in (huge, None))
    assert np.ptp(good.rows[:, YAW]) > 0.5
    assert abs(run.rows[-1, YAW] - good.rows[-1, YAW]) < math.radians(3)


def test_a_rate_with_a_huge_variance_stands_in_while_the_gyro_is_silent():
    def spoil(records):
        records = edit(WHEELS, put("twist.covariance.35", 1e3))(records)
        return [r for r in records if r[1] != "imu" or r[0] < records[0][0] + 3e9]

    assert len(fed(robot(), spoil, 6).readings["wheels yaw_rate"]) == pytest.approx(40, abs=2)


def test_a_pose_that_says_it_is_lost_is_no_measurement():
    def lost(message):
        pose = message.pose.pose
        pose.position.x = pose.position.y = pose.orientation.z = pose.orientation.w = 0.0
        message.pose.covariance = np.diag([9999.0] * 6).ravel()

    run = fed(robot(lidar=LIDAR), edit("pose", lost, 1), 2)
    assert run.refused("lidar")["unmeasured"] == len(run.readings["lidar position"]) > 0
