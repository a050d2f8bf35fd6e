"""The node's time, and the forward steps of the computer's clock, as when NTP first answers."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from kalman_estimator.wire.messages import NS_PER_S

SIM_TIME = "use_sim_time"
LEAST_STEP = 10_000_000  # ns; a virtual machine's two clocks can part by less


class NodeClock:
    """Calls `on_step` with a step's size before it gives the first time after that step."""

    def __init__(self, node: Node, on_step: Callable[[int], None]) -> None:
        self._node, self._on_step = node, on_step
        self._clock = node.get_clock()
        self._lead: int | None = None  # the most by which the clock led the steady clock

    @property
    def simulated(self) -> bool:
        return bool(self._node.get_parameter(SIM_TIME).value)

    def now(self) -> int:
        """In ns. It is 0 until simulated time has begun."""
        if self.simulated:
            self._lead = None
            return int(self._clock.now().nanoseconds)
        # This is ROS time, at a fraction of rclpy's price. With the steady clock read on both
        # sides of it, a stall between the readings cannot pass for a step.
        before, now, after = time.monotonic_ns(), time.time_ns(), time.monotonic_ns()
        step = 0 if self._lead is None else now - after - self._lead
        self._lead = now - before
        if step > LEAST_STEP:
            self._on_step(step)
        return now


def write_stamp(stamp: Any, time: int) -> None:
    stamp.sec, stamp.nanosec = divmod(time, NS_PER_S)


def read_stamp(stamp: Any) -> int:
    return int(stamp.sec * NS_PER_S + stamp.nanosec)
