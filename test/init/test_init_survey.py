"""What init makes of simulated robots, each with one habit or fault."""

import copy
import math

import numpy as np
import pytest
from support.bags import simulated, write_ros2
from support.faults import both, edit, put, shift_stamp, zero_stamp
from support.replays import replayed
from transforms3d.euler import euler2mat

from kalman_estimator.offline.bags.reader import Bag, open_bag
from kalman_estimator.offline.survey.survey import findings, survey

FIX, WHEELS, IMU, TRUTH = "/gnss/fix", "/wheel/odometry", "/imu", "/ground_truth"
SLOW = {"uwb": None, "gyro": {"rate": 20}, "wheels": {"rate": 10}}
PLAIN = {
    "gnss": {"type": "gnss", "topic": FIX},
    "wheels": {"type": "wheel_odometry", "topic": WHEELS},
    "gyro": {"type": "imu", "topic": IMU},
}
MIRRORED = ("twist.twist.angular.z", "pose.pose.position.y", "pose.pose.orientation.z")
mirror_wheels = both(*(edit(WHEELS, put(field, lambda value: -value)) for field in MIRRORED))
mirror_gyro = edit(IMU, put("angular_velocity.z", lambda rate: -rate))


def drive(duration=60, scenario=None, without=(), **sensors):
    records = simulated(duration, {"sensors": SLOW | sensors, **(scenario or {})}, seed=1)
    return [record for record in records if record[1] not in without]


def with_copy(records, topic, name, change=lambda message: None):
    copies = [(t, name, kind, copy.deepcopy(m)) for t, each, kind, m in records if each == topic]
    for record in copies:
        change(record[3])
    return sorted(records + copies, key=lambda record: record[0])


def said(draft):
    return " ".join(remark.text for remark in findings(draft))


def final_yaw(records, values):
    return replayed(records, values | {"frequency": 2}).estimate["yaw"][-1]


@pytest.fixture
def init(tmp_path):
    def run(records):
        with open_bag(write_ros2(tmp_path / "bag", records), pytest.fail) as bag:
            return survey(bag)

    return run


def test_a_sound_robot_gets_its_bare_topics_and_no_warning(init):
    draft = init(drive())
    control = {"topic": "/cmd_accel", "type": "accel_stamped"}
    assert draft.values() == {"model": "planar", "control": control, "sensors": PLAIN}
    assert not draft.remarks
    assert draft.sensors["gnss"].comments[0].startswith("5 Hz, noise 0.")


@pytest.mark.parametrize("rpy", [(1.5708, 0, -1.5708), (3.1416, 0, 0), (0, 0.3, 0), (0, 0, 1.5708)])
def test_an_imu_with_no_tf_gets_its_mounting(init, rpy):
    draft = init(drive(without=["/tf_static"], gyro={"rate": 20, "rpy": list(rpy)}))
    written = draft.sensors["gyro"].values["rpy"]
    assert euler2mat(*written) == pytest.approx(euler2mat(*rpy), abs=0.03)
    assert "'rpy'" in said(draft)


@pytest.mark.parametrize(("shaking", "yaw"), [(0.0, 0.4), (3.5, 0.0)])
def test_an_odd_facing_is_written_only_if_it_is_sure(init, shaking, yaw):
    gyro = {"rate": 20, "rpy": [0, 0, 0.4], "sigma_acceleration": shaking}
    written = init(drive(without=["/tf_static"], gyro=gyro)).sensors["gyro"].values
    assert written.get("rpy", [0, 0, 0]) == pytest.approx([0, 0, yaw], abs=0.05)


def test_an_imu_that_tf_static_explains_is_left_alone(init):
    assert init(drive(gyro={"rate": 20, "rpy": [1.5708, 0, 0]})).values()["sensors"] == PLAIN


def test_a_slope_is_not_taken_for_a_mounting(init):
    assert init(drive(scenario={"terrain": {"slope": 0.15}})).values()["sensors"] == PLAIN


@pytest.mark.parametrize(
    ("fault", "without", "wrong"),
    [
        (mirror_wheels, [], {"wheels"}),
        (mirror_gyro, [], {"gyro"}),
        (both(mirror_wheels, mirror_gyro), [], {"wheels", "gyro"}),
        (mirror_wheels, [IMU], {"wheels"}),
        (mirror_wheels, [FIX], {"wheels"}),
    ],
)
def test_the_sensor_with_the_wrong_sign_is_turned_over(init, fault, without, wrong):
    draft = init(fault(drive(without=without)))
    assert {name for name, each in draft.sensors.items() if "rpy" in each.values} == wrong
    assert "wrong sign" in said(draft)


def test_turning_both_over_gives_the_sound_robot_s_heading(init):
    records = both(mirror_wheels, mirror_gyro)(drive())
    error = final_yaw(records, init(records).values()) - final_yaw(drive(), {"sensors": PLAIN})
    assert abs(math.remainder(error, math.tau)) < 0.05


def test_a_gyro_that_the_odometry_repeats_is_left_out(init):
    records, latest = drive(20), 0.0
    for _, topic, _, message in sorted(records, key=lambda r: (r[0], r[1] != IMU)):
        if topic == IMU:
            latest = message.angular_velocity.z
        elif topic == WHEELS:
            message.twist.twist.angular.z = latest - 0.003
    assert "same gyro" in init(records).left_out[IMU]


@pytest.mark.parametrize(
    ("change", "words", "delay"),
    [
        (shift_stamp(-18), "18.00 s behind", None),
        (shift_stamp(3), "3.00 s ahead", None),
        (zero_stamp, "stamps are zero", None),
        (shift_stamp(-0.8), "0.80 s behind", -0.8),
    ],
)
def test_a_clock_that_is_off_is_named(init, change, words, delay):
    draft = init(edit(IMU, change)(drive(30)))
    (remark,) = draft.remarks
    assert remark.text.startswith(IMU)
    assert words in remark.text
    assert draft.sensors["gyro"].values.get("delay") == delay


def test_honest_latency_gets_no_delay(init):
    draft = init(drive(gnss={"latency": 0.8}))
    assert draft.values()["sensors"] == PLAIN
    assert "taken as latency" in said(draft)


def test_simulated_time_is_no_sensor_s_fault(init):
    records = drive(30)
    draft = init([(2 * time - records[0][0] + 10**15, *rest) for time, *rest in records])
    assert draft.values()["sensors"] == PLAIN
    assert [remark.is_warning for remark in draft.remarks] == [False]


def test_truth_and_filters_are_left_out_whatever_their_names(init):
    random, level = np.random.default_rng(0), [0.0]

    def as_filter(message):
        message.pose.covariance = np.eye(6).ravel() * random.uniform(1, 2)
        message.twist.covariance = np.eye(6).ravel() * random.uniform(1e-4, 2e-4)

    def low_passed(message):
        level[0] += 0.3 * (message.angular_velocity.z - level[0])
        message.angular_velocity.z, message.header.frame_id = level[0], "other"

    records = with_copy(drive(30), TRUTH, "/a")
    records = with_copy(records, WHEELS, "/b", as_filter)
    records = with_copy(records, IMU, "/c", low_passed)
    records = with_copy(records, FIX, "/d", put("header.frame_id", "base_link"))
    records = with_copy(records, WHEELS, "/odometry/local")
    draft = init(records)
    assert draft.values()["sensors"] == PLAIN
    assert set(draft.left_out) == {"/a", "/b", "/c", "/d", "/odometry/local", TRUTH}
    assert "filter" in draft.left_out["/b"]


def test_independent_sensors_of_one_type_are_both_used(init):
    draft = init(drive(30, rear={"type": "gnss", "topic": "fix2"}, b={"type": "imu", "topic": "i"}))
    assert set(draft.enabled) == {*PLAIN, "gnss_2", "gyro_2"}


def test_one_robot_of_two_is_taken_with_its_frames_and_commands(init):
    records = drive(30, {"control": {"type": "twist", "topic": "cmd_vel"}}, ["/tf_static"])
    edit(WHEELS, put("child_frame_id", "/a/base_footprint"))(records)
    edit(WHEELS, put("header.frame_id", "a/odom"))(records)
    values = init(
        [(t, f"/{n}{topic}", *rest) for t, topic, *rest in records for n in "ab"]
    ).values()
    assert [each["topic"] for each in values["sensors"].values()] == [
        f"/a{topic}" for topic in (FIX, WHEELS, IMU)
    ]
    assert values["control"] == {"topic": "/a/cmd_vel", "type": "twist"}
    assert (values["base_frame"], values["odom_frame"]) == ("a/base_footprint", "a/odom")


def test_commands_that_the_robot_ignores_are_left_out(init):
    draft = init(edit("/cmd_accel", put("accel.linear.x", 0.0))(drive(30)))
    assert draft.control is None
    assert "does not move as" in draft.left_out["/cmd_accel"]


def test_a_robot_that_moves_sideways_is_omni(init):
    assert init(drive(30, {"motion": {"omni": True}})).values()["drive"] == "omni"


def test_a_rangefinder_s_facing_and_unit_are_found(init):
    sonar = {"facing": "forward", "wall": 30, "scale": 1000, "sigma": 50}
    values = init(simulated(40, {"sensors": {"sonar": sonar}}, model="track")).values()
    found = values["sensors"]["rangefinder"]
    assert (values["model"], found["facing"], found["scale"]) == ("track", "forward", 1000)
    assert abs(values["map_yaw"]) < 0.15


def test_only_a_lively_stretch_of_a_long_bag_is_read(init, monkeypatch):
    sensors = {"gnss": {"rate": 1}, "wheels": {"rate": 3}, "gyro": None}
    slow = {"motion": {"parked": [[0, 130]]}, "control": {"rate": 2}, "truth": {"rate": 0.1}}
    records, read, usual = mirror_wheels(drive(900, slow, **sensors)), [], Bag.records
    monkeypatch.setattr(Bag, "records", lambda *given: (read.append(r) or r for r in usual(*given)))
    assert "wrong sign" in said(init(records))
    assert len(read) < 0.3 * len(records)


@pytest.mark.parametrize("beside_fixes", [False, True])
def test_a_noisy_pose_is_a_sensor_once_it_shares_the_map(init, beside_fixes):
    records = drive(10, without=[FIX] * (not beside_fixes), lidar={"type": "pose", "sigma": 0.05})
    draft = init(records)
    assert draft.sensors["pose"].enabled != beside_fixes
    assert ("'datum'" in said(draft)) == beside_fixes


def test_a_topic_for_each_beacon_becomes_a_pattern(init):
    records = [
        (
            time,
            f"/uwb/{message.header.frame_id}/range" if topic == "/range" else topic,
            kind,
            message,
        )
        for time, topic, kind, message in drive(10, uwb={})
    ]
    values = init(records).sensors["beacons"].values
    assert values["topic"] == "/uwb/{beacon}/range"
    assert list(values["beacons"]) == [f"beacon_{number}" for number in (1, 2, 3, 4)]


def test_a_sonar_on_a_robot_that_turns_is_no_beacon(init):
    draft = init(edit("/range", put("header.frame_id", "sonar_link"))(drive(20, uwb={})))
    assert (draft.values()["model"], set(draft.sensors)) == ("planar", set(PLAIN))
    assert "rangefinder" in draft.left_out["/range"]


@pytest.mark.parametrize("duration", [0.05, 0.5, 3])
def test_a_very_short_bag_still_gives_its_sensors(init, duration):
    assert init(drive(duration)).values()["sensors"]["wheels"] == PLAIN["wheels"]
