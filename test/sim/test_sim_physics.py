"""The simulated data against geometry and statistics worked out independently."""

import math
import pickle
import tracemalloc
from collections import Counter, defaultdict
from dataclasses import astuple
from itertools import islice
from operator import attrgetter

import numpy as np
import pymap3d
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from kalman_estimator.sim import START_NS, load_scenario, simulate
from kalman_estimator.sim.transforms import base_in_odom

EXACT = {"sigma": 0, "outlier_share": 0}
EXACT_WHEELS = {"sigma": 0, "sigma_yaw_rate": 0, "scale_error": 0}


class Run:
    """A run with only the given sensors, its messages by topic."""

    def __init__(self, duration, sensors=(), model="planar", **changes):
        unused = dict.fromkeys(load_scenario(model=model, vehicle=changes.get("vehicle")).sensors)
        self.scenario = load_scenario({"sensors": unused | dict(sensors), **changes}, model=model)
        self.messages, self.arrivals = defaultdict(list), defaultdict(list)
        for arrival_ns, topic, _, message in simulate(self.scenario, duration):
            self.messages[topic].append(message)
            self.arrivals[topic].append((arrival_ns - START_NS) / 1e9)
        self.t = self.stamps("ground_truth")
        self.position = self.field("ground_truth", "pose.pose.position")
        self.attitude = Rotation.from_quat(self.field("ground_truth", "pose.pose.orientation"))
        self.velocity = self.field("ground_truth", "twist.twist.linear")
        self.rates = self.field("ground_truth", "twist.twist.angular")

    def field(self, topic, path):
        values = list(map(attrgetter(path), self.messages[topic]))
        return np.array([astuple(v) for v in values] if hasattr(values[0], "x") else values)

    def stamps(self, topic):
        seconds = self.field(topic, "header.stamp.sec") - START_NS // 10**9
        return seconds + self.field(topic, "header.stamp.nanosec") / 1e9

    def fixes(self):
        geodetic = (self.field("gnss/fix", key) for key in ("latitude", "longitude", "altitude"))
        return np.column_stack(pymap3d.geodetic2enu(*geodetic, *self.scenario.datum))


def correlation(series, lag):
    return np.mean(series[lag:] * series[:-lag]) / np.mean(series**2)


def test_default_stream_is_ordered_at_the_stated_rates():
    records = list(simulate(load_scenario(), 12))
    arrivals = [record[0] for record in records]
    assert arrivals == sorted(arrivals)
    rates = {"imu": 100, "wheel/odometry": 50, "gnss/fix": 5}
    rates |= dict.fromkeys(["range", "cmd_accel", "ground_truth"], 10)
    expected = {topic: 12 * rate for topic, rate in rates.items()} | {"/tf_static": 1}
    assert Counter(record[1] for record in records) == expected


def test_a_seed_fixes_the_run_and_each_sensor_has_its_own_stream():
    def others(changes, seed):
        records = simulate(load_scenario({"sensors": changes}, seed=seed), 6)
        return [
            pickle.dumps(record) for record in records if record[1] not in ("imu", "/tf_static")
        ]

    assert others({}, 1) == others({"gyro": {"rate": 33}}, 1) == others({"gyro": None}, 1)
    assert others({}, 1) != others({}, 2)


def test_corrupting_a_message_touches_no_other():
    for _, topic, _, message in simulate(load_scenario(), 6):
        if topic == "imu":
            assert message.angular_velocity_covariance[0] > 0
            message.angular_velocity_covariance[0] = -1


def test_an_endless_run_holds_constant_memory():
    records = simulate(load_scenario({"sensors": {"gnss": {"outages": [[0, 1e9]]}}}))
    tracemalloc.start()
    peaks = []
    for count in (4_000, 20_000):
        assert sum(1 for _ in islice(records, count)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(("top_speed", "reach"), [(0.3, 12), (1.5, 12), (30, 1800)])
def test_wandering_varies_stops_and_stays_in_its_area(top_speed, reach):
    run = Run(600, motion={"top_speed": top_speed})
    speed = run.velocity[:, 0]
    assert 0.85 * top_speed < speed.max() < top_speed + 0.1
    assert (speed[100:] == 0).sum() > 10
    assert np.abs(np.diff(speed)).max() < 0.1 * 1.5
    assert run.rates[:, 2].min() < -0.05 < 0.05 < run.rates[:, 2].max()
    assert np.abs(run.position).max() < reach


def test_a_track_robot_shuttles_clear_of_the_wall():
    run = Run(300, model="track")
    assert 1.5 < run.position[:, 0].min() < 4 < 20 < run.position[:, 0].max() < 22.5
    assert not run.position[:, 1:].any()
    assert not run.rates.any()


def test_reversing_parking_and_spinning():
    motion = {"reverse": True, "start": [1, 2, 3], "parked": [[20, 30]], "spins": [[40, 50]]}
    run = Run(50, motion=motion)
    assert_allclose([*run.position[0, :2], run.attitude[0].as_rotvec()[2]], [1, 2, 3])
    assert run.velocity[30, 0] < -0.5
    assert not run.velocity[200:300].any()
    assert not run.rates[200:300].any()
    assert np.ptp(run.position[400:], axis=0).max() < 1e-12
    assert run.rates[430:, 2].mean() == pytest.approx(0.8, abs=0.02)


def test_a_scripted_leg_drives_a_circle_and_then_parks():
    motion = {"legs": [{"duration": 30, "speed": 2, "yaw_rate": 0.5}]}
    run = Run(40, motion=motion, control={"sigma": 0, "sigma_angular": 0})
    centres = (run.position + run.attitude.apply([0, 4, 0]))[100:300]
    assert np.ptp(centres, axis=0).max() < 1e-4
    assert not run.velocity[-10:].any()


@pytest.mark.parametrize("terrain", [{}, {"slope": 0.26, "uphill": 1, "wavelength": 15}])
def test_the_true_twist_integrates_to_the_true_pose(terrain):
    run = Run(20, motion={"omni": True}, terrain=terrain, truth={"rate": 200})
    travelled = cumulative_trapezoid(run.attitude.apply(run.velocity), run.t, axis=0)
    assert_allclose(travelled, run.position[1:] - run.position[0], atol=1e-3)
    turned = (run.attitude[:-1].inv() * run.attitude[1:]).as_rotvec() * 200
    assert_allclose(turned, (run.rates[1:] + run.rates[:-1]) / 2, atol=2e-3)
    assert np.abs(run.velocity[:, 1]).max() > 0.1
    assert np.abs(run.velocity[:, 2]).max() < 1e-9
    tilt = np.arccos(run.attitude.as_matrix()[:, 2, 2].clip(max=1))
    assert tilt.max() == pytest.approx(terrain.get("slope", 0), abs=1e-3)


def test_acceleration_misses_each_command_by_its_sigma():
    motion = {"legs": [{"duration": 400, "speed": 1}]}
    run = Run(400, motion=motion, control={"sigma": 0.3, "sigma_angular": 0.2})
    for truth, part, sigma in [(run.velocity, "linear", 0.3), (run.rates, "angular", 0.2)]:
        error = np.diff(truth, axis=0) * 10 - run.field("cmd_accel", f"accel.{part}")[:-1]
        assert error.sum(axis=1).std() == pytest.approx(sigma, rel=0.05)
        assert abs(correlation(error.sum(axis=1), 1)) < 0.05


def test_white_mode_has_the_textbook_process_noise_and_no_feedback():
    run, calm = (Run(600, model="track", motion={"white_acceleration": q}) for q in (0.5, 0))
    u = run.field("cmd_accel", "accel.linear.x")
    assert_allclose(u, calm.field("cmd_accel", "accel.linear.x"))
    p, v, u, dt = run.position[:, 0], run.velocity[:, 0], u[:-1], 0.1
    noise = [np.diff(p) - v[:-1] * dt - u * dt**2 / 2, np.diff(v) - u * dt]
    textbook = 0.25 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    assert_allclose(np.cov(noise), textbook, rtol=0.06)


def test_a_twist_command_is_the_speed_soon_reached():
    run = Run(30, control={"type": "twist", "sigma": 0})
    assert_allclose(run.field("cmd_accel", "linear.x")[:-1], run.velocity[1:, 0], atol=1e-9)


def test_exact_sensors_see_their_mounting_on_a_slope():
    xyz, rpy = [1.5, -0.4, 1.2], [1.4, -0.3, 0.7]
    common = EXACT | {"xyz": xyz, "rpy": rpy, "rate": 200}
    imu = {"gyro_bias": [0, 0, 0.01], "orientation": True}
    sensors = {
        "gnss": common | {"drift": 0, "latency": 0},
        "gyro": common | imu | {"sigma_orientation": 0, "sigma_acceleration": 0},
        "uwb": common | {"beacons": {"7": [3, 4, 6]}, "scale_error": 0.1, "offset": 0.2},
        "lidar": common | {"type": "pose", "sigma_yaw": 0},
    }
    run = Run(12, sensors, terrain={"slope": 0.26, "wavelength": 20}, truth={"rate": 200})
    mount = Rotation.from_euler("xyz", rpy)
    position, attitude = run.position + run.attitude.apply(xyz), run.attitude * mount
    assert_allclose(run.fixes(), position, atol=1e-6)
    assert_allclose(run.field("pose", "pose.pose.position"), position, atol=1e-9)
    distance = np.linalg.norm(position - [3, 4, 6], axis=1)
    assert_allclose(run.field("range", "range"), 1.1 * distance + 0.2)
    for topic, path in [("imu", "orientation"), ("pose", "pose.pose.orientation")]:
        reported = Rotation.from_quat(run.field(topic, path))
        assert (reported * attitude.inv()).magnitude().max() < 1e-9
    gyro = run.field("imu", "angular_velocity") - imu["gyro_bias"]
    assert_allclose(mount.apply(gyro), run.rates, atol=1e-9)
    acceleration = attitude.apply(run.field("imu", "linear_acceleration")) - [0, 0, 9.80665]
    velocity = np.gradient(position, run.t, axis=0)
    gained = np.cumsum(acceleration, axis=0) / 200
    assert_allclose(gained[:-1], (velocity - velocity[0])[1:], atol=0.02)
    static = {each.child_frame_id: each for each in run.messages["/tf_static"][0].transforms}
    assert_allclose(astuple(static["imu_link"].transform.translation), xyz)
    assert_allclose(astuple(static["imu_link"].transform.rotation), mount.as_quat())


def test_gnss_drift_has_its_size_and_time_constant():
    run = Run(1500, {"gnss": EXACT | {"drift": 2, "drift_time": 1}}, truth={"rate": 5})
    error = (run.fixes() - run.position)[:, :2]
    assert error.std() == pytest.approx(2, rel=0.07)
    assert correlation(error, 5) == pytest.approx(1 / math.e, abs=0.05)


def test_gnss_phases_change_noise_claim_and_status():
    fixed = {"start": 0, "end": 100, "sigma": 0.01, "status": 2}
    shifted = {"start": 200, "end": 300, "claimed_sigma": 0, "offset": [30, 0, 0]}
    gnss = {"sigma": 3, "claimed_sigma": 1, "drift": 0, "outlier_share": 0}
    run = Run(300, {"gnss": gnss | {"phases": [fixed, shifted]}}, truth={"rate": 5})
    east = (run.fixes() - run.position)[:, 0].reshape(3, -1)
    assert_allclose(east.std(axis=1), [0.01, 3, 1], rtol=0.1)
    assert east[2].mean() == pytest.approx(30, abs=0.2)
    claims = [
        (fix.status.status, fix.position_covariance[0], fix.position_covariance_type)
        for fix in run.messages["gnss/fix"][::500]
    ]
    assert_allclose(claims, [(2, 1e-4, 2), (0, 1, 2), (0, 0, 0)])


def test_outliers_have_their_share_and_size():
    gnss = {"sigma": 0, "drift": 0, "outlier_share": 0.2, "outlier_size": 50}
    run = Run(300, {"gnss": gnss}, truth={"rate": 5})
    error = np.linalg.norm((run.fixes() - run.position)[:, :2], axis=1)
    assert (error > 1e-3).mean() == pytest.approx(0.2, abs=0.03)
    assert 25 <= error[error > 1e-3].min() < error.max() <= 75


def test_delay_latency_and_outages_change_times_but_no_value():
    timing = {"delay": 0.25, "latency": 0.3, "jitter": 0.5, "outages": [[4, 12]]}
    clean, late = Run(20, {"gnss": {}}), Run(30, {"gnss": timing})
    stamps = late.stamps("gnss/fix")
    waited = late.arrivals["gnss/fix"] - stamps
    assert 0.3 <= waited.min() < 0.35 < 0.75 < waited.max() <= 0.8
    assert (np.diff(stamps) < 0).any()
    kept, first = np.r_[:20, 60:100], stamps.argsort()[:60]
    assert_allclose(stamps[first] - 0.25, clean.stamps("gnss/fix")[kept], atol=1e-9)
    assert (late.fixes()[first] == clean.fixes()[kept]).all()


@pytest.mark.parametrize(("facing", "wall"), [("backward", -1), ("forward", 30)])
def test_a_rangefinder_in_millimetres_with_wild_echoes(facing, wall):
    sonar = {"facing": facing, "wall": wall, "scale": 1000, "wild_share": 0.15}
    run = Run(200, {"sonar": EXACT | sonar}, model="track")
    right = np.isclose(run.field("range", "range"), 1000 * np.abs(run.position[:, 0] - wall))
    assert right.mean() == pytest.approx(0.85, abs=0.03)


def test_a_rangefinder_beyond_its_limit_reads_infinity():
    run = Run(30, {"sonar": EXACT | {"max_range": 10}}, model="track")
    beyond = run.position[:, 0] > 10
    assert 0 < beyond.mean() < 1
    assert (np.isinf(run.field("range", "range")) == beyond).all()


def test_a_warehouse_with_blocked_and_moved_beacons():
    beacons = {str(i): [i % 10 * 4 - 18, i // 10 * 4 - 10, 6] for i in range(60)}
    faults = {"blocked": ["24"], "moved": {"35": [3, 3, 6]}}
    run = Run(60, {"uwb": EXACT | faults | {"beacons": beacons, "nearest": 5, "together": True}})
    names = run.field("range", "header.frame_id")
    assert_allclose(run.stamps("range"), np.repeat(run.t, 5))
    actual = beacons | faults["moved"]
    distance = np.linalg.norm([actual[n] for n in names] - np.repeat(run.position, 5, 0), axis=1)
    excess = run.field("range", "range") - distance
    assert {"24", "35"} < set(names)
    to_all = np.linalg.norm(list(actual.values()) - run.position[:, None], axis=2)
    assert_allclose(np.sort(distance.reshape(-1, 5)), np.sort(to_all)[:, :5])
    assert excess[names == "24"].min() >= 0.5
    assert_allclose(excess[names != "24"], 0, atol=1e-9)


def test_beacons_in_reach_take_turns_and_drift_apart():
    beacons = {"a": [5, 0, 0], "far": [500, 0, 0], "b": [0, 5, 0]}
    uwb = EXACT | {"beacons": beacons, "drift": 0.2, "drift_time": 0.4}
    run = Run(600, {"uwb": uwb}, motion={"parked": [[0, 600]]})
    assert list(run.field("range", "header.frame_id")) == ["a", "b"] * 3000
    error = run.field("range", "range") - 5
    assert error.std() == pytest.approx(0.2, rel=0.07)
    assert correlation(error, 4) == pytest.approx(1 / math.e, abs=0.06)
    assert abs(correlation(error, 1)) < 0.06


def test_wheel_scale_errors_and_slip():
    flaws = {"scale_error": 0.05, "yaw_rate_scale_error": 0.4, "slips": [[4, 7]], "rate": 10}
    run = Run(12, {"wheels": EXACT_WHEELS | flaws})
    slip = (run.t >= 4) & (run.t < 7)
    speed = run.field("wheel/odometry", "twist.twist.linear.x")
    assert_allclose(speed, 1.05 * run.velocity[:, 0] + slip, atol=1e-9)
    assert_allclose(run.field("wheel/odometry", "twist.twist.angular"), 1.4 * run.rates, atol=1e-9)


def test_quantised_wheels_lose_no_distance():
    run = Run(30, {"wheels": EXACT_WHEELS | {"quantum": 0.25}}, truth={"rate": 50})
    speed = run.field("wheel/odometry", "twist.twist.linear.x")
    assert not (speed % 0.25).any()
    assert np.abs(np.cumsum(speed - run.velocity[:, 0])).max() <= 0.25


@pytest.mark.parametrize(("zero", "sigma"), [(True, 0), (False, 0.02)])
def test_parked_wheels(zero, sigma):
    run = Run(20, {"wheels": {"zero_when_parked": zero}}, motion={"parked": [[0, 20]]})
    speed = run.field("wheel/odometry", "twist.twist.linear.x")
    assert speed.std() == pytest.approx(sigma, rel=0.1)


@pytest.mark.parametrize("mounting", [{}, {"xyz": [0.5, 0.2, 0.1], "rpy": [math.pi, 0, 0.6]}])
def test_exact_wheels_integrate_to_the_true_pose(mounting):
    run = Run(30, {"wheels": EXACT_WHEELS | mounting}, truth={"rate": 50}, motion={"omni": True})
    wheels = run.scenario.sensors["wheels"]
    poses = [base_in_odom(each, wheels).transform for each in run.messages["wheel/odometry"]]
    assert_allclose([astuple(pose.translation) for pose in poses], run.position, atol=2e-3)
    attitude = Rotation.from_quat([astuple(pose.rotation) for pose in poses])
    assert (attitude * run.attitude.inv()).magnitude().max() < 1e-6


@pytest.mark.parametrize("claimed", [None, 0])
def test_noise_is_what_the_messages_claim_unless_unknown(claimed):
    common = {"claimed_sigma": claimed, "rate": 50}
    sensors = {"gyro": common, "wheels": common, "lidar": common | {"type": "pose"}}
    motion = {"legs": [{"duration": 60, "speed": 1}]}
    run = Run(60, sensors, motion=motion, truth={"rate": 50})
    for topic, value, truth, covariance, index, sigma in [
        ("imu", "angular_velocity.z", run.rates[:, 2], "angular_velocity_covariance", 8, 0.005),
        ("wheel/odometry", "twist.twist.angular.z", run.rates[:, 2], "twist.covariance", 35, 0.02),
        ("pose", "pose.pose.position.y", run.position[:, 1], "pose.covariance", 7, 0.1),
    ]:
        assert (run.field(topic, value) - truth).std() == pytest.approx(sigma, rel=0.05)
        assert_allclose(run.field(topic, covariance)[:, index], sigma**2 if claimed is None else 0)


def test_any_rates_give_finite_ordered_messages():
    random = np.random.default_rng(5)
    for _ in range(20):
        control, truth, gnss, wheels = np.exp(random.uniform([1, -2, -3, -3], 5.5)).tolist()
        sensors = {"gnss": {"rate": gnss, "latency": 7}, "wheels": {"rate": wheels}}
        run = Run(11, sensors, control={"rate": control}, truth={"rate": truth})
        assert_allclose(run.t, np.arange(math.ceil(11 * truth)) / truth, atol=2e-9)
        assert len(run.messages["gnss/fix"]) == math.ceil(4 * gnss)
        assert np.abs(run.position).max() < 15
        assert np.isfinite(run.field("wheel/odometry", "pose.pose.position")).all()
