"""What the node publishes with `model: inertial`. SciPy composes the transforms, not our code."""

import json
import math
from types import SimpleNamespace

import numpy as np
import pymap3d
import pytest
from geometry_msgs.msg import Point, TransformStamped
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import NavSatFix
from std_srvs.srv import Trigger
from support.ros_bench import DATUM, STEP, stamp_ns, stamped

from kalman_estimator.estimator import spatial_row
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.ros import budget
from kalman_estimator.sim import START_NS, estimator_parameters, load_scenario, simulate

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage

# Short, steep hills, so that height and attitude change much within a few ticks.
HILLS = {"slope": 0.3, "uphill": 0.3, "wavelength": 12}
BEND = {"start_speed": 2, "legs": [{"duration": 20, "speed": 2, "yaw_rate": 0.2}]}
RTK = {"sigma": 0.02, "drift": 0, "outlier_share": 0}
SETTLED = START_NS + 20 * STEP


def drive(duration=3.0, motion=BEND, gnss=None, imu_rate=50, wheel_rate=10):
    """The estimator's parameters, and the records."""
    sensors = {
        "imu": {"rate": imu_rate, "vibration": 0, "gyro_vibration": 0},  # only the node is on trial
        "wheels": {"rate": wheel_rate},
        "gnss": RTK | (gnss or {}),
    }
    changes = {"sensors": sensors | {"velocity": None}, "terrain": HILLS, "motion": motion}
    scenario = load_scenario(changes, model="inertial")
    parameters = {**estimator_parameters(scenario), "initial_pose": [0, 0, 0]}
    return parameters | {"transform_tolerance": 0}, list(simulate(scenario, duration))


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def rigid(x, y, z, *angles):
    turn = Rotation.from_euler("xyz", angles) if len(angles) == 3 else Rotation.from_quat(angles)
    return np.block([[turn.as_matrix(), np.c_[[x, y, z]]], [np.eye(4)[3:]]])


def matrix(point, turn):
    return rigid(*xyz(point), *xyz(turn), turn.w)


def poses(messages):
    """Matrices by stamp."""
    return {stamp_ns(m): matrix(m.pose.pose.position, m.pose.pose.orientation) for m in messages}


def truth(records):
    return poses(message for _, topic, _, message in records if topic == "ground_truth")


def links(messages, parent):
    return {
        stamp_ns(each): matrix(each.transform.translation, each.transform.rotation)
        for message in messages
        for each in message.transforms
        if each.header.frame_id == parent
    }


def tf(parent, child, pose, time_ns):
    link = stamped(TransformStamped(child_frame_id=child), time_ns, parent)
    shift, turn = link.transform.translation, link.transform.rotation
    shift.x, shift.y, shift.z = pose[:3, 3].tolist()
    turn.x, turn.y, turn.z, turn.w = Rotation.from_matrix(pose[:3, :3]).as_quat().tolist()
    return TFMessage(transforms=[link])


def flattened(pose):
    return rigid(*pose[:2, 3], 0, 0, 0, math.atan2(pose[1, 0], pose[0, 0]))


def longest_step(track):
    return np.abs(np.diff(list(track.values()), axis=0)).max()


@pytest.fixture
def heard(bench):
    bench.listen(TFMessage, "/tf")
    bench.listen(Odometry, "odometry/filtered")
    bench.listen(Odometry, "odometry/local")
    bench.listen(NavSatFix, "gnss/filtered")
    return bench.heard


def test_the_node_gives_the_cores_whole_pose_twist_and_covariances(bench, heard):
    parameters, records = drive()
    bench.estimator(**parameters, publish_tf="none")
    played = bench.play(records)

    fusion, rows, local_covariances = Fusion(load_config(parameters)), {}, {}
    feeds = {feed.topic: feed for feed in fusion.feeds}
    for now in range(START_NS, bench.now + 1, STEP):
        if (row := fusion.tick(now)) is not None:
            rows[now], local_covariances[now] = row, fusion.engine.spatial_local_covariance(now)
        for arrival, topic, message in played:
            if arrival == now and topic in feeds:
                fusion.receive(feeds[topic], message, arrival)

    filtered = poses(heard["odometry/filtered"])
    assert len(filtered) > 25
    for message in heard["odometry/filtered"]:
        row, twist = rows[stamp_ns(message)], message.twist.twist
        assert filtered[stamp_ns(message)] == pytest.approx(rigid(*row[spatial_row.POSE]), abs=1e-9)
        assert xyz(twist.linear) + xyz(twist.angular) == row[spatial_row.TWIST].tolist()
        assert np.array_equal(message.pose.covariance, row[spatial_row.POSE_COVARIANCE])
        assert np.array_equal(message.twist.covariance, row[spatial_row.TWIST_COVARIANCE])
    local = heard["odometry/local"][-1]
    assert np.array_equal(local.pose.covariance, local_covariances[bench.now].ravel())
    assert local.twist == message.twist
    last, true = truth(records).popitem()
    assert filtered[last] == pytest.approx(true, abs=0.1)


def test_with_both_the_chain_gives_the_estimate_and_odom_is_level_and_never_jumps(bench, heard):
    parameters, records = drive(4.0, gnss={"outages": [[0, 1]], "offset": [60, 0, 20]})
    bench.estimator(**parameters | {"initial_pose": None}, publish_tf="both")
    bench.play(records)
    to_odom, to_base = links(heard["/tf"], "map"), links(heard["/tf"], "odom")
    filtered, local = poses(heard["odometry/filtered"]), poses(heard["odometry/local"])
    for t, pose in filtered.items():
        assert to_odom[t] @ to_base[t] == pytest.approx(pose, abs=1e-9)
        assert to_base[t] == pytest.approx(local[t])
    assert pose[0, 3] > 55 and pose[2, 3] > 18
    assert longest_step(local) < 0.4
    assert np.ptp([each[2, 3] for each in local.values()]) > 0.3
    assert np.abs(to_odom[t][2, :2]).max() < 0.02 < 0.1 < np.abs(to_base[t][2, :2]).max()


@pytest.mark.parametrize("planar", [True, False], ids=["planar base", "3-D base"])
def test_map_to_odom_fits_the_bases_own_transform_though_that_comes_late(bench, heard, planar):
    parameters, records = drive()
    bench.estimator(**parameters)
    to_base = rigid(0.3, 0.1, 0.2, 0, 0, 0.4) if planar else rigid(0.3, 0.1, 0.2, 0.5, -0.3, 0.4)
    bench.send("/tf_static", tf("mounting", "base_link", to_base, START_NS))
    odom = rigid(100, -50, 0, 0, 0, 2) if planar else rigid(100, -50, 7, 0.1, -0.05, 2)
    base = {t: odom @ (flattened(each) if planar else each) for t, each in truth(records).items()}
    for now in base:
        bench.play([record for record in records if now - STEP < record[0] <= now])
        if (then := now - 2 * STEP) in base:
            bench.send("/tf", tf("odom", "mounting", base[then] @ np.linalg.inv(to_base), then))

    to_odom = links(heard["/tf"], "map")
    filtered, local = poses(heard["odometry/filtered"]), poses(heard["odometry/local"])
    for t in range(SETTLED, max(base), STEP):
        assert to_odom[t] @ base[t] == pytest.approx(filtered[t], abs=0.05)
        assert local[t] == pytest.approx(base[t], abs=0.05)
        assert local[t][2] == pytest.approx(base[t][2], abs=1e-9 if planar else 0.05)


def test_with_odom_and_no_position_the_estimate_is_the_transform_and_never_jumps(bench, heard):
    parameters, records = drive()
    del parameters["sensors"]["gnss"]
    bench.estimator(**parameters, publish_tf="odom")
    bench.play(records[: len(records) // 2])
    assert bench.call(Trigger, "kalman_estimator/reset").success
    bench.play(records[len(records) // 2 :])
    to_base, filtered = links(heard["/tf"], "odom"), poses(heard["odometry/filtered"])
    assert heard["odometry/filtered"] == heard["odometry/local"]
    assert list(to_base) == list(filtered) and not links(heard["/tf"], "map")
    assert np.array(list(to_base.values())) == pytest.approx(np.array(list(filtered.values())))
    assert longest_step(filtered) < 0.5
    assert np.ptp([each[2, 3] for each in filtered.values()]) > 0.2


@pytest.mark.parametrize("altitude", [True, False])
def test_the_filtered_fix_has_the_estimated_altitude_and_is_east_north_up(bench, heard, altitude):
    parameters, records = drive(1.5, gnss={"offset": [300, 400, 25], "altitude": altitude})
    bench.estimator(**parameters | {"initial_pose": None}, map_yaw=math.pi / 2)
    bench.play(records)
    fix, estimate = heard["gnss/filtered"][-1], heard["odometry/filtered"][-1].pose
    to_enu = rigid(0, 0, 0, 0, 0, math.pi / 2)[:3, :3]
    place = pymap3d.geodetic2enu(fix.latitude, fix.longitude, fix.altitude, *DATUM)
    assert place == pytest.approx(to_enu @ xyz(estimate.pose.position), abs=1e-6)
    in_map = estimate.covariance.reshape(6, 6)[:3, :3]
    in_enu = to_enu @ in_map @ to_enu.T
    if altitude:
        assert place[2] == pytest.approx(25.5, abs=1) and in_enu[2, 2] < 1
    else:
        in_enu[2] = in_enu[:, 2] = 0, 0, 1e6
    assert fix.position_covariance == pytest.approx(in_enu.ravel(), abs=1e-9)


def test_from_ll_and_to_ll_keep_the_height_and_take_the_robots_if_none_is_given(bench):
    """The handlers are called directly, as the services' types have no wheel."""
    parameters, records = drive(0.5, gnss={"offset": [0, 0, 500]})
    geodetic = bench.estimator(**parameters)._session._geodetic
    bench.play(records)

    def from_ll(latitude, longitude, altitude):
        place = SimpleNamespace(latitude=latitude, longitude=longitude, altitude=altitude)
        response = SimpleNamespace(map_point=Point())
        geodetic._from_ll(SimpleNamespace(ll_point=place), response)
        return xyz(response.map_point)

    def to_ll(x, y, z):
        response = SimpleNamespace(ll_point=SimpleNamespace())
        geodetic._to_ll(SimpleNamespace(map_point=Point(x=x, y=y, z=z)), response)
        return list(vars(response.ll_point).values())

    goal = to_ll(3000.0, 4000.0, 40.0)
    assert goal == pytest.approx(pymap3d.enu2geodetic(3000, 4000, 40, *DATUM), rel=1e-9)
    assert from_ll(*goal) == pytest.approx([3000, 4000, 40], abs=1e-6)
    for missing in (0.0, math.nan):
        assert to_ll(*from_ll(*goal[:2], missing))[2] == pytest.approx(DATUM[2] + 500, abs=1.5)
    assert np.isnan(to_ll(0.0, 0.0, math.nan)).all()


def test_with_no_time_to_spare_it_sheds_other_messages_but_not_the_imus(bench, monkeypatch):
    monkeypatch.setattr(budget, "SHARE", 0.0)
    monkeypatch.setattr(budget, "LONGEST_BURST", 0.0)
    parameters, records = drive(0.3, imu_rate=1000, wheel_rate=200)
    bench.estimator(**parameters)
    bench.play(records)
    statuses = bench.diagnostics()
    assert int(statuses["sensors.wheels"].values["refused.shed"]) > 30
    imu = statuses["sensors.imu"].values
    assert int(imu["received"]) >= 300 and "refused.shed" not in imu


def test_after_a_restart_it_has_its_3_d_pose_before_any_fix(bench, heard, tmp_path):
    parked = {"start": [2, 1, 0.7], "parked": [[0, 9]]}
    parameters, records = drive(4.0, parked, gnss={"offset": [0, 0, 30]})
    path = tmp_path / "state.json"
    parameters |= {"state_file": str(path), "publish_tf": "both", "initial_pose": [2.0, 1.0, 0.7]}
    first = bench.estimator(**parameters)
    bench.play(records[: len(records) // 2])
    first.trigger_shutdown()
    _, before = poses(heard["odometry/filtered"]).popitem()
    assert json.loads(path.read_text())["pose"]["z"] > 29

    heard["odometry/filtered"].clear()
    bench.estimator(**parameters | {"initial_pose": None, "datum": None})
    bench.play([each for each in records[len(records) // 2 :] if each[1] != "gnss/fix"])
    assert "Restored the calibration, datum, pose" in bench.log()
    after = poses(heard["odometry/filtered"])
    assert len(after) > 15
    assert after[bench.now] == pytest.approx(before, abs=0.1)
