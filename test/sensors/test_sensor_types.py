"""The ways of sensing that the default robot lacks."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from support.drives import drive
from support.faults import COMMAND, FIX, RANGE, clean, drop, edit, put, robot, spoiled
from transforms3d.euler import euler2quat

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.output import HEADING_KNOWN, LOCAL_X, LOCAL_Y, VX, VY, YAW
from kalman_estimator.offline.scoring.attitude import angles_of
from kalman_estimator.sensors.mounts import StaticTransforms, quaternion_yaw
from kalman_estimator.sim import estimator_parameters, load_scenario
from kalman_estimator.wire import messages as msg

LIDAR = {"type": "pose", "sigma": 0.05, "xyz": [0.4, 0.1, 0.3], "rpy": [0, 0, 1.0]}
WEST = {"start": [3, -2, 3.0]}
FORMS = {
    "with covariance": lambda m: m,
    "odometry": lambda m: SimpleNamespace(header=m.header, pose=m.pose, child_frame_id=""),
    "pose": lambda m: SimpleNamespace(header=m.header, pose=m.pose.pose),
    "point": lambda m: SimpleNamespace(header=m.header, point=m.pose.pose.position),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_pose_sensor_takes_each_message_type(form):
    def recast(records):
        return [(*r[:3], FORMS[form](r[3]) if r[1] == "pose" else r[3]) for r in records]

    run = spoiled(recast, 30, gnss=None, lidar=LIDAR, motion=WEST)
    assert run.rmse() < 0.04
    assert run.coverage() > 0.85
    assert run.rows[0, HEADING_KNOWN] == (form != "point")


def test_a_heading_sensor_gives_the_yaw_before_the_robot_moves():
    config = {"datum": None, "sensors": {"lidar": {"axes": ["yaw"]}}}
    misplaced = edit("pose", put("pose.pose.position.x", 500.0))
    run = spoiled(misplaced, 10, config, lidar=LIDAR, motion={**WEST, "parked": [[0, 10]]})
    assert np.abs(run.errors[10:, YAW]).max() < 0.02
    assert np.abs(run.rows[:, :2]).max() < 3


@pytest.mark.parametrize("asked", [True, False])
def test_an_imus_yaw_is_used_only_when_asked_for(asked):
    imu = {"orientation": True, "rpy": [math.pi, 0, 0.5]}
    config = {"sensors": {"gyro": {"use_yaw": asked}}}
    run = spoiled(None, 5, config, gyro=imu, motion={**WEST, "parked": [[0, 5]]})
    assert run.overall.heading_known == asked
    assert (abs(run.errors[-1, YAW]) < 0.01) == asked


def test_map_yaw_turns_positions_and_headings_alike():
    config = {"textbook": True, "sensors": {"gyro": {"use_yaw": True}}}
    plain = spoiled(None, 20, config, gyro={"orientation": True})
    turned = spoiled(None, 20, {**config, "map_yaw": 0.7}, gyro={"orientation": True})
    position = (plain.rows[-1, 0] + 1j * plain.rows[-1, 1]) * np.exp(-0.7j)
    assert turned.rows[-1, :2] == pytest.approx([position.real, position.imag], abs=0.01)
    assert math.remainder(plain.rows[-1, YAW] - turned.rows[-1, YAW], math.tau) == pytest.approx(
        0.7, abs=0.002
    )


def test_a_fix_survives_the_round_trip_through_the_map():
    frame = spoiled(None, 1, {"map_yaw": -2.0}).fusion.map_frame
    frame.altitude = 350.0
    x, y, _ = frame.locate_fix(52.7, 13.1)
    assert frame.to_fix(x, y) == pytest.approx((52.7, 13.1, 350), abs=1e-8)


def test_an_omni_drive_fuses_sideways_speed():
    run = spoiled(None, 40, motion={"omni": True})
    assert run.truth[:, VY].std() > 0.1
    assert run.errors[50:, VY].std() < 0.02
    assert run.rmse() < 0.5 * spoiled(None, 40, {"drive": None}, motion={"omni": True}).rmse()


def by_beacon(records):
    """Each beacon on a topic of its own."""
    return [(r[0], f"uwb/{r[3].header.frame_id}", *r[2:]) if r[1] == RANGE else r for r in records]


def test_beacons_may_each_have_a_topic():
    def renamed(records):
        records = by_beacon(records)
        for record in records:
            if record[1].startswith("uwb/"):
                record[3].header.frame_id = "tag"
        return records

    run = drive(None, 10, {"sensors": {"uwb": {"topic": "uwb/{beacon}"}}}, corrupt=renamed)
    np.testing.assert_array_equal(run.rows, drive(None, 10).rows)


def test_beacons_may_each_be_a_sensor():
    beacons = estimator_parameters(load_scenario())["sensors"]["uwb"]["beacons"]
    sensors = {
        name: {"type": "beacon_range", "topic": f"uwb/{name}", "beacons": {name: place}}
        for name, place in beacons.items()
    }
    config = {"sensors": {**sensors, "uwb": None, "gnss": None}}
    run = drive({"motion": WEST}, 40, config, corrupt=by_beacon)
    assert run.t[0] < 1
    assert run.rmse() < 0.3
    assert run.coverage() > 0.85


def test_without_wheels_the_robot_moves_freely_and_the_local_pose_follows():
    run = spoiled(None, 40, wheels=None, gnss={"sigma": 0.05})
    assert run.rmse() < 0.1
    assert run.said("control: not used")
    travelled = run.rows[-1, [LOCAL_X, LOCAL_Y]] - run.rows[50, [LOCAL_X, LOCAL_Y]]
    assert travelled == pytest.approx(run.truth[-1, :2] - run.truth[50, :2], abs=1.5)


def test_without_a_position_source_the_map_starts_at_the_robot():
    run = spoiled(None, 20, gnss=None)
    assert run.t[0] == 0
    assert run.distances[-1] < 1.5
    assert run.coverage(1) > 0.85


def test_delay_takes_a_sensors_stamps_back():
    late = {"sigma": 0.02, "delay": 0.3}
    run = spoiled(None, 30, {"sensors": {"gnss": {"delay": 0.3}}}, gnss=late)
    assert run.rmse() < 1.5 * clean(30, gnss={"sigma": 0.02}).rmse()


def test_a_command_lapses_after_its_timeout():
    scenario = {"model": "track", "motion": {"legs": [{"duration": 9, "speed": 1.5}]}}
    config = {"textbook": True, "initial_pose": [5, 0, 0], "sensors": {"gnss": None, "sonar": None}}
    run = drive(scenario, 3, config, corrupt=drop({COMMAND, "wheel/odometry"}, 0.25))
    speeds = run.rows[:, VX]
    assert speeds[6] > speeds[3] + 0.2
    assert np.ptp(speeds[7:]) == 0


def test_noise_settings_change_while_it_runs():
    parameters = estimator_parameters(load_scenario(robot()))
    fusion = Fusion(load_config(parameters))
    parameters["sensors"]["gnss"]["sigma_scale"] = 3
    fusion.retune(load_config({**parameters, "process_noise": {"acceleration": 2}}))
    feed = next(feed for feed in fusion.feeds if feed.topic == FIX)
    fix = msg.NavSatFix(
        msg.header(5, ""), msg.NavSatStatus(0, 1), 52.505, 13.374, 0, msg.covariance(2, 2, 2), 2
    )
    assert feed.read(fix, 5)[0].covariance == (36, 0, 0, 36)
    assert fusion.engine.setup.model.densities[0] == 4


def pose_at(x, y, yaw, frame="map"):
    pose = msg.Pose(
        msg.Vector3(x, y, 0), msg.Quaternion(0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
    )
    return SimpleNamespace(
        header=msg.header(0, frame), pose=msg.PoseWithCovariance(pose, np.zeros(36))
    )


def test_the_pose_can_be_set_but_only_to_a_real_one():
    fusion = spoiled(None, 5, gnss=None).fusion
    now = fusion.notices.now + 10**6
    for bad in (pose_at(1, 2, 3, "odom"), pose_at(math.nan, 2, 3), pose_at(1, 2, math.nan)):
        with pytest.raises(InputError):
            fusion.set_pose(bad, now)
    fusion.set_pose(pose_at(10, -20, 2.5), now)
    assert fusion.tick(now)[:3] == pytest.approx([10, -20, 2.5])


def test_mountings_are_found_through_chains_and_loops_do_not_hang():
    transforms = StaticTransforms()
    links = [
        ("footprint", "base", 0, 0.0),
        ("footprint", "mast", 1, math.pi / 2),
        ("mast", "/gps", 2, 0.0),
    ]
    for parent, child, x, yaw in [*links, ("a", "b", 0, 0.0), ("b", "a", 0, 0.0)]:
        pose = pose_at(x, 0, yaw).pose.pose
        transform = msg.Transform(pose.position, pose.orientation)
        assert transforms.add(msg.TransformStamped(msg.header(0, parent), child, transform))
    assert transforms.find("gps", "base")[:3, 3] == pytest.approx([1, 2, 0])
    assert transforms.find("a", "base") is None


def test_the_yaw_of_one_quaternion_or_of_many_ignores_tilt_sign_and_length():
    yaws = np.linspace(-3, 3, 7)
    w, x, y, z = np.array([euler2quat(0.7, -0.4, yaw) for yaw in yaws]).T * -1.05
    assert angles_of(x, y, z, w)[2] == pytest.approx(yaws)
    assert quaternion_yaw(msg.Quaternion(x[0], y[0], z[0], w[0])) == pytest.approx(-3)
