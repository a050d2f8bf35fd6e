"""Sensors that give only a part of the pose, or that come back after a long silence."""

import pytest

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.output import YAW, X
from kalman_estimator.sensors.channels.channel import Kind, Reading

WHEELS = {"type": "wheel_odometry", "topic": "odom"}


def feed(parameters, times, values):
    """`values(t)` gives a value and a covariance for each kind of channel. Returns the estimate."""
    engine = Fusion(load_config(parameters)).engine
    kinds = [each.kind for each in engine.quantities]
    for t in times:
        now = round((1000 + t) * 1e9)
        given = values(t).items()
        engine.add([Reading(now, kinds.index(kind), *rest) for kind, rest in given], now)
    return engine.estimate(now)


def tenths(start, end):
    return [each / 10 for each in range(10 * start, 10 * end + 1)]


def rolling(speed):
    return {Kind.SPEED: ((speed,), (1e-4,)), Kind.YAW_RATE: ((0.0,), (1e-4,))}


def test_an_axis_that_is_not_fused_is_left_to_the_wheels():
    sensors = {"wheels": WHEELS, "wall": {"type": "pose", "topic": "wall", "axes": ["y"]}}
    row = feed(
        {"initial_pose": [50.0, 0.0, 0.0], "sensors": sensors},
        tenths(0, 5),
        lambda t: rolling(1.0) | {Kind.POSITION: ((0.0, t / 1e4), (float("inf"), 0.0, 0.0, 0.01))},
    )
    assert row[X] == pytest.approx(55.0, abs=0.3)


def test_wheels_count_from_the_moment_they_come_back():
    row = feed(
        {"sensors": {"wheels": WHEELS}},
        tenths(0, 2) + tenths(100, 110),
        lambda t: rolling(min(max(t - 101, 0.0), 1.0)),
    )
    assert row[X] == pytest.approx(8.5, abs=0.3)  # the last step has no known direction


def test_a_compass_is_followed_long_after_the_position_is_lost():
    row = feed(
        {"sensors": {"compass": {"type": "pose", "topic": "compass", "axes": ["yaw"]}}},
        [*range(610), *tenths(610, 630)],
        lambda t: {Kind.HEADING: ((0.1 * max(t - 610, 0),), (1e-4,))},
    )
    assert row[YAW] == pytest.approx(2.0, abs=0.1)
