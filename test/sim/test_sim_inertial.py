"""Hills, the drone and the sensors in 3-D, against mechanics worked out independently."""

from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation
from test_sim_physics import EXACT, Run

G = np.array([0, 0, 9.80665])
MOUNTING = {"xyz": [0.8, -0.4, 0.6], "rpy": [2.9, -0.3, 0.7]}
MOUNT = Rotation.from_euler("xyz", MOUNTING["rpy"])
PERFECT = {"sigma": 0, "sigma_acceleration": 0, "vibration": 0, "gyro_vibration": 0}
PERFECT |= {"gyro_bias": [0, 0, 0], "acceleration_bias": [0, 0, 0]}
HELIX = {"legs": [{"duration": 20, "speed": 4, "sideways": 1, "climb": 1, "yaw_rate": 0.7}]}
CAR = {"motion": {"top_speed": 20, "start_speed": 10}, "terrain": {"wavelength": 300}}


def inertial(duration, sensors=(), **changes):
    return Run(duration, sensors, model="inertial", **changes)


def drone(duration, sensors=(), **changes):
    return inertial(duration, sensors, vehicle="drone", **changes)


def readings(run):
    return run.field("imu", "angular_velocity"), run.field("imu", "linear_acceleration")


def imu_errors(flaws, duration=6, **changes):
    """The gyro's and accelerometer's errors, and the run."""
    sound, flawed = (inertial(duration, {"imu": PERFECT | keys}, **changes) for keys in ({}, flaws))
    return *np.subtract(readings(flawed), readings(sound)), flawed


@pytest.mark.parametrize(
    ("rate", "changes"),
    [
        (100, {}),
        (400, {"motion": {"omni": True}}),
        (100, CAR),
        (200, {"vehicle": "drone"}),
        (125, {"vehicle": "drone", "motion": HELIX}),
    ],
)
def test_strapdown_integration_of_a_mounted_imu_gives_the_truth(rate, changes):
    run = inertial(20, {"imu": PERFECT | MOUNTING | {"rate": rate}}, truth={"rate": 5}, **changes)
    rates, force = readings(run)
    attitude = [(run.attitude[0] * MOUNT).as_matrix()]
    for turn in Rotation.from_rotvec((rates[1:] + rates[:-1]) / (2 * rate)).as_matrix():
        attitude.append(attitude[-1] @ turn)
    attitude = Rotation.from_matrix(attitude)
    true_velocity = run.attitude.apply(run.velocity + np.cross(run.rates, MOUNTING["xyz"]))
    true_position = run.position + run.attitude.apply(MOUNTING["xyz"])

    def integral(values, first):
        return first + cumulative_trapezoid(values, dx=1 / rate, axis=0, initial=0)

    velocity = integral(attitude.apply(force) - G, true_velocity[0])
    position = integral(velocity, true_position[0])
    shared = slice(None, None, rate // 5)
    assert np.ptp(true_position, axis=0).min() > 1
    assert (attitude[shared].inv() * run.attitude * MOUNT).magnitude().max() < 5e-5
    # At a step of 1 m/s² in the command, the trapezoidal rule itself errs by dt / 4.
    assert_allclose(velocity[shared], true_velocity, atol=2.5e-3)
    assert_allclose(position[shared], true_position, atol=0.02)


@pytest.mark.parametrize("vehicle", ["ground", "drone"])
def test_exact_sensors_see_their_frame_in_three_dimensions(vehicle):
    common = EXACT | MOUNTING | {"rate": 10, "latency": 0}
    sensors = {
        "gnss": common | {"drift": 0},
        "velocity": common,
        "uwb": common | {"type": "beacon_range", "beacons": {"a": [3, 4, 6]}},
        "mocap": common | {"type": "pose", "sigma_yaw": 0},
        "flow": common | {"type": "twist", "sigma_yaw_rate": 0},
        "camera": common | {"type": "odometry", "sigma_yaw_rate": 0},
        "compass": common | {"type": "heading"},
    }
    run = inertial(16, sensors, vehicle=vehicle)
    position, attitude = run.position + run.attitude.apply(MOUNTING["xyz"]), run.attitude * MOUNT
    velocity = run.attitude.apply(run.velocity + np.cross(run.rates, MOUNTING["xyz"]))
    ahead = attitude.apply([1, 0, 0])
    assert_allclose(run.fixes(), position, atol=1e-6)
    for topic, path, expected in [
        ("gnss/velocity", "twist.twist.linear", velocity),
        ("range", "range", np.linalg.norm(position - [3, 4, 6], axis=1)),
        ("pose", "pose.pose.position", position),
        ("twist", "twist.twist.linear", attitude.inv().apply(velocity)),
        ("twist", "twist.twist.angular", MOUNT.inv().apply(run.rates)),
        ("visual/odometry", "pose.pose.position", attitude[0].inv().apply(position - position[0])),
    ]:
        assert_allclose(run.field(topic, path), expected, atol=1e-9, err_msg=topic)
    for topic, path, expected in [
        ("pose", "pose.pose.orientation", attitude),
        ("visual/odometry", "pose.pose.orientation", attitude[0].inv() * attitude),
        (
            "gnss/heading",
            "orientation",
            Rotation.from_euler("z", np.arctan2(*ahead.T[1::-1, :, None])),
        ),
    ]:
        assert (
            Rotation.from_quat(run.field(topic, path)) * expected.inv()
        ).magnitude().max() < 1e-9


def test_a_robot_lies_on_its_hills_and_rolls_straight_ahead():
    run = inertial(120, terrain={"uphill": 0, "wavelength": 20})
    x, y = run.position.T[:2] * np.pi / 10
    assert_allclose(run.position[:, 2], np.tan(0.2) * 10 / np.pi * np.sin(x) * np.cos(y), atol=1e-5)
    gradient = np.tan(0.2) * np.column_stack([np.cos(x) * np.cos(y), -np.sin(x) * np.sin(y)])
    normal = run.attitude.apply([0, 0, 1])
    assert_allclose(-normal[:, :2] / normal[:, 2:], gradient, atol=1e-5)
    assert_allclose(run.velocity[:, 1:], 0, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_drone_takes_off_hovers_and_flies_within_its_limits_whatever_its_yaw(seed):
    run = drone(200, seed=seed)
    velocity = run.attitude.apply(run.velocity)
    assert not run.position[:21].any()
    assert_allclose(run.position[90], [0, 0, 3], atol=1e-6)
    assert_allclose(run.velocity[90], 0, atol=1e-9)
    assert 3 - 1e-6 < run.position[90:, 2].min() < 8 < run.position[:, 2].max() < 15
    assert np.abs(run.position[:, :2]).max() < 20
    assert 3 < np.hypot(*velocity.T[:2]).max() <= 5
    assert np.abs(velocity[:, 2]).max() <= 2
    assert np.linalg.norm(np.diff(velocity, axis=0), axis=1).max() <= 4 * 0.1
    moving = run.velocity[np.hypot(*velocity.T[:2]) > 1]
    assert abs(np.exp(1j * np.arctan2(moving[:, 1], moving[:, 0])).mean()) < 0.5
    assert set(run.messages) == {"ground_truth"}


def test_a_drone_tilts_along_its_thrust():
    run = drone(25, {"imu": PERFECT | {"xyz": [0, 0, 0], "rate": 10}})
    drag = 0.3 * run.attitude.apply(run.velocity) * [1, 1, 0]
    thrust = readings(run)[1] + run.attitude.inv().apply(drag)
    assert_allclose(thrust[:, :2], 0, atol=1e-3)
    assert run.attitude.apply([0, 0, 1])[:, 2].min() < np.cos(0.1)


def test_a_drone_can_start_in_flight_follow_a_script_and_then_hover():
    motion = {"start": [1, 2, np.pi / 2], "start_speed": 2}
    motion["legs"] = [{"duration": 4, "speed": 2, "climb": -1}]
    run = drone(10, motion=motion, flight={"start_height": 10})
    assert_allclose(run.attitude[0].apply(run.velocity[0]), [0, 2, 0], atol=1e-9)
    assert_allclose(run.position[[0, -1]][:, [0, 2]], [[1, 10], [1, 6]], atol=1e-6)
    assert_allclose(run.velocity[-1], 0, atol=1e-9)


def test_vibration_grows_with_speed_and_is_absent_at_rest():
    legs = [{"duration": 10, "speed": speed} for speed in (0, 1, 3)]
    flaws = {"vibration": 0.1, "gyro_vibration": 0.01}
    gyro, force, _ = imu_errors(flaws, 30, motion={"legs": legs}, terrain={"slope": 0})
    for errors, size in [(gyro, 0.01), (force, 0.1)]:
        sizes = errors.reshape(3, -1, 3)[:, 400:].std(axis=(1, 2))
        assert_allclose(sizes, [0, size, 3 * size], rtol=0.07)


def test_a_drone_vibrates_in_a_hover_but_not_on_the_ground():
    _, force, _ = imu_errors({"vibration": 0.5}, 9, vehicle="drone")
    assert not force[:400].any()
    assert force[1400:].std() == pytest.approx(0.5, rel=0.07)


def test_biases_are_on_the_imus_axes_and_walk():
    gyro, force, _ = imu_errors({"gyro_bias": [1, 2, 3], "acceleration_bias": [4, 5, 6]})
    assert_allclose(np.hstack([gyro, force]), [[1, 2, 3, 4, 5, 6]] * 600)
    gyro, force, _ = imu_errors({"gyro_bias_walk": 0.01, "acceleration_bias_walk": 0.1}, 11)
    for errors, density in [(gyro, 0.01), (force, 0.1)]:
        assert np.diff(errors, axis=0).std() == pytest.approx(density * 0.01**0.5, rel=0.05)


@pytest.mark.parametrize(
    ("fault", "reads"),
    [
        ({}, 9.80665),
        ({"acceleration_in_g": True}, 1),
        ({"gravity": 0}, 0),
        ({"acceleration_scale_error": -2}, -9.80665),
    ],
)
def test_what_a_faulty_accelerometer_reads_upwards_on_a_slope(fault, reads):
    run = inertial(1, {"imu": PERFECT | fault}, motion={"parked": [[0, 9]]})
    assert_allclose(run.attitude[0].apply(readings(run)[1]), [[0, 0, reads]] * 100, atol=1e-9)


def test_a_misalignment_turns_the_readings_but_not_tf():
    error = [0.02, -0.03, 0.05]
    sound, askew = (
        inertial(3, {"imu": PERFECT | MOUNTING | {"misalignment": each}})
        for each in ([0, 0, 0], error)
    )
    for turned, expected in zip(readings(askew), readings(sound), strict=True):
        assert_allclose(Rotation.from_euler("xyz", error).apply(turned), expected, atol=1e-9)
    (static,) = askew.messages["/tf_static"][0].transforms
    assert_allclose(astuple(static.transform.rotation), MOUNT.as_quat())


def test_a_fix_errs_twice_as_much_in_height_and_says_so():
    run = inertial(100, {"gnss": {"xyz": [0, 0, 0], "rate": 10, "outlier_share": 0, "drift": 0}})
    assert_allclose((run.fixes() - run.position[:1000]).std(axis=0), [0.9, 0.9, 1.8], rtol=0.07)
    assert_allclose(run.messages["gnss/fix"][0].position_covariance[::4], [0.81, 0.81, 3.24])


def test_heights_can_be_missing():
    lacking = {
        "gnss": {"altitude": False, "phases": [{"start": 1, "end": 9}]},
        "velocity": {"vertical": False},
        "amcl": {"type": "pose", "flat": True},
    }
    run = inertial(2, lacking)
    assert_array_equal(np.isnan(run.field("gnss/fix", "altitude")), [True] * 5 + [False] * 5)
    assert np.isfinite(run.field("gnss/fix", "latitude")).all()
    assert not run.field("gnss/velocity", "twist.twist.linear.z").any()
    assert_allclose(run.field("gnss/velocity", "twist.covariance")[0, :15:7], [0.0025, 0.0025, 1e6])
    assert not run.field("pose", "pose.pose.position.z").any()
    assert not run.field("pose", "pose.pose.orientation")[:, :2].any()
    assert_allclose(run.field("pose", "pose.covariance")[0, 14:29:7], 1e6)


def test_a_pose_has_the_noise_that_it_states_on_six_axes():
    run = drone(20, {"mocap": {"type": "pose", "rate": 50}}, truth={"rate": 50})
    turned = Rotation.from_quat(run.field("pose", "pose.pose.orientation")) * run.attitude.inv()
    errors = np.hstack([run.field("pose", "pose.pose.position") - run.position, turned.as_rotvec()])
    assert_allclose(errors.var(axis=0), run.field("pose", "pose.covariance")[0, ::7], rtol=0.15)
