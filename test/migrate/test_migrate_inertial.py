"""A 3-D filter that fused acceleration becomes the inertial model."""

import pytest
from support.old_filters import FIXES, GYRO, LOCAL, WHEELS, fusing, migrated, pair, ros2, types

from kalman_estimator.sensors.imu import driving_imu

GRAVITY = "imu0_remove_gravitational_acceleration"
IMU = fusing("imu0", "imu", "roll pitch vroll vpitch vyaw ax ay az") | {GRAVITY: True}
ROVER = WHEELS | IMU
IN_MAP = {"world_frame": "map"}


def test_a_rover_keeps_its_wheels_and_its_drive(tmp_path, capsys):
    config = migrated(tmp_path, pair(ROVER, ROVER | IN_MAP | FIXES))
    assert (config.model, config.drive, config.publish_tf) == ("inertial", "differential", "both")
    assert types(config) == {"wheel/odometry": "wheel_odometry", "imu": "imu", "gps/fix": "gnss"}
    said = capsys.readouterr().err
    assert "so the model is inertial" in said and "dropped" not in said


@pytest.mark.parametrize(
    ("old", "model", "told"),
    [
        (ROVER | {"two_d_mode": True}, "planar", "does not fuse acceleration"),
        (WHEELS | fusing("imu0", "imu", "roll pitch vyaw"), "planar", "fused no acceleration"),
        (ROVER | {GRAVITY: False}, "planar", "seems to remove gravity"),
        (ROVER | {GRAVITY: None}, "inertial", "Guess: the acceleration of imu includes gravity"),
        (WHEELS | fusing("imu0", "imu", "ax"), "inertial", "Guess: it has a gyro too"),
        (WHEELS | GYRO | fusing("imu1", "accel", "ax ay az"), "planar", "the rates from imu"),
        (pair(ROVER | {"two_d_mode": True}, WHEELS | GYRO | IN_MAP | FIXES), "planar", "fused no"),
        (pair(LOCAL, ROVER | IN_MAP | FIXES), "inertial", "All six axes"),
    ],
)
def test_it_takes_three_dimensions_and_an_acceleration_with_gravity(
    tmp_path, capsys, old, model, told
):
    assert migrated(tmp_path, old).model == model
    assert told in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "drive", "told"),
    [
        (IMU | fusing("odom0", "dvl/odom", "vx vy vz"), "free", "the name dvl/odom"),
        ({"drone": ros2(ekf=IMU | fusing("odom0", "odom", "vx vy vz"))}, "free", "/drone/ekf"),
        (IMU | fusing("odom0", "odom", "vx vy") | fusing("pose0", "p", "z"), "free", "a height"),
        (IMU | fusing("odom0", "odometry/gps", "x y z"), "free", "shows no wheels"),
        (IMU | fusing("odom0", "odom", "vx vy vz"), "differential", "'drive: free'"),
        (ROVER | {"odom0": "mavros/wheel_odometry"}, "differential", "'drive: free'"),
        (ROVER | {"odom0": "mecanum/odom"}, "omni", "move sideways"),
        (
            IMU | fusing("odom0", "odometry/gps", "x y") | fusing("twist0", "zero", "vy vz"),
            "differential",
            "a lone vy",
        ),
    ],
)
def test_the_drive_is_a_guess_that_is_told(tmp_path, capsys, old, drive, told):
    config = migrated(tmp_path, old)
    assert (config.model, config.drive) == ("inertial", drive)
    assert drive != "free" or "wheel_odometry" not in types(config).values()
    assert told in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "kind", "axes"),
    [
        (("pose0", "mocap", "x y z roll pitch yaw"), "pose", ("x", "y", "z", "yaw")),
        (("pose0", "depth", "z"), "pose", ("z",)),
        (("odom1", "barometer", "z", "differential"), "odometry", ("vz",)),
        (("odom1", "vio", "x y z", "differential"), "odometry", ("vx", "vy", "vz")),
        (("twist0", "climb", "vz"), "twist", ("vz",)),
        (("twist0", "log", "vx vy vz vroll"), "twist", ("vx", "vy", "vz")),
    ],
)
def test_heights_and_their_rates_are_kept(tmp_path, given, kind, axes):
    config = migrated(tmp_path, IMU | IN_MAP | fusing("odom0", "dvl", "vx vy") | fusing(*given))
    (sensor,) = (each for each in config.sensors.values() if each.topic == given[1])
    assert (sensor.type, sensor.axes) == (kind, axes)
    assert (config.initial_pose is None) == ("x" in axes)  # a depth alone places nothing


def test_commands_are_dropped_with_the_reason(tmp_path, capsys):
    commanded = {"use_control": True, "control_config": [True, *[False] * 4, True]}
    assert migrated(tmp_path, ROVER | commanded).control.topic is None
    assert "left out: use_control: the IMU measures" in capsys.readouterr().err


def test_a_vertical_speed_beside_wheels_is_left_out(tmp_path, capsys):
    old = ROVER | fusing("twist0", "climb", "vz") | fusing("odom1", "altimeter", "z vz")
    assert types(migrated(tmp_path, old | IN_MAP))["altimeter"] == "pose"
    assert "left out: climb (twist0)" in capsys.readouterr().err


def test_the_imu_whose_acceleration_was_fused_is_the_one_that_drives(tmp_path):
    config = migrated(tmp_path, ROVER | fusing("imu1", "a_gyro", "vyaw"))
    assert driving_imu(config).topic == "imu"
