"""Keeps DDS on this machine. It imports nothing heavy, so it can act before rclpy loads."""

import os

# Each can send discovery to other hosts, whatever the range says.
PEER_SETTINGS = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)
DOMAINS = range(1, 102)  # 0 is every robot's default; higher ones use Linux's ephemeral ports


def keep_dds_on_localhost(domain: int) -> None:
    """For this process and those it starts: a simulated robot must never be heard by a real one."""
    for name in PEER_SETTINGS:
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_DOMAIN_ID"] = str(domain)
