"""Keeps DDS on this machine. It imports nothing heavy, so it can act before rclpy loads."""

import os
import random
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from kalman_estimator.errors import InputError

# Each can send discovery to other hosts, whatever the range says.
PEER_SETTINGS = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)
DOMAINS = range(1, 102)  # 0 is every robot's default; higher ones use Linux's ephemeral ports
FIRST_PORT, PORTS_PER_DOMAIN = 7410, 250  # where a domain's first participant listens


def keep_dds_on_localhost(domain: int) -> None:
    """For this process and those it starts: a simulated robot must never be heard by a real one."""
    for name in PEER_SETTINGS:
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_DOMAIN_ID"] = str(domain)


@contextmanager
def own_domain() -> Iterator[int]:
    """One that is not the caller's, has no participant, and is held by no other demo or test."""
    callers = os.environ.get("ROS_DOMAIN_ID", "").lstrip("0")
    for domain in random.SystemRandom().sample(DOMAINS, len(DOMAINS)):
        if str(domain) == callers:
            continue
        with ExitStack() as held:
            try:
                # The port is taken only while a node runs. The name lasts as long as we do.
                if sys.platform == "linux":
                    claim = held.enter_context(socket.socket(socket.AF_UNIX))
                    claim.bind(f"\0kalman_estimator_domain_{domain}")
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", FIRST_PORT + PORTS_PER_DOMAIN * domain))
            except OSError:
                continue
            yield domain
            return
    raise InputError("No ROS domain is free on localhost. Check that the loopback interface is up.")
