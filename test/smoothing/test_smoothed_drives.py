"""Hindsight is more accurate than the filter and as honest, through whatever the filter does."""

import copy
import math

import numpy as np
import pytest
from numpy.lib.recfunctions import structured_to_unstructured
from support.faults import FIX, WHEELS, both, drop, edit, north, once, put, robot
from support.replays import parameters, replayed

from kalman_estimator.filters.blocks import wrapped
from kalman_estimator.linear.filter import KalmanFilter
from kalman_estimator.offline.scoring.errors import Rules
from kalman_estimator.offline.scoring.evaluation import evaluate
from kalman_estimator.offline.scoring.trajectory import COLUMNS
from kalman_estimator.offline.smoothing import ancestry, smooth
from kalman_estimator.sensors.channels.channel import Kind
from kalman_estimator.sim import START_NS, load_scenario, simulate
from kalman_estimator.wire import messages as msg

SLOW = {"wheels": {"rate": 10}, "gyro": {"rate": 10}}


def replay(scenario, duration, corrupt=None, seed=0, model=None, **config):
    records = list(simulate(load_scenario(scenario, model=model, seed=seed), duration))
    values = parameters(scenario, model, **config)
    return replayed(corrupt(records) if corrupt else records, values, keeps_log=True)


def scores(result, skip=0.0):
    """The filter's, and the smoother's."""
    poses = smooth(result, pytest.fail)
    assert np.array_equal(poses[["time", "lap"]], result.estimate[["time", "lap"]])
    found = evaluate(result, "", result.references["/ground_truth"], Rules(skip), (), poses)
    return found.estimate, found.smoothed


def during(score, start, end):
    age = (score.poses["time"] - START_NS) / 1e9
    chosen = (age >= start) & (age <= end)
    return score.poses[chosen], score.truth[chosen]


def worst(score, start, end):
    poses, truth = during(score, start, end)
    return np.hypot(poses["x"] - truth["x"], poses["y"] - truth["y"]).max()


def numbers(poses):
    return structured_to_unstructured(poses[list(COLUMNS)])


@pytest.mark.parametrize("model", ["planar", "track"])
def test_the_default_simulation_loses_a_quarter_of_its_error(model):
    filtered, smoothed = scores(replay(None, 120, model=model), skip=10)
    assert smoothed.position.rmse < 0.75 * filtered.position.rmse
    assert smoothed.position.claimed < filtered.position.claimed
    assert smoothed.position.coverage >= 0.9


def test_textbook_track_equals_the_linear_smoother():
    """The rows are at 50 Hz, and the late fixes and the wheels fall between them."""
    sensors = {"sonar": None, "gnss": {"rate": 3, "latency": 0.2}, "wheels": {"rate": 7}}
    result = replay(
        {"sensors": sensors},
        15,
        model="track",
        control=None,
        frequency=50,
        textbook=True,
        process_noise={"acceleration": 0.3},
        initial_pose=[1, 0, 0],
        initial_sigma={"position": 2, "speed": 3},
    )
    readings, rows = result.log[0].readings, result.estimate["time"]
    events = [(time, math.nan, [1, 0], 1.0) for time in rows.tolist()]
    for each in readings:
        H = [1, 0] if result.quantities[each["channel"]].kind == Kind.POSITION else [0, 1]
        events.append((int(each["time"]), each["value"], H, each["variance"]))
    times, z, H, R = zip(*sorted(events, key=lambda event: event[0]), strict=True)
    steps = np.diff(times, prepend=times[0]) / 1e9
    series = KalmanFilter(x0=[1, 0], P0=np.diag([4, 9])).run(
        z,
        F=[[[1, dt], [0, 1]] for dt in steps],
        Q=[0.09 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]) for dt in steps],
        H=[[row] for row in H],
        R=R,
    )
    expected, poses = series.smooth(), smooth(result, pytest.fail)
    assert len(poses) > 700
    np.testing.assert_allclose(
        np.column_stack([poses["x"], poses["vx"], poses["var_x"]]),
        np.column_stack([expected.x, expected.P[:, 0, 0]])[np.isnan(z)],
        rtol=0,
        atol=1e-9,
    )


def test_the_heading_of_a_parked_start_comes_from_the_drive_after_it():
    scenario = robot(**SLOW, motion={"start": [0, 0, 2.5], "parked": [[0, 10]]})
    filtered, smoothed = scores(replay(scenario, 45))
    assert during(filtered, 0, 9)[0]["var_yaw"].min() > 1
    poses, truth = during(smoothed, 0, 15)
    assert np.abs(wrapped(poses["yaw"] - truth["yaw"])).max() < 0.06
    assert poses["var_yaw"].max() < 0.1**2
    assert smoothed.yaw.coverage >= 0.9


def test_a_robot_with_no_wheels_faces_forward_from_the_start():
    """The filter first takes it to be reversing."""
    motion = {"start": [0, 0, 2.5], "parked": [[0, 5]]}
    filtered, smoothed = scores(replay(robot(wheels=None, gyro={"rate": 10}, motion=motion), 25))
    assert smoothed.yaw.max < 0.3
    assert smoothed.position.rmse < filtered.position.rmse


def test_rows_between_rare_exact_fixes_follow_the_bend_and_admit_their_doubt():
    gnss = {"rate": 1, "sigma": 0.02}
    filtered, smoothed = scores(replay(robot(wheels=None, gyro=None, gnss=gnss), 60), skip=5)
    assert smoothed.position.rmse < 0.5 * filtered.position.rmse
    assert smoothed.position.coverage >= 0.9


def test_an_outage_is_bridged_from_both_ends_without_a_jump():
    filtered, smoothed = scores(replay(robot(**SLOW), 70, drop([FIX], 8, 50)))
    assert worst(smoothed, 8, 50) < 0.5 * worst(filtered, 8, 50)
    jumps = [
        np.abs(np.diff(score.poses["x"] - score.truth["x"])).max() for score in (filtered, smoothed)
    ]
    assert jumps[1] < 0.05 < jumps[0]
    assert smoothed.position.coverage >= 0.9


@pytest.mark.parametrize("rates", [{"rate": 10}, None])
def test_a_wild_first_fix_leaves_no_trace(rates):
    scenario = robot(wheels=rates, gyro=rates, motion={"start_speed": 1.5})
    filtered, smoothed = scores(replay(scenario, 25, once(FIX, north(500), at=0)))
    assert filtered.position.max > 400
    assert smoothed.position.max < 2
    assert smoothed.position.coverage >= 0.9


def test_a_wrong_initial_pose_leaves_no_trace():
    filtered, smoothed = scores(replay(robot(**SLOW), 25, initial_pose=[300, 0, 1]))
    assert filtered.position.max > 250
    assert smoothed.position.max < 1.5


def test_the_first_seconds_do_not_believe_a_sensor_that_proves_far_noisier():
    scenario = robot(**SLOW, gnss={"sigma": 10.0, "claimed_sigma": 0.5})
    filtered, smoothed = scores(replay(scenario, 50))
    assert worst(smoothed, 0, 10) < min(4.0, worst(filtered, 0, 10))  # a fix errs by 14 m
    assert smoothed.position.coverage >= 0.9


def test_a_later_relocation_does_not_drag_what_came_before():
    result = replay(robot(**SLOW), 50, edit(FIX, north(40), 30))
    _, smoothed = scores(result)
    assert worst(smoothed, 0, 29.95) < 1
    assert worst(smoothed, 45, 50) == pytest.approx(40, abs=2)


def test_a_good_start_is_kept_though_long_multipath_soon_fools_the_filter():
    filtered, smoothed = scores(replay(robot(**SLOW), 45, edit(FIX, north(30), 10, 25)))
    assert worst(filtered, 10, 20) > 25
    assert worst(smoothed, 0, 9.95) < 2


def test_a_claim_that_rises_and_falls_is_no_evidence():
    """With fixes alone, nothing can tell their drift from motion, with hindsight or without."""

    def swell(records):
        fixes = [record for record in records if record[1] == FIX]
        for index, record in enumerate(fixes):
            factor = 2 + math.sin(index / 8)
            record[3].position_covariance = record[3].position_covariance * factor
        return records

    gnss = {"sigma": 0.05, "claimed_sigma": 2.0, "drift": 2.0}
    filtered, smoothed = scores(replay(robot(wheels=None, gyro=None, gnss=gnss), 60, swell), 10)
    assert smoothed.position.claimed > 0.9 * filtered.position.claimed


def test_each_lap_of_a_looped_bag_is_smoothed_alone():
    alone = replay(robot(**SLOW), 15)
    looped = replay(robot(**SLOW), 15, lambda records: records + copy.deepcopy(records))
    poses, expected = (smooth(each, pytest.fail) for each in (looped, alone))
    for lap in (0, 1):
        np.testing.assert_allclose(numbers(poses[poses["lap"] == lap]), numbers(expected))


def test_a_reset_for_a_new_mounting_parts_the_smoothing_too():
    def remount(records):
        time = START_NS + 15 * 10**9
        moved = msg.Transform(msg.Vector3(0.0, 20.0, 0.0), msg.Quaternion(0.0, 0.0, 0.0, 1.0))
        transform = msg.TransformStamped(msg.header(time, "base_link"), "gnss_link", moved)
        late = (time, "/tf_static", "tf2_msgs/msg/TFMessage", msg.TFMessage([transform]))
        return sorted([*records, late], key=lambda record: record[0])

    sensors = parameters(robot(**SLOW))["sensors"]
    sensors["gnss"].pop("xyz", None)
    result = replay(robot(**SLOW), 25, remount, sensors=sensors)
    assert result.end.filter.resets == 1
    assert len(result.log) == 2
    assert worst(scores(result)[1], 0, 14.5) < 1


def test_rows_that_overflow_stay_the_filters_with_a_warning():
    result = replay(robot(**SLOW), 20)
    readings = result.log[0].readings
    late = (readings["time"] > START_NS + 15 * 10**9) & (readings["channel"] == 0)
    readings["variance"][late] = math.nan
    warnings = []
    poses = smooth(result, warnings.append)
    kept = (numbers(poses) == numbers(result.estimate)).all(axis=1)
    assert np.isfinite(numbers(poses)).all()
    assert not kept[:140].any()
    spoilt = poses["time"] >= readings["time"][late][0]
    assert spoilt[-40:].all() and kept[spoilt].all()
    assert [text.split()[0] for text in warnings] == [str(spoilt.sum())]


@pytest.fixture(scope="module")
def eventful():
    scenario = robot(gyro={"rate": 10}, uwb={}, wheels={"rate": 10, "slips": [[8, 10]]})
    spoil = both(once(FIX, north(500), at=0), once(WHEELS, put("twist.twist.linear.x", 50.0), at=5))
    result = replay(scenario, 15, spoil)
    return result, numbers(smooth(result, pytest.fail))


def test_the_size_of_the_pieces_changes_nothing(eventful, monkeypatch):
    result, whole = eventful
    monkeypatch.setattr(ancestry, "PIECE_BYTES", 1_000_000)
    in_pieces = numbers(smooth(result, pytest.fail))
    np.testing.assert_allclose(in_pieces, whole, rtol=1e-6, atol=1e-7)
