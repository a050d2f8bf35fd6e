"""Wheels and an IMU, alone or beside an AMCL that is latched and mostly silent."""

import math
import re

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from support.bags import simulated, write_ros1, write_ros2
from support.faults import (
    WHEELS,
    age,
    both,
    by_arrival,
    drop,
    edit,
    put,
    robot,
    shift_stamp,
    spoiled,
    zero_stamp,
)
from support.replays import parameters, read_estimate, replay_command, write_config

from kalman_estimator.notices import ERROR, OK, WARN

PARKED = {"start": [3, -2, 1.0], "parked": [[0, 10]]}
AMCL = {"type": "pose", "sigma": 0.05, "rate": 2}
INTERMITTENT = {"sensors": {"amcl": {"intermittent": True}}}
OLD_AND_ONLY = both(drop({"pose"}, 0.4), edit("pose", shift_stamp(-300)))
NO_TIME = QosTime(0, 0)
LATCHED = Qos(
    QosHistory.KEEP_LAST,
    1,
    QosReliability.RELIABLE,
    QosDurability.TRANSIENT_LOCAL,
    NO_TIME,
    NO_TIME,
    QosLiveliness.AUTOMATIC,
    NO_TIME,
    False,
)


def warnings(run):
    return [notice.text for notice in run.notices if notice.level != OK]


@pytest.mark.parametrize("initial_pose", [None, [1, 2, 3]])
def test_wheels_and_an_imu_are_a_whole_configuration(initial_pose):
    config = {"datum": None, "initial_pose": initial_pose, "initial_sigma": {"yaw": 1.0}}
    run = spoiled(None, 8, config, gnss=None)
    assert (run.overall.level, warnings(run)) == (OK, [])


@pytest.mark.parametrize("others", [{}, {"wheels": None, "gyro": None}])
def test_a_parked_robot_is_where_its_silent_amcl_said_long_ago(others):
    config = INTERMITTENT | ({"control": None} if others else {})
    run = spoiled(OLD_AND_ONLY, 10, config, gnss=None, amcl=AMCL, motion=PARKED, **others)
    assert np.abs(run.errors[-1, : 2 if others else 3]).max() < 0.2
    assert (run.overall.level, warnings(run)) == (OK, [])


def test_silence_is_an_error_for_a_pose_that_is_not_intermittent():
    run = spoiled(drop({"pose"}, 2), 8, gnss=None, amcl=AMCL, motion=PARKED)
    assert run.sensors["amcl"].level == ERROR


def test_an_amcl_that_stays_silent_on_the_move_means_dead_reckoning():
    run = spoiled(drop({"pose"}, 2), 9, INTERMITTENT, gnss=None, amcl=AMCL)
    assert (run.sensors["amcl"].level, run.overall.level) == (OK, WARN)
    assert run.overall.summary.startswith("Dead reckoning")


def test_a_silent_amcl_does_not_hide_dead_wheels():
    dead = both(OLD_AND_ONLY, drop({WHEELS}, 2))
    assert (
        spoiled(dead, 8, INTERMITTENT, gnss=None, amcl=AMCL, motion=PARKED).overall.level == ERROR
    )


def test_the_latched_pose_outlives_a_mounting_that_comes_late():
    def late(records):
        return by_arrival([(r[0] + 10**9 * (r[1] == "/tf_static"), *r[1:]) for r in records])

    config = {"sensors": {**INTERMITTENT["sensors"], "gyro": {"rpy": None, "xyz": None}}}
    changes = {"gnss": None, "amcl": AMCL, "motion": PARKED, "gyro": {"rpy": [3.14, 0, 0]}}
    run = spoiled(both(OLD_AND_ONLY, late), 4, config, **changes)
    assert run.overall.resets == 1
    assert run.t[-1] > 3.5 and np.abs(run.errors[-1, :3]).max() < 0.2


@pytest.mark.parametrize("motion", [PARKED, {}], ids=["parked", "gone"])
def test_a_reset_takes_the_latched_pose_again_only_if_the_robot_is_still_there(motion):
    fusion = spoiled(OLD_AND_ONLY, 8, INTERMITTENT, gnss=None, amcl=AMCL, motion=motion).fusion
    fusion.reset()
    fusion.repeat_latched()
    assert fusion.engine.state.located == (motion == PARKED)


def test_a_reset_takes_a_latched_pose_again_that_had_no_stamp():
    only = both(drop({"pose"}, 0.4), edit("pose", zero_stamp))
    fusion = spoiled(only, 3, INTERMITTENT, gnss=None, amcl=AMCL, motion=PARKED).fusion
    fusion.reset()
    fusion.repeat_latched()
    assert fusion.engine.state.located


def test_the_log_says_how_far_a_reset_turned_the_pose():
    def turn(message):
        q = message.pose.pose.orientation
        q.z, q.w = math.sin(1.0), math.cos(1.0)  # 57° from its yaw of 1 rad

    run = spoiled(edit("pose", turn, 4), 8, INTERMITTENT, gnss=None, amcl=AMCL, motion=PARKED)
    (text,) = (each for each in warnings(run) if "was reset" in each)
    assert int(re.search(r"(\d+)°", text)[1]) == pytest.approx(57, abs=8)


def test_one_corrected_pose_of_a_parked_robot_is_believed():
    moved = edit("pose", put("pose.pose.position.x", lambda x: x + 4), 4)
    corrupt = both(moved, drop({"pose"}, 4.4))
    run = spoiled(corrupt, 7, INTERMITTENT, gnss=None, amcl=AMCL | {"rate": 2}, motion=PARKED)
    assert run.errors[-1, 0] == pytest.approx(4, abs=0.3)


def test_the_latched_pose_keeps_its_worth_until_the_wheels_start():
    corrupt = both(OLD_AND_ONLY, drop({"wheel/odometry"}, 0, 3))
    run = spoiled(corrupt, 6, INTERMITTENT, gnss=None, amcl=AMCL, motion=PARKED)
    assert run.claimed(4) < 1.0 and run.overall.summary == "Tracking"
    assert not run.said("No measurement")


@pytest.mark.parametrize(("ros", "start"), [(1, 0), (2, 0), (2, 2)])
def test_a_bag_says_which_topic_is_latched(ros, start, tmp_path, monkeypatch, capsys):
    writer, write = (rosbag1.Writer, write_ros1) if ros == 1 else (rosbag2.Writer, write_ros2)
    add, offer = (
        writer.add_connection,
        {"latching": 1} if ros == 1 else {"offered_qos_profiles": [LATCHED]},
    )
    monkeypatch.setattr(
        writer,
        "add_connection",
        lambda self, topic, *rest, **more: add(
            self, topic, *rest, **more, **(offer if topic == "/pose" else {})
        ),
    )
    scenario = robot(gnss=None, amcl=AMCL, motion=PARKED)
    records = [r for r in simulated(9, scenario) if r[1] != "/pose" or age(r) < 0.4]
    bag = write(tmp_path / "robot.bag", edit("/pose", shift_stamp(-300))(records))
    config, out = write_config(tmp_path / "robot.yaml", parameters(scenario)), tmp_path / "out"
    assert replay_command(bag, "--config", config, "--out", out, "--start", start, "--skip", 0) == 0
    assert "warning" not in capsys.readouterr().err
    assert read_estimate(out)["x"][-1] == pytest.approx(3, abs=0.2)
