"""With `model: inertial`, hindsight improves the height and the attitude too."""

import math

import numpy as np
import pytest
from numpy.lib.recfunctions import structured_to_unstructured
from support.faults import FIX, drop, north, once
from support.replays import replayed

from kalman_estimator.offline.scoring.errors import Rules
from kalman_estimator.offline.scoring.evaluation import evaluate
from kalman_estimator.offline.smoothing import ancestry, smooth
from kalman_estimator.offline.smoothing.kinematics import Planar, Spatial
from kalman_estimator.offline.smoothing.nodes import interpolated, node_type
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

GNSS = {"gnss": {"rate": 2, "sigma": 0.05, "drift": 0.0, "outlier_share": 0.0}, "velocity": None}
DRONE = {"vehicle": "drone", "sensors": GNSS | {"imu": {"rate": 50}}}
ROVER = {"motion": {"start_speed": 1.5}, "sensors": GNSS | {"imu": {"rate": 30}, "wheels": None}}


def replay(scenario, duration, corrupt=list, seed=0):
    scenario = load_scenario(scenario, model="inertial", seed=seed)
    records = corrupt(list(simulate(scenario, duration)))
    return replayed(records, estimator_parameters(scenario) | {"frequency": 7}, keeps_log=True)


def scores(result, skip=0.0):
    poses = smooth(result, pytest.fail)
    found = evaluate(result, "", result.references["/ground_truth"], Rules(skip), (), poses)
    return found.estimate, found.smoothed


def test_an_outage_is_bridged_in_position_height_and_tilt():
    runs = [scores(replay(DRONE, 38, drop([FIX], 20, 32), seed), skip=20) for seed in (0, 1, 2)]
    for part, ratio in (("position", 0.25), ("height", 0.5), ("tilt", 0.7)):
        filtered, smoothed = (
            math.hypot(*(getattr(score, part).rmse for score in both))
            for both in zip(*runs, strict=True)
        )
        assert smoothed < ratio * filtered, part
        assert np.mean([getattr(score, part).coverage for _, score in runs]) >= 0.85, part


@pytest.fixture(scope="module")
def false_start():
    result = replay(ROVER, 15, once(FIX, north(500), at=0))
    return result, scores(result)


def test_a_wild_first_fix_leaves_no_trace(false_start):
    _, (filtered, smoothed) = false_start
    assert filtered.position.max > 400
    assert smoothed.position.max < 1
    assert smoothed.position.coverage >= 0.9


def test_each_piece_finds_the_imu_s_readings_again(false_start, monkeypatch):
    result, (_, whole) = false_start
    monkeypatch.setattr(ancestry, "PIECE_BYTES", 300_000)
    poses = [structured_to_unstructured(each.poses) for each in (scores(result)[1], whole)]
    np.testing.assert_allclose(*poses, rtol=1e-6, atol=1e-7)


def test_a_steady_roll_is_followed_through_half_a_turn():
    """Euler angles would go the long way round, from +π to −π."""
    kinematics = Spatial()
    nodes = np.zeros(2, node_type(kinematics))
    nodes["time"], nodes["mean"][:, 9] = [0, 10**9], 0.6
    nodes["mean"][:, 3:6] = [[2.9, 0.4, 3.0], [3.5 - math.tau, 0.4, 3.0]]
    means, _ = interpolated(
        kinematics, nodes[[0, 0]], nodes[[1, 1]], np.array([1, 3]) * 250 * 10**6
    )
    np.testing.assert_allclose(means[:, 3:6], [[3.05, 0.4, 3.0], [3.35 - math.tau, 0.4, 3.0]])


@pytest.mark.parametrize("kinematics", [Planar(True), Planar(False), Spatial()])
def test_the_transition_meets_finite_differences(kinematics):
    mean, dt, h = np.random.default_rng(0).uniform(-1, 1, kinematics.size), 1e-3, 1e-6

    def moved(start):
        step = np.zeros(kinematics.size)
        step[kinematics.pose] = kinematics.pose_rates(start) * dt
        return kinematics.plus(start, step)

    nudged = (moved(kinematics.plus(mean, h * axis)) for axis in np.eye(kinematics.size))
    F = np.transpose([kinematics.minus(each, moved(mean)) / h for each in nudged])
    np.testing.assert_allclose(kinematics.transition(mean, dt), F, atol=dt / 100)
