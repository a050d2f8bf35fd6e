"""Which sensors and settings robot_localization's parameters become."""

import math

import pytest
from support.old_filters import (
    FIXES,
    GLOBAL,
    GYRO,
    LOCAL,
    WHEELS,
    fusing,
    migrated,
    pair,
    types,
)

BASE = {"wheel/odometry": "wheel_odometry", "imu": "imu"}
IN_MAP = {**LOCAL, "world_frame": "map"}
AMCL = fusing("pose0", "amcl_pose", "x y yaw")
COMPASS = fusing("imu0", "imu", "yaw vyaw")


def test_a_pair_becomes_one_filter_with_each_sensor_once(tmp_path):
    frames = {"odom_frame": "/r/odom", "map_frame": "r/map", "base_link_frame": "r/footprint"}
    world = GLOBAL | frames | {"world_frame": "r/map", "odom0": "/wheel/odometry"}
    world |= {"frequency": 10, "transform_time_offset": 0.3}
    config = migrated(tmp_path, pair(LOCAL | frames | {"frequency": 40}, world))
    assert len(config.sensors) == 3 and types(config) == BASE | {"gps/fix": "gnss"}
    assert (config.map_frame, config.odom_frame) == ("r/map", "r/odom")
    assert (config.base_frame, config.publish_tf) == ("r/footprint", "both")
    assert (config.frequency, config.transform_tolerance) == (40, 0.3)


@pytest.mark.parametrize(
    ("old", "expected"),
    [
        (LOCAL, "odom"),
        (LOCAL | FIXES, "odom"),
        (LOCAL | {"publish_tf": False}, "none"),
        (LOCAL | {"odom_frame": "map", "world_frame": "map"}, "odom"),
        (GLOBAL, "map"),
        (pair(LOCAL | {"publish_tf": False}), "map"),
        (pair(world=GLOBAL | {"publish_tf": False}), "odom"),
    ],
)
def test_it_broadcasts_what_the_filters_did(tmp_path, old, expected):
    assert migrated(tmp_path, old).publish_tf == expected


@pytest.mark.parametrize(
    ("world", "given", "expected"),
    [
        ("odom", ("odom1", "second", "x y yaw"), "odometry"),
        ("odom", ("odom1", "uwb/odom", "x y"), "odometry"),
        ("odom", ("odom1", "zed/odom", "x y yaw vx vyaw"), "odometry"),
        ("odom", ("odom1", "rf2o/odom", "vx vyaw"), "twist"),
        ("odom", ("odom1", "rear_wheels", "vx"), "wheel_odometry"),
        ("odom", ("odom1", "depth", "z"), None),
        ("odom", ("odom1", "unused", ""), None),
        ("odom", ("odom2", "after_a_gap", "vx"), None),
        ("odom", ("odom1", "odometry/filtered", "vx"), None),
        ("odom", ("pose0", "tracker", "x y yaw"), "odometry"),
        ("odom", ("pose0", "mocap", "x y yaw"), "pose"),
        ("odom", ("pose0", "no_velocity_in_it", "vx"), None),
        ("map", ("pose0", "matcher", "x y yaw"), "pose"),
        ("map", ("pose0", "matcher", "x y yaw", "differential"), "odometry"),
        ("map", ("pose0", "matcher", "x y yaw", "relative"), "odometry"),
        ("map", ("odom1", "matcher", "x y yaw"), "pose"),
        ("odom", ("twist0", "radar", "vx"), "twist"),
        ("odom", ("twist0", "zero", "vy"), None),
        ("odom", ("twist0", "gnss/velocity", "vx vy"), "gnss_velocity"),
        ("odom", ("twist0", "gnss/speed", "vx"), "twist"),
        ("map", ("imu1", "gnss/heading", "yaw"), "heading"),
        ("map", ("imu1", "gnss/imu", "roll pitch yaw"), "imu"),
        ("odom", ("imu1", "on_its_side", "vpitch"), "imu"),
        ("odom", ("imu1", "accelerometer", "ax ay"), None),
    ],
)
def test_the_type_of_a_further_input(tmp_path, capsys, world, given, expected):
    found = types(migrated(tmp_path, LOCAL | {"world_frame": world} | fusing(*given)))
    assert found.pop(given[1], None) == expected
    assert found == BASE
    assert (f"left out: {given[1]} " in capsys.readouterr().err) == (expected is None)


@pytest.mark.parametrize(
    ("topic", "expected"),
    [("odom", "wheel_odometry"), ("base/state", "wheel_odometry"), ("t265/odom", "odometry")],
)
def test_a_pose_that_was_fused_in_odom_is_no_pose_in_the_map(tmp_path, topic, expected):
    local = GYRO | fusing("odom0", topic, "x y yaw")
    config = migrated(tmp_path, pair(local, local | {"world_frame": "map"}, None))
    assert types(config)[topic] == expected
    assert config.initial_pose == (0, 0, 0)  # else map→odom would never start


@pytest.mark.parametrize("topic", ["odometry/local", "odom"])
def test_the_first_filters_output_is_no_sensor_of_the_second(tmp_path, topic):
    world = {"world_frame": "map"} | fusing("odom0", topic, "vx vyaw") | FIXES
    assert types(migrated(tmp_path, pair(world=world))) == BASE | {"gps/fix": "gnss"}


@pytest.mark.parametrize(
    ("inputs", "fixes"),
    [
        (fusing("odom1", "/rover/odometry/gps", "x y yaw"), ["/rover/gps/fix"]),
        (fusing("odom1", "cartesian", "x y z"), ["gps/fix"]),
        (FIXES | fusing("twist0", "navsat/vel", "vx vy"), ["navsat/fix"]),
        (FIXES | fusing("odom2", "odometry/gps2", "x y"), ["gps/fix", "gps/fix_2"]),
        (fusing("odom0", "/gps_bot/odom", "x y yaw vx") | FIXES, ["gps/fix"]),
        (AMCL, []),
    ],
)
def test_the_fixes_topic_is_a_guess_that_is_told(tmp_path, capsys, inputs, fixes):
    found = types(migrated(tmp_path, pair(None, IN_MAP | inputs)))
    assert [topic for topic, kind in found.items() if kind == "gnss"] == fixes
    said = capsys.readouterr().err
    assert all(f"warning: {topic}: Guess" in said for topic in fixes)


@pytest.mark.parametrize(
    ("old", "use_yaw", "relative_yaw"),
    [
        (LOCAL, False, False),
        (LOCAL | COMPASS, False, True),
        (IN_MAP | COMPASS | AMCL, False, True),
        (IN_MAP | COMPASS | fusing("pose0", "uwb", "x y"), True, False),
        (GLOBAL | COMPASS, True, False),
        (GLOBAL | COMPASS | {"imu0_differential": True}, False, True),
        (GLOBAL | COMPASS | {"imu0_relative": True}, False, True),
        (pair(LOCAL | COMPASS), False, True),
        (pair(LOCAL | COMPASS | {"imu0_relative": True}, GLOBAL | COMPASS), True, False),
    ],
)
def test_an_imus_yaw_is_a_heading_only_if_it_was_one_in_the_map(
    tmp_path, old, use_yaw, relative_yaw
):
    gyro = migrated(tmp_path, old).sensors["gyro"]
    assert (gyro.use_yaw, gyro.relative_yaw) == (use_yaw, relative_yaw)


def test_axes_follow_the_booleans(tmp_path):
    old = IN_MAP | fusing("odom0", "wheel/odometry", "vx") | AMCL
    old |= fusing("odom1", "ndt", "x y z vx vz") | fusing("pose1", "vo", "yaw", "differential")
    sensors = migrated(tmp_path, old).sensors
    assert not sensors["wheels"].use_yaw_rate
    axes = {(each.type, each.topic): getattr(each, "axes", None) for each in sensors.values()}
    assert axes["pose", "ndt"] == ("x", "y") and axes["twist", "ndt"] == ("vx",)
    assert axes["odometry", "vo"] == ("yaw_rate",)
    assert sensors["pose_2"].topic == "amcl_pose" and sensors["pose_2"].intermittent


@pytest.mark.parametrize(
    ("topic", "drive"),
    [("odom", "differential"), ("mecanum_controller/odom", "omni"), ("dvl/odom", "omni")],
)
def test_a_fused_vy_alone_does_not_make_it_omni(tmp_path, capsys, topic, drive):
    assert migrated(tmp_path, LOCAL | {"odom0": topic}).drive == drive
    assert "move sideways" in capsys.readouterr().err


def test_the_datums_yaw_and_the_declination_turn_the_map_as_they_did(tmp_path):
    navsat = {"datum": [52.5, 13, 0.5], "magnetic_declination_radians": 0.1, "yaw_offset": 3.1}
    config = migrated(tmp_path, pair(None, GLOBAL | COMPASS, navsat | {"wait_for_datum": True}))
    assert config.datum == (52.5, 13, 0)
    assert config.map_yaw == pytest.approx(3.7 - math.tau)
    assert config.sensors["gyro"].yaw_offset == pytest.approx(3.2 - math.tau)

    config = migrated(tmp_path, pair(navsat=navsat))  # it ignores a datum that it does not wait for
    assert (config.datum, config.map_yaw) == (None, 0)
    assert "# datum: [52.5, 13.0, 0.0]" in (tmp_path / "new.yaml").read_text()
    assert config.sensors["gyro"].yaw_offset == pytest.approx(3.2 - math.tau)


@pytest.mark.parametrize(("topic", "offset"), [("gnss/heading", 0.5), ("compass", 0.6)])
def test_two_antennas_have_no_declination(tmp_path, topic, offset):
    navsat = {"magnetic_declination_radians": 0.1, "yaw_offset": 0.5}
    config = migrated(tmp_path, pair(None, GLOBAL | fusing("imu1", topic, "yaw"), navsat))
    heading = config.sensors["heading"]
    assert (heading.yaw_offset, heading.learn_offset) == (offset, topic == "compass")


def test_a_pose_beside_fixes_waits_for_a_datum(tmp_path):
    assert "amcl_pose" not in types(migrated(tmp_path, pair(world=GLOBAL | AMCL)))
    assert "#   topic: amcl_pose" in (tmp_path / "new.yaml").read_text()
    navsat = {"wait_for_datum": True, "datum": [1.0, 2.0, 0.0]}
    assert "amcl_pose" in types(migrated(tmp_path, pair(world=GLOBAL | AMCL, navsat=navsat)))


def test_control_history_and_the_start_are_carried_over(tmp_path):
    old = IN_MAP | AMCL | {"use_control": True, "stamped_control": True, "control_timeout": 0.3}
    old |= {"smooth_lagged_data": True, "history_length": 100, "disabled_at_startup": True}
    old |= {"initial_state": [1, 2, 3, 4, 5, 0.6, *[0] * 9]}
    assert migrated(tmp_path, old).control.topic is None  # nor did robot_localization use it
    config = migrated(tmp_path, old | {"control_config": [True, *[False] * 4, True]})
    control = config.control
    assert (control.topic, control.type, control.timeout) == ("cmd_vel", "twist_stamped", 0.3)
    assert (config.history, config.autostart, config.initial_pose) == (60, False, (1, 2, 0.6))


def test_what_is_dropped_is_listed_in_the_file_and_on_the_terminal(tmp_path, capsys):
    old = WHEELS | fusing("imu0", "imu", "roll pitch vyaw ax")
    old |= {"imu0_remove_gravitational_acceleration": False}
    migrated(tmp_path, old | {"process_noise_covariance": [1] * 15, "kappa": 1, "frequncy": 5})
    for text in (capsys.readouterr().err, (tmp_path / "new.yaml").read_text()):
        assert "z, roll and pitch are dropped" in text
        for dropped in ("roll, pitch:", " ax:", "process_noise_covariance:", "kappa:", "frequncy:"):
            assert dropped in text
        assert "estimator.launch.py" in text


@pytest.mark.parametrize("has_fixes", [False, True])
def test_only_a_filter_that_fused_a_position_in_odom_hears_of_its_jumps(
    tmp_path, capsys, has_fixes
):
    migrated(tmp_path, LOCAL | (FIXES if has_fixes else {}))
    said = capsys.readouterr().err
    assert ("made that frame jump" in said) == has_fixes
    assert ("The pose in odom is on odometry/filtered" in said) != has_fixes
