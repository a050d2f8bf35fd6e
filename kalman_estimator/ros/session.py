"""All that a configured node holds: messages go into `Fusion`, and each tick's estimate out."""

from __future__ import annotations

import contextlib
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.feed import Feed
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.spatial_row import is_spatial
from kalman_estimator.filters.arrays import Array
from kalman_estimator.notices import WARN
from kalman_estimator.ros.base_follower import BaseFollower, Tick
from kalman_estimator.ros.bond import Bond
from kalman_estimator.ros.clock import NodeClock
from kalman_estimator.ros.endpoints import TF_IS_OFF, Endpoints, tolerant
from kalman_estimator.ros.estimate import local_covariance, read_row
from kalman_estimator.ros.geodetic import Geodetic
from kalman_estimator.ros.inbox import Inbox
from kalman_estimator.ros.inputs import Input
from kalman_estimator.ros.log import Log
from kalman_estimator.ros.monitor import Monitor
from kalman_estimator.ros.qos import QOS_OVERRIDES
from kalman_estimator.ros.state_file import StateFile
from kalman_estimator.ros.transforms import Transforms
from kalman_estimator.schema import suggest
from kalman_estimator.wire.quick_encoding import Link

MOST_CLOCK_STEPS = 256  # a node may run for months, and looks back only a little


class Session:
    """It keeps estimating while inactive, so that it is up to date when it is activated."""

    def __init__(self, fusion: Fusion, endpoints: Endpoints, log: Log) -> None:
        self.fusion, self._endpoints, self._log = fusion, endpoints, log
        self._clock = NodeClock(endpoints.node, self._follow_step)
        self._active = False
        config = fusion.config
        period = 1 / config.frequency
        self._state_file = StateFile(config.state_file, fusion, log) if config.state_file else None

        self._filtered = endpoints.publisher(Odometry, "odometry/filtered")
        self._local = endpoints.publisher(Odometry, "odometry/local")
        self._from_map = Link(config.map_frame, config.base_frame)
        self._from_odom = Link(config.odom_frame, config.base_frame)
        self._geodetic = Geodetic(fusion, endpoints, log)
        self._monitor = Monitor(fusion, endpoints, log)

        self._inbox = Inbox(endpoints, self._clock, period)
        self._follower = BaseFollower(fusion) if config.publish_tf == "map" else None
        self._transforms: Transforms | None = None
        try:
            self._transforms = Transforms(fusion, endpoints, self._inbox, self._follower)
        except ImportError:
            log.once("tf2_msgs", TF_IS_OFF)
        self._inputs = [Input(feed, endpoints, self._inbox, self._receive) for feed in fusion.feeds]
        if not fusion.mapless:  # or `initialpose` is the localiser's
            endpoints.subscription(
                PoseWithCovarianceStamped, "initialpose", self._place, tolerant(1)
            )
        endpoints.service(Trigger, "~/reset", self._reset)
        self._timer = endpoints.timer(period, self._tick)
        self._period = self._timer.timer_period_ns
        self._bond: Bond | None = None
        with contextlib.suppress(ImportError):
            self._bond = Bond(endpoints)
        self._warn_of_stray_overrides()
        log.relay(fusion.notices)

    def switch_output(self, active: bool) -> None:
        self._active = active
        if self._bond:
            self._bond.switch(active)
        if active:
            self._geodetic.announce_datum(self._clock.now())

    def watch(self) -> None:
        """Call once a second, whatever the node's clock does."""
        now = self._catch_up()
        for each in self._inputs:
            try:
                each.connect(now)
            except InputError as error:
                self._log.throttled(each.topic, str(error))
        self._mend_timer()
        complaints = self._transforms.complaints(now) if self._transforms else {}
        self._monitor.look(now, self._active, self._inputs, complaints)
        if self._state_file:
            self._state_file.keep()

    def close(self) -> None:
        self.switch_output(False)
        if self._state_file:
            self._state_file.close()
        self._log.relay(self.fusion.notices)
        self._endpoints.close()

    def _warn_of_stray_overrides(self) -> None:
        ours = self._endpoints.topics | {each.topic for each in self._inputs}
        for topic in sorted(self._endpoints.overrides.by_topic.keys() - ours):
            text = f"'{QOS_OVERRIDES}.{topic}' has no effect. {suggest(topic, sorted(ours))}"
            self._log.say(WARN, text)

    def _follow_step(self, nanoseconds: int) -> None:
        without_step = self._poll() - nanoseconds
        self._inbox.deliver(until=without_step)  # these arrived by the clock as it was
        self._inbox.settle()
        self.fusion.clock_stepped(nanoseconds)
        self.fusion.steps = self.fusion.steps.at_most(MOST_CLOCK_STEPS)
        self._log.relay(self.fusion.notices)

    def _receive(self, feed: Feed, message: Any, arrival: int) -> None:
        self.fusion.receive(feed, message, arrival)
        if self._follower:
            self._follower.hear(feed, message, arrival)

    def _poll(self) -> int:
        """Returns a time by which all that is in the inbox had arrived."""
        self._inbox.poll()
        return self._clock.now()

    def _tick(self) -> None:
        now = self._poll()
        if not now:
            return
        self._inbox.deliver()
        row = self.fusion.tick(now)
        self._inbox.settle()
        if row is not None:
            self._publish(now, row)
        self._mend_timer()

    def _mend_timer(self) -> None:
        """A timer runs ahead if the system's clock is set back, or if EventsExecutor, behind a
        fast /clock, calls it several times at once."""
        if self._timer.time_until_next_call() > self._period:
            self._timer.reset()

    def _publish(self, now: int, row: Array) -> None:
        estimate, steady = read_row(row), self.fusion.steady(now)
        in_map, in_odom, covariance = estimate.in_map, estimate.in_odom, estimate.pose_covariance
        if self._follower:
            in_odom = self._follower.pose(Tick(steady, in_odom, estimate.twist))
        if not self._active:
            return
        if self._transforms:  # first, so that whoever gets the odometry can transform it
            self._transforms.broadcast(now, in_map, in_odom)
        if self.fusion.mapless:
            self._filtered.publish(estimate.odometry(self._from_odom, now, in_odom, covariance))
        elif in_map is not None:
            self._filtered.publish(estimate.odometry(self._from_map, now, in_map, covariance))
            self._geodetic.publish(now, in_map, covariance)
        if self._local.get_subscription_count() and (not self._follower or self._follower.ready):
            covariance = local_covariance(self.fusion.engine, steady, is_spatial(row))
            self._local.publish(estimate.odometry(self._from_odom, now, in_odom, covariance))
        self._geodetic.announce_datum(now)

    def _catch_up(self) -> int:
        """Runs what has arrived since the last tick, which may be long ago. Returns the time."""
        now = self._poll()
        self._inbox.deliver()
        if now and self.fusion.heard:
            self.fusion.follow_clock(now)
            self.fusion.engine.estimate(self.fusion.steady(now))
        self._inbox.settle()
        return now

    def _place(self, message: Any) -> None:
        now = self._catch_up()
        try:
            if not now:
                raise InputError("Simulated time has not begun. Send it again once /clock runs.")
            self.fusion.set_pose(message, now)
        except InputError as error:
            self._log.throttled(("initialpose", not now), f"Ignored initialpose. {error}")
        self._log.relay(self.fusion.notices)

    def _reset(self, request: Any, response: Any) -> None:
        self._catch_up()
        self.fusion.reset()
        self.fusion.repeat_latched()
        self._log.relay(self.fusion.notices)
        response.success, response.message = True, "The filter starts again."
