"""The forms in which robot_localization's files come, and the command around them."""

import pytest
import yaml
from support.old_filters import (
    GLOBAL,
    LOCAL,
    NAVSAT,
    fusing,
    migrate,
    migrated,
    pair,
    ros2,
    types,
    write_old,
)

from kalman_estimator.cli.main import main
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import read_config

SECTION = {"ros__parameters": LOCAL}
OTHER = {"ros__parameters": {"frequency": 5, "yaw_offset": 1.0, "odom_frame": "other"}}
FLOW = yaml.safe_dump(LOCAL, default_flow_style=True)
TEXT = yaml.safe_dump(LOCAL, default_flow_style=None, width=200)


@pytest.mark.parametrize(
    "old",
    [
        {"ekf": LOCAL, "controller": {"publish_rate": 50}},
        {f"/robot/ekf/{key}": value for key, value in LOCAL.items()},
        {"ekf": SECTION, "imu_filter": OTHER},
        {"/**": SECTION, "imu_filter": OTHER},
        {"/**": {"ekf": SECTION}},
        {"/robot/ekf": SECTION},
        {"/**": SECTION, "ekf": {"ros__parameters": {"publish_tf": True}}},
        {"ekf": {"ros__parameters": None, **LOCAL}},
        {"ekf": SECTION, "trial": {"ros__parameters": LOCAL | {"odom0": "a", "publish_tf": False}}},
        TEXT.replace("true", "yes").replace("false", "Off"),
        TEXT.replace("true", "1").replace("false", "0"),
        TEXT.replace(", false, false, false]", "]"),
        f"frequency: 5\nimu0: old\nfrequency: 7\n{TEXT}frequency: 3e1\n",
        f"ekf: {{frequency: 30}}\nekf: {FLOW}ekf: {{}}\n",
        f"shared: &all {FLOW}ekf: {{<<: *all, debug: no}}",
        LOCAL | {"odom0": "/$(arg robot)/wheel/odometry", "imu0": "$(optenv IMU imu)"},
        LOCAL | {"odom_frame": "<robot_namespace>/odom", "world_frame": "<robot_namespace>/odom"},
        LOCAL | {"base_link_frame": "${prefix}base_link", "frequency": "$(var rate)"},
    ],
)
def test_every_form_gives_the_same(tmp_path, old):
    assert migrated(tmp_path, old) == migrated(tmp_path, LOCAL)


def test_a_pair_may_share_an_anchor_or_come_in_three_files(tmp_path):
    expected = migrated(tmp_path, pair())
    more = yaml.safe_dump({k: v for k, v in GLOBAL.items() if k not in LOCAL}, width=200)
    text = f"ekf_odom: &local\n{indent(TEXT)}ekf_map:\n  <<: *local\n{indent(more)}"
    assert migrated(tmp_path, text) == expected
    shared = {"/**": SECTION} | pair({"world_frame": "odom"}, yaml.safe_load(more))
    assert migrated(tmp_path, shared) == expected
    files = write_old(tmp_path / "map.yaml", GLOBAL), write_old(tmp_path / "navsat.yaml", NAVSAT)
    assert migrated(tmp_path, LOCAL, *files) == expected


def indent(text):
    return "".join(f"  {line}" for line in text.splitlines(keepends=True))


def test_several_robots_need_a_choice(tmp_path, capsys):
    old = {"left": ros2(ekf=LOCAL), "right": ros2(ekf=LOCAL | {"frequency": 7})}
    assert migrate(tmp_path, old) == 2
    assert "left/ekf, right/ekf" in capsys.readouterr().err
    assert migrated(tmp_path, old, "--node", "/right").frequency == 7
    assert "namespace:=right" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "topic", "told"),
    [
        ({"odom0": None}, "odom0", "the launch file may name the topic"),
        ({"odom0": "$(var wheels)"}, "odom0", "$(var wheels)"),
        ({"odom0": "/base-1/2/odom/"}, "/base_1/_2/odom", "allows no topic"),
        ({"odom0": "~odom"}, "ekf/odom", "Using ekf/odom"),
    ],
)
def test_a_topic_that_cannot_be_kept_is_told(tmp_path, capsys, changes, topic, told):
    assert types(migrated(tmp_path, ros2(ekf=LOCAL | changes)))[topic] == "wheel_odometry"
    assert told in capsys.readouterr().err


def test_a_world_frame_that_is_neither_frame_is_told(tmp_path, capsys):
    assert migrated(tmp_path, GLOBAL | {"world_frame": "Map"}).map_frame == "Map"
    assert "warning: Guess: 'world_frame' is Map" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "cause"),
    [
        ("", "holds no 'key: value' lines"),
        ("<launch></launch>", "launch file"),
        ("odom0: [", "line 1"),
        ("a: &a {b: *a, b: *a}", "aliases"),
        (NAVSAT, "file of ekf_node or ukf_node as well"),
        ({"sensors": {"gnss": {"type": "gnss"}}}, "No filter"),
        (fusing("odom0", "depth", "z"), "depth (odom0): nothing in the plane"),
        (LOCAL | {"odom0_config": [True] * 14}, "'odom0_config' has 14 values"),
        (TEXT.replace("true, true", "true true"), "Put a comma"),
        (LOCAL | {"odom0_config": True}, "must be a list"),
        (LOCAL | {"odom0": ["a"]}, "'odom0' must be a name"),
        (LOCAL | {"frequency": "fast"}, "'frequency' must be a number"),
        (LOCAL | {"base_link_frame": "odom"}, "must differ"),
        (pair(navsat={"wait_for_datum": True, "datum": [1.0, 2.0]}), "'datum' of navsat has 2"),
        (pair(navsat={"wait_for_datum": True, "datum": [100, 2, 0]}), "latitude"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, capsys, old, cause):
    assert migrate(tmp_path, old) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["old.yaml"]


def test_it_replaces_a_file_only_when_forced_and_never_its_input(tmp_path, capsys):
    (tmp_path / "new.yaml").write_text("mine")
    assert migrate(tmp_path, LOCAL) == 2 and "--force" in capsys.readouterr().err
    assert (tmp_path / "new.yaml").read_text() == "mine"
    assert migrate(tmp_path, LOCAL, "--force") == 0
    assert (tmp_path / "new.yaml").read_text().startswith("# Written by kalman-estimator migrate")

    old, link = tmp_path / "old.yaml", tmp_path / "link.yaml"
    link.symlink_to(old)
    assert main(["migrate", str(old), "--out", str(link), "--force"]) == 2
    assert yaml.safe_load(old.read_text()) == LOCAL


def test_names_from_the_file_stay_text(tmp_path, capsys):
    odd = "a\nmodel: track # \x1b[2J"
    config = migrated(tmp_path, ros2(**{odd: LOCAL | {odd: 1, "base_link_frame": odd}}))
    assert (config.model, config.base_frame) == ("planar", odd)
    assert "\x1b" not in capsys.readouterr().err + (tmp_path / "new.yaml").read_text()


@pytest.mark.parametrize(
    "old", [LOCAL, NAVSAT, {"ekf": LOCAL}, ros2(ekf=LOCAL), pair(), {"/**": OTHER, **pair()}]
)
def test_given_as_a_configuration_it_names_migrate(tmp_path, old):
    with pytest.raises(InputError, match=r"kalman-estimator migrate .*old\.yaml"):
        read_config(write_old(tmp_path / "old.yaml", old))


def test_a_file_for_both_packages_is_still_a_configuration(tmp_path):
    ours = {"sensors": {"imu0": {"type": "imu", "topic": "imu"}}}
    path = write_old(tmp_path / "both.yaml", ros2(ekf=LOCAL, kalman_estimator=ours))
    assert types(read_config(path)) == {"imu": "imu"}
