"""What `migrate` writes, in the real node."""

import pytest
from nav_msgs.msg import Odometry
from support.old_filters import GLOBAL, LOCAL, fusing, migrate, pair, write_old
from support.ros_bench import records

EVERY_KIND = (
    GLOBAL
    | fusing("odom2", "ndt", "x y yaw vx")
    | fusing("pose0", "y", "x y yaw", "differential")
    | fusing("twist0", "gps/vel", "vx vy")
    | fusing("imu1", "gps/heading", "yaw")
    | {"use_control": True, "control_config": [True] * 6, "base_link_frame": "n"}
)


def from_params_file(bench, path):
    options = {"cli_args": ["--ros-args", "--params-file", str(path)]}
    return bench.estimator(options, sensors=None)


def test_ros_reads_every_kind_of_key_as_it_was_meant(bench, tmp_path):
    navsat = {"wait_for_datum": True, "datum": [52, 13.5, 1e-5]}
    assert migrate(tmp_path, pair(LOCAL | {"base_link_frame": "n"}, EVERY_KIND, navsat)) == 0
    node = from_params_file(bench, tmp_path / "new.yaml")
    expected = {
        "datum": [52.0, 13.5, 0.0],
        "map_yaw": 1e-5,
        "base_frame": "n",
        "sensors.pose.axes": ["x", "y", "yaw"],
        "sensors.odometry.topic": "y",
    }
    assert {name: node.get_parameter(name).value for name in expected} == expected
    assert {"sensors.twist", "sensors.heading", "control"} <= set(bench.diagnostics())


@pytest.mark.parametrize("frame", ["odom", "map"])
def test_wheels_alone_give_a_pose_in_the_old_frame(bench, tmp_path, frame):
    assert migrate(tmp_path, LOCAL | {"world_frame": frame}) == 0
    from_params_file(bench, tmp_path / "new.yaml")
    heard = bench.listen(Odometry, "odometry/filtered")
    bench.play(records(1))
    assert heard[-1].header.frame_id == frame


def test_an_old_file_as_config_file_names_migrate(bench, tmp_path):
    bench.estimator(config_file=str(write_old(tmp_path / "old.yaml", pair())), sensors=None)
    bench.settle()
    assert "kalman-estimator migrate" in bench.log()
