"""Frames that cannot be resolved, mountings on /tf, and what turns with a frame."""

import copy
import math

import numpy as np
import pymap3d
import pytest
from support.bags import simulated, write_ros2
from support.faults import FIX, both, edit, put, robot, spoiled
from support.feeds import fed
from support.replays import ROBOT, parameters, read_estimate, replay_command, write_config

from kalman_estimator.notices import OK, WARN, Notices
from kalman_estimator.sensors.geodesy import MapFrame
from kalman_estimator.wire import messages as msg

FROM_TF = {"sensors": {"gnss": {"xyz": None, "rpy": None}}}
AHEAD = {"xyz": [1, 0, 0], "frame": "robot/gnss_link"}
UNPREFIXED = edit(FIX, put("header.frame_id", "gnss_link"))
LIDAR = {"type": "pose", "sigma": 0.05}


def without_tf(records):
    return [record for record in records if record[1] != "/tf_static"]


def about_frame(run):
    return [notice for notice in run.notices if "'gnss_link'" in notice.text]


def test_an_unresolved_frame_is_named_with_its_near_match():
    (notice,) = about_frame(spoiled(UNPREFIXED, 5, FROM_TF, gnss=AHEAD))
    assert notice.level == WARN
    assert "'robot/gnss_link'" in notice.text and not notice.text.startswith("gnss")


def test_without_any_tf_the_frame_gets_a_note_unless_its_place_is_configured():
    (notice,) = about_frame(spoiled(both(UNPREFIXED, without_tf), 5, FROM_TF, gnss=AHEAD))
    assert notice.level == OK
    assert not about_frame(spoiled(both(UNPREFIXED, without_tf), 5, gnss=AHEAD))


@pytest.mark.parametrize("moves", [False, True])
def test_a_mounting_on_tf_is_used_unless_it_moves(moves, tmp_path, capsys):
    scenario = copy.deepcopy(ROBOT)
    scenario["sensors"]["gnss"] = {"xyz": [1, 0, 0], "sigma": 0.02}
    records, values = simulated(5, scenario), parameters(scenario)
    del values["sensors"]["gnss"]["xyz"]
    config = write_config(tmp_path / "robot.yaml", values)
    start, _, kind, links = next(record for record in records if record[1] == "/tf_static")
    later = copy.deepcopy(links)
    for link in later.transforms:
        link.transform.translation.y += 0.2 * moves
    on_tf = [
        (start, "/tf", kind, links),
        *without_tf(records),
        (records[-1][0], "/tf", kind, later),
    ]

    for name, each in {"static": records, "tf": on_tf}.items():
        bag = write_ros2(tmp_path / f"{name}_bag", each)
        assert replay_command(bag, "--config", config, "--out", tmp_path / name) == 0
    static, moving = (read_estimate(tmp_path / name)["x"] for name in ("static", "tf"))
    assert np.array_equal(static, moving) != moves
    assert ("/tf_static does not tie the frame 'gnss_link'" in capsys.readouterr().err) == moves


def pose_covariance(block):
    matrix = np.eye(6) * 1e6
    matrix[np.ix_([0, 1, 5], [0, 1, 5])] = block
    return put("pose.covariance", matrix.ravel())


def in_frame(quaternion):
    """The poses are now in a frame that is turned so in the map."""

    def corrupt(records):
        turn = msg.Transform(msg.Vector3(0, 0, 0), msg.Quaternion(*quaternion))
        link = msg.TransformStamped(msg.header(0, "map"), "site", turn)
        records = edit("pose", put("header.frame_id", "site"))(records)
        return [(records[0][0], "/tf_static", "", msg.TFMessage([link])), *records]

    return corrupt


FULL = np.array([[0.09, 0.02, 0.003], [0.02, 0.01, 0.001], [0.003, 0.001, 0.0004]])
COS, SIN = math.cos(0.6), math.sin(0.6)
TURNS = {
    "none": ((0, 0, 0, 1), np.eye(3)),
    "yawed": ((0, 0, math.sin(0.3), math.cos(0.3)), [[COS, -SIN, 0], [SIN, COS, 0], [0, 0, 1]]),
    "north-east-down": ((0.5**0.5, 0.5**0.5, 0, 0), [[0, 1, 0], [1, 0, 0], [0, 0, -1]]),
}


@pytest.mark.parametrize("name", TURNS)
def test_a_poses_full_covariance_turns_with_its_frame(name):
    quaternion, turn = TURNS[name]
    run = fed(
        robot(lidar=LIDAR), both(edit("pose", pose_covariance(FULL)), in_frame(quaternion)), 1
    )
    position, yaw = run.readings["lidar position"][-1], run.readings["lidar yaw"][-1]
    expected = turn @ FULL @ np.transpose(turn)
    assert position.covariance == pytest.approx(expected[:2, :2].ravel())
    assert position.yaw_covariance == pytest.approx(expected[2])
    assert (position.yaw, position.yaw_covariance[2]) == (*yaw.value, *yaw.covariance)


@pytest.mark.parametrize(
    ("block", "settings", "expected"),
    [
        ([[1, 2, 0], [2, 1, 0], [0, 0, 1]], {}, (1, 0, 0, 1)),
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], {}, (1, 0.9, 0.9, 1)),
        (FULL, {"sigma": 0.5}, (0.25, 0, 0, 0.25)),
        (FULL, {"axes": ["x", "y"], "sigma_scale": 2}, (0.36, 0.08, 0.08, 0.04)),
        (FULL, {"axes": ["y"]}, (math.inf, 0, 0, 0.01)),
    ],
)
def test_correlations_that_are_impossible_or_overridden_are_left_out(block, settings, expected):
    config = {"sensors": {"lidar": settings}}
    run = fed(robot(lidar=LIDAR), edit("pose", pose_covariance(block)), 1, config)
    reading = run.readings["lidar position"][-1]
    assert (reading.covariance, reading.yaw_covariance) == (pytest.approx(expected), ())


FAR_DATUM = [52.505, 11.374, 76.0]  # 135 km west of the robot


def test_a_fixs_covariance_turns_with_the_map_and_the_meridians():
    covariance = np.array([[4, 1, 0], [1, 1, 0], [0, 0, 9.0]])
    config = {"datum": FAR_DATUM, "map_yaw": 0.4}
    run = fed(robot(), edit(FIX, put("position_covariance", covariance.ravel())), 1, config)
    frame = run.fusion.map_frame
    here, beside = (complex(*frame.to_map(52.505, 13.374 + each, 76)[:2]) for each in (0, 1e-4))
    assert frame.east == pytest.approx(np.angle(beside - here), abs=1e-5)
    assert frame.east + 0.4 == pytest.approx(math.radians(1.59), abs=1e-3)
    cos, sin = math.cos(frame.east), math.sin(frame.east)
    turn = np.array([[cos, -sin], [sin, cos]])
    expected = turn @ covariance[:2, :2] @ turn.T
    assert run.readings["gnss position"][-1].covariance == pytest.approx(expected.ravel())


def test_one_wild_fix_does_not_turn_east():
    frame = MapFrame((52.0, 13.0, 0.0), 0.0, Notices())
    frame.locate_fix(52.0, 13.0)
    frame.locate_fix(52.0, 40.0)
    assert frame.east == 0


@pytest.mark.parametrize(
    "change",
    [
        put("altitude", math.nan),
        put("altitude", 0.0),
        lambda fix: (put("altitude", -17.0)(fix), put("position_covariance.8", 1e9)(fix)),
    ],
)
def test_an_unknown_altitude_does_not_shift_the_position(change):
    config, flat = {"datum": [*FAR_DATUM[:2], 0.0]}, edit(FIX, put("altitude", 900.0))
    run = fed(robot(), both(flat, edit(FIX, change, 1, every=2)), 3, config)
    good = fed(robot(), flat, 3, config)
    np.testing.assert_allclose(run.values("gnss position"), good.values("gnss position"), atol=1e-6)
    east, north, _ = pymap3d.geodetic2enu(52.505, 13.374, 900, *config["datum"])
    assert run.values("gnss position")[0] == pytest.approx([east, north], abs=5)
