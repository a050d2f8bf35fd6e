"""For any stream of messages nothing raises, and the state stays sound."""

import copy
import dataclasses
import math
import random
import warnings

import numpy as np
import pytest

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.health import Watch
from kalman_estimator.estimator.history import CAPACITY
from kalman_estimator.estimator.output import LOCAL_X, SIZE
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

ODD = [math.nan, math.inf, -math.inf, 0.0, -1.0, 1e-300, 1e-9, 1e-5, 1e5, 1e6, 1e300, -1e300, 900.0]
SLOW = {"wheels": {"rate": 10}, "gyro": {"rate": 10, "orientation": True}}
SCENARIOS = [
    {"sensors": {**SLOW, "lidar": {"type": "pose"}}},
    {"sensors": {**SLOW, "uwb": None}, "control": {"type": "twist"}, "motion": {"omni": True}},
    {"sensors": {**SLOW, "gnss": None}, "control": {"type": "accel_with_covariance"}},
    {"sensors": {**SLOW, "wheels": None}},
    {"model": "track", "sensors": {"wheels": {"rate": 10}}},
    {"model": "track", "sensors": {"wheels": None}, "control": {"type": "twist_stamped"}},
]


def mangle(value, dice, share):
    """A copy of a message in which about this share of the fields are odd."""
    if dataclasses.is_dataclass(value):
        return type(value)(*(mangle(getattr(value, name), dice, share) for name in value.__slots__))
    if isinstance(value, list):
        return [mangle(item, dice, share) for item in value]
    if dice.random() > share:
        return value
    if isinstance(value, str):
        return dice.choice(["", "/", "map", "base_link", "beacon_1", "\x00é" * 200])
    if isinstance(value, int):
        return dice.choice([0, -1, value + 1, value - 5, 2**31 - 1, -(2**31)])
    if isinstance(value, np.ndarray):
        value = value.copy()
        value[dice.choice([0, -1, slice(None), dice.randrange(len(value))])] = dice.choice(ODD)
        return value
    return dice.choice([*ODD, value * dice.gauss(1, 1), value + dice.gauss(0, 0.01)])


def odd_stream(scenario, seed):
    dice, offset = random.Random(seed), 0
    share = dice.choice([0.003, 0.03, 0.3])
    for arrival, topic, _, message in simulate(scenario, 20):
        if dice.random() < 0.002:
            offset += round(dice.choice([-30, -0.5, 3, 100, 1e6]) * 1e9)
        message = copy.deepcopy(message)
        if hasattr(message, "header"):
            message.header.stamp.sec += offset // 10**9
        for _ in range(dice.choice([0, 1, 1, 1, 2])):
            yield arrival + offset, topic, mangle(message, dice, share)


def assert_sound(covariance):
    assert np.isfinite(covariance).all()
    sigma = np.sqrt(np.diag(covariance))
    sigma[sigma == 0] = 1
    correlation = covariance / np.outer(sigma, sigma)
    np.testing.assert_allclose(correlation, correlation.T, atol=1e-6)
    assert np.linalg.eigvalsh(correlation).min() > -1e-6


@pytest.mark.parametrize("seed", range(36))
def test_any_stream_leaves_a_sound_state(seed):
    scenario = load_scenario(SCENARIOS[seed % len(SCENARIOS)], seed=seed)
    parameters = {**estimator_parameters(scenario), "textbook": seed % 7 == 6}
    if "gyro" in parameters["sensors"]:
        parameters["sensors"]["gyro"]["use_yaw"] = seed % 4 == 0
    fusion = Fusion(load_config(parameters))
    feeds, watch, rows = {feed.topic: feed for feed in fusion.feeds}, Watch(fusion), 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for arrival, topic, message in odd_stream(scenario, seed):
            if topic in feeds:
                fusion.receive(feeds[topic], message, arrival)
            elif topic == "/tf_static":
                fusion.receive_static(message)
            elif (row := fusion.tick(arrival)) is not None:
                rows += 1
                assert_sound(fusion.engine.state.bank.P[fusion.engine.state.bank.leader()])
                assert_sound(row[SIZE:LOCAL_X].reshape(SIZE, SIZE))
                assert len(fusion.engine.history.steps) < CAPACITY
                if rows % 10 == 0:
                    watch.look(arrival)
    notices = fusion.notices.take()
    assert rows > 50
    assert len(notices) < 300
    assert not [notice for notice in notices if "overflowed" in notice.text]
