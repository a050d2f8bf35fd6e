"""init proposes the inertial model on the bag's evidence, and only for a sound IMU."""

import numpy as np
import pytest
from support.bags import simulated, write_ros2
from support.faults import both, edit, put

from kalman_estimator.cli.main import main
from kalman_estimator.estimator.configuration import load_config, read_config
from kalman_estimator.offline.bags.reader import open_bag
from kalman_estimator.offline.survey.survey import findings, survey
from kalman_estimator.offline.survey.text import draft_text

FLAT = {"terrain": {"slope": 0.0}}
DRONE = {"vehicle": "drone"}
GENTLE = DRONE | {"motion": {"top_speed": 2, "acceleration": 0.5}}


def run(scenario=None, seed=0, duration=40, **sensors):
    slow = {"imu": {"rate": 30}} | (
        {} if "vehicle" in (scenario or {}) else {"wheels": {"rate": 10}}
    )
    scenario = {"sensors": slow | sensors, "truth": {"rate": 0.1}, **(scenario or {})}
    return simulated(duration, scenario, model="inertial", seed=seed)


def scaled(field, factor):
    edits = (put(f"{field}.{axis}", lambda value: factor * value) for axis in "xyz")
    return both(*(edit("/imu", each) for each in edits))


def said(draft):
    return " ".join(remark.text for remark in findings(draft))


def choice(draft):
    config = load_config(draft.values())
    return config.model, config.drive


@pytest.fixture
def init(tmp_path):
    def surveyed(records):
        with open_bag(write_ros2(tmp_path / "bag", records), pytest.fail) as bag:
            return survey(bag)

    return surveyed


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize(
    ("scenario", "sensors", "drive", "seen"),
    [
        (None, {}, "differential", "the ground has slopes"),
        (None, {"wheels": None}, "differential", "no wheels"),
        (DRONE, {}, "free", "drive is free"),
        (GENTLE, {"velocity": None}, "free", "climbs and sinks"),
    ],
)
def test_what_the_plane_cannot_hold_is_inertial(init, seed, scenario, sensors, drive, seen):
    draft = init(run(scenario, seed, **sensors))
    assert choice(draft) == ("inertial", drive)
    assert seen in " ".join(draft_text(draft).replace("#", "").split())
    assert draft.control is None
    assert drive == "free" or "the IMU measures" in draft.left_out["/cmd_accel"]
    assert "rpy" not in draft.sensors["gyro"].values


def test_wheels_on_level_ground_stay_planar_with_their_commands(init):
    draft = init(run(FLAT))
    assert choice(draft) == ("planar", "differential")
    assert draft.control and "inertial" not in said(draft)


@pytest.mark.parametrize(("skid", "model"), [(0.0, "inertial"), (2.0, "planar")])
def test_wheels_that_no_scale_reconciles_with_the_gyro_stay_planar(init, skid, model):
    errors = iter(skid * np.sin(np.arange(1000) / 15))
    reads = put("twist.twist.angular.z", lambda rate: 2 * rate + next(errors))
    draft = init(edit("/wheel/odometry", reads)(run()))
    assert choice(draft)[0] == model
    assert ("wheels skid" in said(draft)) == (model == "planar")


def test_a_robot_that_slides_is_not_held_to_its_heading(init):
    draft = init(run(FLAT | {"motion": {"omni": True}}, duration=60, wheels=None))
    assert choice(draft) == ("inertial", "omni")


def test_a_course_that_is_unrelated_to_the_heading_is_free(init):
    spin = edit("/imu", put("angular_velocity.z", lambda rate: 0.3 + rate / 100))
    draft = init(spin(run(FLAT, wheels=None)))
    assert choice(draft) == ("inertial", "free")
    assert "strays from its heading" in said(draft)


def test_a_slow_imu_does_not_drive_in_place_of_a_sound_one(init):
    draft = init(run(wheels=None, slow={"type": "imu", "topic": "a", "rate": 20, "sigma": 0.03}))
    assert choice(draft)[0] == "inertial"
    assert "in place of /imu" in draft.left_out["/a"]


def test_a_drone_s_odometry_is_no_wheels_and_its_pose_keeps_its_height(init):
    records = run(DRONE, gnss=None, velocity=None, lidar={"type": "pose", "sigma": 0.05})
    truth = run(DRONE | {"truth": {"rate": 10, "topic": "odom"}}, gnss=None, velocity=None)
    odometry = edit("/odom", put("header.frame_id", "odom"))([r for r in truth if r[1] == "/odom"])
    draft = init(sorted(records + odometry, key=lambda record: record[0]))
    assert choice(draft) == ("inertial", "free")
    assert draft.section_of("/odom").values["type"] == "twist"
    assert "z" in load_config(draft.values()).sensors["pose"].axes


def test_an_imu_on_its_side_is_mounted_by_the_fixes_alone(init):
    records = run(FLAT, duration=60, wheels=None, imu={"rate": 30, "rpy": [1.5708, 0, 1.5708]})
    draft = init([record for record in records if record[1] != "/tf_static"])
    assert choice(draft) == ("inertial", "differential")
    assert draft.sensors["gyro"].values["rpy"] == pytest.approx([1.5708, 0, 1.5708], abs=0.03)


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (scaled("linear_acceleration", 1 / 9.81), "in g"),
        (scaled("linear_acceleration", 1000 / 9.81), "for gravity, and not 9.8"),
        (scaled("linear_acceleration", -1), "accelerometer with the wrong sign"),
        (edit("/imu", put("linear_acceleration.z", lambda z: z - 9.81)), "without gravity"),
        (scaled("angular_velocity", np.degrees(1)), "degrees a second"),
        (edit("/imu", put("angular_velocity.x", 0.0)), "all six axes"),
        (lambda records: [r for i, r in enumerate(records) if r[1] != "/imu" or i % 3 == 0], "Hz"),
    ],
)
def test_an_unfit_imu_is_named_and_the_model_stays_planar(init, fault, named):
    draft = init(fault(run(FLAT, duration=60, wheels=None)))
    assert choice(draft) == ("planar", "differential")
    assert named in said(draft)


def test_the_wrong_sign_of_gravity_does_not_turn_the_wheels_over(init):
    draft = init(scaled("linear_acceleration", -1)(run(FLAT, gnss=None, velocity=None)))
    assert "accelerometer with the wrong sign" in said(draft)
    assert "rpy" not in draft.sensors["wheels"].values
    assert draft.sensors["gyro"].values["rpy"] == [0, 0, 0]


@pytest.mark.parametrize(
    ("name", "model", "drive"),
    [
        ("boulder_drive", "inertial", "differential"),
        ("uwb_walk", "inertial", "free"),
        ("husky_mocap", "planar", "differential"),
    ],
)
def test_the_recordings(recordings, tmp_path, name, model, drive):
    assert main(["init", str(recordings / name / "bag"), "--out", str(tmp_path / "a.yaml")]) == 0
    config = read_config(tmp_path / "a.yaml")
    assert (config.model, config.drive) == (model, drive)


def test_a_drone_s_course_says_nothing_of_its_heading_s_zero(init):
    draft = init(run(DRONE, 30, 20, gnss={"sigma": 0.02, "drift": 0}, compass={"type": "heading"}))
    assert choice(draft) == ("inertial", "free")
    assert draft.sensors["heading"].values == {"type": "heading", "topic": "/gnss/heading"}


def test_a_short_drive_on_hills_does_not_tilt_a_level_imu(init):
    records = run({"motion": {"start": [3, -2, 2]}}, 0, 20, imu={"rate": 30, "outages": [[0, 8]]})
    assert "rpy" not in init(records).sensors["gyro"].values


def test_a_barometer_is_not_taken_for_ground_truth(init):
    flat = (edit("/baro", put(f"pose.pose.position.{axis}", 0.0)) for axis in "xy")
    records = run(DRONE, duration=10, baro={"type": "pose", "topic": "/baro"})
    assert "axes: [z]" in init(both(*flat)(records)).left_out["/baro"]
