"""What topics' names suggest. robot_localization's file says nothing else of what a sensor is."""

from __future__ import annotations

import re


def words(*patterns: str) -> re.Pattern[str]:
    """Matches any of these as a whole word of a name, with or without a number after it."""
    return re.compile(rf"(?<![a-z])({'|'.join(patterns)})(?![a-z])", re.IGNORECASE)


WHEELS = words(
    r"\w*wheels?\w*", r"\w*encoders?\w*", r"\w*drive", "control(ler)?", "motors?", "vesc"
)
OMNI = words("mecanum", r"omni\w*", "holonomic", "swerve")
# What flies, swims or walks, and the sensors and autopilots of such robots.
FREE = words(
    *("drone", "uav", r"\w*copter", r"quad(rotor|ruped)?", "flight", "mavros", "px4", "crazyflie"),
    *("auv", r"(blue)?rov", "uuv", "sub(marine)?", "dvl", "usbl", "usv", "asv", "boat", "wamv"),
    *("legs?", "legged", "humanoid"),
)
SIDEWAYS = words(OMNI.pattern, FREE.pattern)
# Odometry that does not roll: cameras, lidars, a DVL, a flight controller or an INS.
TRACKER = words(
    *("vo", "vio", r"visual\w*", r"\w*cam(era)?", r"stereo\w*", "rgbd", r"zed\w*", "t265", "oak"),
    *("realsense", "rtabmap", r"orb\w*", r"\w*vins", r"\w*slam", "flow", "optical", "radar", "dvl"),
    *(r"\w*lidar\w*", r"laser\w*", r"scan\w*", "rf2o", "icp", "kiss", r"\w*lio", r"\w*loam"),
    *("mavros", "ins", "imu"),
)
GNSS = words(r"\w*gps\w*", r"gnss\w*", r"navsat\w*", "rtk", "utm", "fix", "ublox")
NAVSAT_OUTPUT = re.compile(r"odom(etry)?[/_](gps|gnss|navsat)", re.IGNORECASE)
# Sources whose error does not grow with the distance driven.
LOCALISER = words(
    *("amcl", "ndt", "mocap", "vicon", "optitrack", "vrpn", "qualisys", "uwb", "pozyx", "beacons?"),
    *("marvelmind", "hedge", "aruco", r"apriltag\w*", "tags?", "markers?", "fiducials?", "global"),
)
AMCL = words("amcl")
FILTERED = words("filtered", "local", "ekf", "ukf", "fused", "combined")
COMPASS = words("heading", "compass", "yaw")
