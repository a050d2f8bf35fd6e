"""The heartbeat by which Nav2's lifecycle manager knows that the node is alive and active."""

from __future__ import annotations

import time
import uuid

from kalman_estimator.ros.clock import write_stamp
from kalman_estimator.ros.endpoints import Endpoints, interface

PERIOD, TIMEOUT = 0.1, 4.0  # s, as Nav2's own servers have them


class Bond:
    """Raises ImportError without the package `bond`.

    Like Nav2's servers, the node outlives its manager, so it has no need to listen.
    """

    def __init__(self, endpoints: Endpoints) -> None:
        kind = interface("bond/msg/Status")
        self._status = kind(
            id=endpoints.node.get_name(), heartbeat_period=PERIOD, heartbeat_timeout=TIMEOUT
        )
        self._publisher = endpoints.publisher(kind, "bond")
        self._timer = endpoints.timer(PERIOD, self._beat, steady=True)
        self._timer.cancel()

    def switch(self, active: bool) -> None:
        if active:
            self._status.instance_id, self._status.active = str(uuid.uuid4()), True
            self._timer.reset()
        elif self._status.active:
            self._status.active = False  # the manager then need not wait for its timeout
            self._timer.cancel()
        else:
            return
        self._beat()

    def _beat(self) -> None:
        if self._publisher.get_subscription_count():
            write_stamp(self._status.header.stamp, time.monotonic_ns())
            self._publisher.publish(self._status)
