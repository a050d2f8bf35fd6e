"""Messages with fields that are missing, placeholders, or not numbers."""

import math

import numpy as np
import pytest
from support.drives import drive
from support.faults import (
    COMMAND,
    FIX,
    IMU,
    RANGE,
    SENSOR_OF,
    WHEELS,
    assert_unharmed,
    both,
    clean,
    edit,
    put,
    spoiled,
)

FIELDS = [
    (FIX, "latitude"),
    (FIX, "longitude"),
    (IMU, "angular_velocity.z"),
    (COMMAND, "accel.linear.x"),
]
COVARIANCES = {
    FIX: "position_covariance",
    WHEELS: "twist.covariance",
    IMU: "angular_velocity_covariance",
}


@pytest.mark.parametrize(("topic", "field"), FIELDS)
def test_values_that_are_not_finite_are_dropped_and_counted(topic, field):
    values = [math.nan, math.inf, -math.inf]
    spoil = [
        edit(topic, put(field, value), 20 + 5 * i, every=10**9) for i, value in enumerate(values)
    ]
    run = spoiled(both(*spoil))
    assert_unharmed(run)
    assert run.sensors[SENSOR_OF[topic]].refused == {"not_finite": 3}
    assert len(run.said("NaN or infinite")) == 1


def at_null_island(message):
    message.latitude = message.longitude = 0.0


@pytest.mark.parametrize("change", [put("status.status", -1), at_null_island])
def test_fixes_without_a_position_are_dropped_and_counted(change):
    run = spoiled(edit(FIX, change, every=10))
    assert_unharmed(run)
    assert run.sensors["gnss"].refused == {"no_fix": 30}


@pytest.mark.parametrize("change", [put("status.status", -2), put("altitude", math.nan)])
def test_fixes_of_unknown_status_or_altitude_are_used(change):
    run = spoiled(edit(FIX, change))
    np.testing.assert_allclose(run.rows[:, :2], clean().rows[:, :2], atol=1e-3)


@pytest.mark.parametrize("model", ["track", "planar"])
@pytest.mark.parametrize(
    ("value", "reason"),
    [(500.0, "out_of_limits"), (-1.0, "out_of_limits"), (math.inf, "no_echo")],
)
def test_ranges_outside_their_limits_are_dropped_and_counted(model, value, reason):
    run = drive({"model": model}, 15, corrupt=edit(RANGE, put("range", value), every=10))
    assert run.sensors["sonar" if model == "track" else "uwb"].refused[reason] == 15
    assert run.rmse() < 0.2


def test_ranges_with_limits_left_at_zero_are_used():
    unlimited = both(edit(RANGE, put("min_range", 0.0)), edit(RANGE, put("max_range", 0.0)))
    run = drive({"model": "track"}, 15, corrupt=unlimited)
    np.testing.assert_array_equal(run.rows, drive({"model": "track"}, 15).rows)


def lopsided(covariance):
    covariance = covariance.copy()
    covariance[1] = 0.3
    return covariance


@pytest.mark.parametrize("topic", COVARIANCES)
@pytest.mark.parametrize(
    "spoil", [lambda c: c * 0, lambda c: -c * 0.5, lambda c: np.sign(c) * 1e-9, lopsided]
)
def test_an_unusable_covariance_gets_a_fallback_and_one_warning(topic, spoil):
    run = spoiled(edit(topic, put(COVARIANCES[topic], spoil)))
    assert_unharmed(run)
    assert len(run.said(f"{SENSOR_OF[topic]}: a message has")) == 1


def test_an_axis_marked_unused_is_ignored():
    nonsense = both(
        edit(WHEELS, put("twist.covariance.35", 1e6)),
        edit(WHEELS, put("twist.twist.angular.z", 0.3)),
    )
    run = spoiled(nonsense)
    assert_unharmed(run)
    assert run.sensors["wheels"].quantities["yaw_rate"].fused == 0
    assert run.sensors["wheels"].refused == {}


def empty_twist(message):
    twist = message.twist
    twist.twist.linear.x = twist.twist.linear.y = twist.twist.angular.z = 0.0
    twist.covariance = twist.covariance * 0


@pytest.mark.parametrize("gyro", [{}, None])
def test_odometry_with_only_a_pose_gives_motion_by_differences(gyro):
    run = spoiled(edit(WHEELS, empty_twist), gyro=gyro)
    assert_unharmed(run, clean(gyro=gyro))
    assert run.said("motion is taken from its poses")
