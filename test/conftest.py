"""Keeps the tests' DDS traffic on this machine, in a domain of their own, however pytest starts."""

import os
import random
import socket
from pathlib import Path

import pytest

from kalman_estimator.ros.localhost import DOMAINS, keep_dds_on_localhost


def pytest_configure(config):
    keep_dds_on_localhost(claim_domain(config))


def claim_domain(config):
    """A domain that is neither the caller's nor another test run's, held until this run ends."""
    claim = socket.socket(socket.AF_UNIX)
    config.add_cleanup(claim.close)
    for domain in random.SystemRandom().sample(DOMAINS, len(DOMAINS)):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        try:
            claim.bind(f"\0kalman_estimator_tests_{domain}")  # abstract, so a crash frees it too
        except OSError:
            continue
        return domain
    raise pytest.UsageError("Other test runs hold every ROS domain. Wait for one to end.")


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which are not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("KALMAN_ESTIMATOR_DATA", default))
    if not folder.is_dir():
        pytest.skip("no recordings: set KALMAN_ESTIMATOR_DATA to their folder")
    return folder
