"""What init makes of twists, GNSS velocity, visual odometry and headings."""

import math

import pytest
from support.bags import simulated, write_ros2
from support.faults import edit, put
from support.replays import replayed
from transforms3d.euler import quat2euler

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.offline.bags.reader import open_bag
from kalman_estimator.offline.survey.survey import findings, survey

WHEELS = "/wheel/odometry"
SLOW = {"uwb": None, "gyro": {"rate": 10}, "wheels": {"rate": 10}}
ASKEW = {"xyz": [0.4, 0.2, 0.3], "rpy": [0, 0, 0.7], "rate": 10}


def drive(duration=40, **sensors):
    scenario = {"sensors": SLOW | sensors, "motion": {"start": [0, 0, 2.0]}, "truth": {"rate": 1}}
    return simulated(duration, scenario, seed=1)


def said(draft):
    return " ".join(remark.text for remark in findings(draft))


def warned(draft):
    return [remark.text for remark in draft.remarks if remark.is_warning]


@pytest.fixture
def init(tmp_path):
    def run(records):
        with open_bag(write_ros2(tmp_path / "bag", records), pytest.fail) as bag:
            draft = survey(bag)
        load_config(draft.values())
        return draft

    return run


@pytest.mark.parametrize("wheels", [SLOW["wheels"], None])
def test_each_type_is_found_with_no_warning(init, wheels):
    sensors = {
        "twist": {"type": "twist", "topic": "a", **ASKEW},
        "gnss_velocity": {"type": "gnss_velocity", "topic": "b", "frame": "b"},
        "odometry": {
            "type": "odometry",
            "topic": "c",
            "lost": [[9, 10]],
            "restarts": [10],
            **ASKEW,
        },
        "heading": {"type": "heading", "topic": "d", **ASKEW},
    }
    draft = init(drive(wheels=wheels, **sensors))
    for name, sensor in sensors.items():
        assert draft.sensors[name].values == {"type": name, "topic": f"/{sensor['topic']}"}
    assert not warned(draft)
    assert draft.top.values == {"model": "planar"}


@pytest.mark.parametrize(
    ("sensor", "keys"),
    [
        ({"yaw_error": math.pi}, {"yaw_offset": math.pi}),
        ({"yaw_error": 0.6}, {"yaw_offset": -0.6}),
        ({"convention": "ned"}, {"convention": "ned"}),
        ({"yaw_error": 0.6, "topic": "ahrs"}, {"type": "imu", "relative_yaw": True}),
    ],
)
def test_a_heading_s_zero_and_axes_are_found(init, sensor, keys):
    draft = init(drive(gyro=None, wheels=None, a={"type": "heading", **sensor}))
    values = dict(draft.sensors["heading"].values)
    offset = values.pop("yaw_offset", 0.0) - keys.pop("yaw_offset", 0.0)
    assert abs(math.remainder(offset, math.tau)) < 0.1
    assert values == {"type": "heading", "topic": values["topic"], **keys}


def test_a_gyro_s_ned_orientation_is_named(init):
    draft = init(drive(gyro={"rate": 10, "orientation": True, "convention": "ned"}))
    assert draft.sensors["gyro"].values["convention"] == "ned"


def swap_axes(message):
    linear = message.twist.twist.linear
    linear.x, linear.y = linear.y, linear.x


def test_a_velocity_in_north_and_east_is_left_out(init):
    draft = init(edit("/gnss/velocity", swap_axes)(drive(a={"type": "gnss_velocity"})))
    assert "north and east" in draft.left_out["/gnss/velocity"]


@pytest.mark.parametrize("name", ["/velocity", "/nav_vel"])
def test_a_command_by_another_name_is_no_twist(init, name):
    scenario = {"sensors": SLOW, "control": {"type": "twist_stamped", "topic": name}}
    assert name in init(simulated(20, scenario)).left_out


def test_a_camera_s_optical_axes_are_named(init):
    camera = {"type": "odometry", "rpy": [-math.pi / 2, 0, -math.pi / 2]}
    records = [record for record in drive(20, camera=camera) if record[1] != "/tf_static"]
    assert "optical" in said(init(records))


def in_odom(message):
    q, linear = message.pose.pose.orientation, message.twist.twist.linear
    yaw = quat2euler((q.w, q.x, q.y, q.z))[2]
    linear.x, linear.y = linear.x * math.cos(yaw), linear.x * math.sin(yaw)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (in_odom, "frame of its poses"),
        (put("twist.twist.linear.x", lambda speed: -speed), "speed has the opposite sign"),
        (put("twist.twist.angular.z", lambda rate: -rate), "yaw rate has the opposite sign"),
    ],
)
def test_a_twist_that_contradicts_its_poses_is_named_and_left_to_the_node(init, fault, words):
    draft = init(edit(WHEELS, fault)(drive()))
    (warning,) = warned(draft)
    assert words in warning
    assert draft.sensors["wheels"].values == {"type": "wheel_odometry", "topic": WHEELS}
    assert "drive" not in draft.top.values


def test_wheels_and_a_gyro_alone_publish_odom(init):
    records = drive(10, gnss=None)
    draft = init(records)
    assert (draft.top.values["publish_tf"], warned(draft)) == ("odom", [])
    assert replayed(records, draft.values()).end.filter.level == 0
