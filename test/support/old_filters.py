"""robot_localization's parameters, made up for the tests of `migrate`."""

import yaml

from kalman_estimator.cli.main import main
from kalman_estimator.estimator.configuration import read_config

ORDER = "x y z roll pitch yaw vx vy vz vroll vpitch vyaw ax ay az"


def fusing(key, topic, axes, *modes):
    config = [axis in axes.split() for axis in ORDER.split()]
    assert sum(config) == len(axes.split())
    return {key: topic, f"{key}_config": config} | {f"{key}_{mode}": True for mode in modes}


WHEELS = fusing("odom0", "wheel/odometry", "vx vy vyaw")
GYRO = fusing("imu0", "imu", "vyaw")
FIXES = fusing("odom1", "odometry/gps", "x y")
LOCAL = {"two_d_mode": True, **WHEELS, **GYRO}
GLOBAL = {**LOCAL, "world_frame": "map", **FIXES}
NAVSAT = {"wait_for_datum": False}


def ros2(**nodes):
    return {name: {"ros__parameters": values} for name, values in nodes.items()}


def pair(local=LOCAL, world=GLOBAL, navsat=NAVSAT):
    nodes = {"ekf_odom": local, "ekf_map": world, "navsat": navsat}
    return ros2(**{name: values for name, values in nodes.items() if values})


def write_old(path, contents):
    path.write_text(contents if isinstance(contents, str) else yaml.safe_dump(contents))
    return path


def migrate(folder, contents, *flags):
    """The exit status. The result is new.yaml in the folder."""
    old = write_old(folder / "old.yaml", contents)
    return main(["migrate", str(old), *map(str, flags), "--out", str(folder / "new.yaml")])


def migrated(folder, contents, *flags):
    assert migrate(folder, contents, *flags, "--force") == 0
    return read_config(folder / "new.yaml")


def types(config):
    return {each.topic: each.type for each in config.sensors.values()}
