"""A clock that is set forward, and one that runs at the wrong rate."""

import copy
import random

import numpy as np
import pytest
from support.bags import simulated, write_ros2
from support.faults import FIX, WHEELS, age, by_arrival, robot, shift_stamp
from support.feeds import fed
from support.replays import ROBOT, parameters, read_metrics, replay_command, replayed, write_config

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.health import Watch
from kalman_estimator.notices import OK
from kalman_estimator.offline.replay.clock_steps import cut_at_steps
from kalman_estimator.offline.replay.timeline import Timeline, stamp_of
from kalman_estimator.sim import START_NS

SECOND = 10**9
YEARS = 10**8
AT = START_NS + 5 * SECOND + 1
RECORDS = simulated(8, ROBOT)
ODOMETRY = f"/{WHEELS}"


def stepped(seconds, records=RECORDS, own_clock=()):
    """A message that is on its way keeps its stamp."""
    records = copy.deepcopy(records)
    for _, topic, _, message in records:
        if stamp_of(message) > AT and topic not in own_clock:
            shift_stamp(seconds)(message)
    return [(time + seconds * SECOND * (time > AT), *rest) for time, *rest in records]


def live(records, step=0):
    fusion, rows = Fusion(load_config(parameters())), []
    for time, topic, _, message in records:
        if step and time > AT:
            fusion.clock_stepped(step * SECOND)
            step = 0
        for feed in fusion.feeds:
            if f"/{feed.topic}" == topic:
                fusion.receive(feed, message, time)
        if topic == "/ground_truth":
            rows.append(fusion.tick(time))
    return np.array([row for row in rows if row is not None]), *Watch(fusion).look(time)


@pytest.mark.parametrize(("seconds", "own_clock"), [(2, ()), (YEARS, ()), (30, [f"/{FIX}"])])
def test_a_step_that_is_announced_changes_nothing(seconds, own_clock):
    rows, overall, sensors = live(stepped(seconds, own_clock=own_clock), seconds)
    np.testing.assert_array_equal(rows, live(RECORDS)[0])
    assert overall.resets == 0
    assert [(each.level, each.restamped) for each in sensors] == [(OK, 0)] * len(sensors)


@pytest.mark.parametrize(("seconds", "own_clock"), [(2, ()), (YEARS, ()), (30, [f"/{FIX}"])])
def test_a_step_in_a_bag_changes_only_the_times(seconds, own_clock):
    result, plain = replayed(stepped(seconds, own_clock=own_clock)), replayed(RECORDS)
    times = plain.estimate["time"]
    np.testing.assert_array_equal(result.estimate["time"], times + seconds * SECOND * (times > AT))
    for column in ("x", "y", "yaw"):
        np.testing.assert_allclose(result.estimate[column], plain.estimate[column], atol=1e-6)
    assert result.duration == pytest.approx(plain.duration)


def test_scores_and_smoothing_keep_the_bags_times(tmp_path):
    config, scores = write_config(tmp_path / "robot.yaml"), []
    for name, records in {"plain": RECORDS, "stepped": stepped(YEARS)}.items():
        bag, out = write_ros2(tmp_path / f"{name}_bag", records), tmp_path / name
        assert replay_command(bag, "--config", config, "--out", out, "--smooth", "--skip", 0) == 0
        scores.append(np.genfromtxt(out / "smoothed.csv", delimiter=",", skip_header=1))
    np.testing.assert_allclose(scores[1][:, 1:], scores[0][:, 1:], atol=1e-6)
    assert scores[1][-1, 0] == pytest.approx(scores[0][-1, 0] + YEARS)
    assert "set forward" in str(read_metrics(out))


def steps_in(records):
    blocks = [([record[0] for record in records], records)]
    return [step for step, *_ in cut_at_steps(blocks, [ODOMETRY]) if step]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("seconds", [1, 3])
def test_a_gap_is_told_from_a_step_by_the_pose(seconds, seed):
    records = simulated(10, ROBOT, seed=seed)
    gap = [record for record in records if not AT < record[0] < AT + seconds * SECOND]
    assert steps_in(stepped(seconds, records)) == [seconds * SECOND]
    assert steps_in(gap) == []
    for _, topic, _, message in gap:
        if topic == ODOMETRY:
            message.pose = records[[each[1] for each in records].index(ODOMETRY)][3].pose
    assert steps_in(gap) == []


def drifting(topic, rate):
    def corrupt(records):
        dice = random.Random(0)
        for record in records:
            if record[1] == topic:
                shift_stamp(-rate * (stamp_of(record[3]) - START_NS) / 1e9)(record[3])
        late = [(r[0] + round(dice.expovariate(200) * 1e9), *r[1:]) for r in records]
        return by_arrival([r for r in late if r[1] == topic and not 150 < age(r) < 200])

    return corrupt


SLOW = robot(gyro=None, wheels={"rate": 10}, truth={"rate": 1})


@pytest.mark.parametrize("rate", [0.01, -0.01, 0.002])
@pytest.mark.parametrize(("topic", "channel"), [(FIX, "gnss position"), (WHEELS, "wheels speed")])
def test_a_clock_that_runs_at_the_wrong_rate_is_followed(topic, channel, rate):
    run, good = (fed(SLOW, drifting(topic, each), 240) for each in (rate, 0.0))
    errors = np.abs(run.times(channel) - good.times(channel)) / 1e9
    assert errors.max() < 0.2
    assert errors[len(errors) // 2 :].mean() < 0.03
    assert run.said("slow" if rate > 0 else "fast") and not run.said("arrival times")
    assert not good.said("its clock")


def test_a_slow_clock_that_is_set_right_is_believed_again():
    def set_right(records):
        drifting(FIX, 0.01)([record for record in records if age(record) < 60])
        return records

    run, good = fed(SLOW, set_right, 70), fed(SLOW, None, 70)
    np.testing.assert_array_equal(
        run.times("gnss position")[300:], good.times("gnss position")[300:]
    )
    assert not run.said("arrival times")


@pytest.mark.parametrize("rate", [0.01, -0.01])
def test_a_bags_only_clock_may_drift_far_from_the_recorders(rate):
    records = [record for record in simulated(240, SLOW) if record[1] == ODOMETRY]
    for time, _, _, message in records:
        shift_stamp(-rate * (time - START_NS) / 1e9)(message)
    mapped = Timeline({ODOMETRY: 0}, 2 * SECOND).mapped(records)
    assert [time for times, _ in mapped for time in times] == [record[0] for record in records]


def test_a_queue_that_grows_and_drains_leaves_the_stamps_as_they_were():
    def queued(records):
        return by_arrival([(r[0] + round(2e7 * age(r) * (age(r) < 15)), *r[1:]) for r in records])

    run, good = fed(SLOW, queued, 30), fed(SLOW, None, 30)
    np.testing.assert_array_equal(run.times("wheels speed")[200:], good.times("wheels speed")[200:])
