"""The whole estimator without its transport. The node and replay are two shells around it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.engine import Engine
from kalman_estimator.estimator.feed import Feed
from kalman_estimator.estimator.findings import counts
from kalman_estimator.estimator.history import STRIDE
from kalman_estimator.estimator.output import put_in_odom
from kalman_estimator.estimator.reckoning import LocalPose
from kalman_estimator.estimator.spatial_row import is_spatial, put_spatial_in_odom
from kalman_estimator.estimator.start import pose_reading
from kalman_estimator.estimator.steady_time import ClockSteps
from kalman_estimator.filters.arrays import Array
from kalman_estimator.notices import ERROR, OK, WARN, Notices
from kalman_estimator.priors import Priors
from kalman_estimator.sensors.channels.channel import (
    NEVER,
    PLACING,
    Channel,
    Kind,
    Quantity,
    Reading,
)
from kalman_estimator.sensors.commands import Commands
from kalman_estimator.sensors.geodesy import MapFrame
from kalman_estimator.sensors.mounts import (
    StaticTransforms,
    frame_name,
    quaternion_yaw,
    rotation_of,
)
from kalman_estimator.sensors.registry import SENSOR_TYPES
from kalman_estimator.sensors.sensor import FARTHEST, Source, World

UNREPORTED, UNREPORTED_TURN = 2.0, 0.5  # m and rad that a localiser may let pass in silence
CLOCK_JUMP = 1_000_000_000  # ns back that mean a new run, and not a correction of the clock


class Fusion:
    """Messages go to `receive`, and `tick` gives the estimate. Times are ns on one clock.

    The engine and the feeds run on steady time, which is that clock less its forward steps.
    """

    def __init__(self, config: Config, priors: Priors | None = None) -> None:
        self.config, priors = config, priors or Priors()
        self.notices = Notices()
        self.map_frame = MapFrame(config.datum, config.map_yaw, self.notices)
        self.transforms = StaticTransforms()
        channels: list[Channel] = []
        world = World(config, priors, self.map_frame, self.transforms, self.notices, channels, {})

        # Channels are numbered by what the sensors are, so that their names do not matter.
        self.sources: list[Source[Any]] = []
        for name, each in sorted(config.sensors.items(), key=lambda it: (it[1].type, it[1].topic)):
            self.sources.append(SENSOR_TYPES[each.type](name, each, world, len(channels)))
            channels += self.sources[-1].channels
        self.sources.sort(key=lambda source: source.name)
        self._check_datum()
        if config.control.topic:
            self._add_commands(Commands("control", config.control, world, len(channels)), channels)
        self.feeds = [Feed(source, topic) for source in self.sources for topic in source.topics()]
        self.engine = Engine(
            config, priors, [*channels, Channel(None, Quantity("pose", Kind.SET_POSE))]
        )
        self.resets = 0
        self.heard = False  # whether any reading has come since the last reset
        self.steps = ClockSteps()
        # The map is then someone else's, such as AMCL's, and the estimate is the pose in `odom`.
        self.mapless = config.publish_tf == "odom" and not self.engine.setup.sources
        self._has_speed = False
        self._heard_where: dict[Feed, LocalPose] = {}  # the latest pose that holds until the next
        self._now = self._ticked_at = NEVER  # in steady time

    def receive(self, feed: Feed, message: Any, arrival: int) -> None:
        readings = feed.read(message, self.follow_clock(arrival), self.steps.total)
        if not self._has_speed and any(self._kind(each) == Kind.SPEED for each in readings):
            self._has_speed = True
            self._restart_at_first_speed()
        self._add(readings)
        if feed.holds_pose:
            self._heard_where[feed] = self.engine.local_pose(self._now)

    def receive_static(self, message: Any) -> None:
        """Takes a TFMessage from /tf_static."""
        for transform in message.transforms:
            if not self.transforms.add(transform):
                child = transform.child_frame_id[:60]
                self.notices.throttled("tf_static", f"Ignored an invalid transform to '{child}'.")
        moved = [source.name for source in self.sources if source.remounted()]
        if moved and self.heard:
            with self._keeping_the_start():
                self.reset(f"/tf_static has brought a new mounting for {', '.join(moved)}")

    def repeat_latched(self) -> None:
        """After a reset, as AMCL will not speak again if the robot is still where it last did."""
        here = self.engine.local_pose(self._now)
        for feed, there in self._heard_where.items():
            turned = abs(here.yaw - there.yaw)
            if abs(here.place - there.place) < UNREPORTED and turned < UNREPORTED_TURN:
                self._add(feed.read_latched(self._now))

    def due(self, now: int) -> bool:
        """Whether there is something to estimate from, and `now` is later than the last tick."""
        steady = self.follow_clock(now)
        if not self.heard or steady <= self._ticked_at:
            return False
        self._ticked_at = steady
        return True

    def tick(self, now: int) -> Array | None:
        """The estimate, as a row of `estimator.output`. Its pose holds only if it says LOCATED."""
        if not self.due(now):
            return None
        row = self.engine.estimate(self.steady(now))
        if not math.isfinite(sum(row.tolist())):
            self.reset("its numbers overflowed", ERROR)
            self.repeat_latched()
            return None
        if self.mapless:
            put_in_odom(row, self.engine.local_covariance(self.steady(now)))
            if is_spatial(row):
                put_spatial_in_odom(row, self.engine.spatial_local_covariance(self.steady(now)))
        return row

    def follow_clock(self, now: int) -> int:
        """Returns it in steady time."""
        self.notices.now, steady = now, now - self.steps.total
        if steady > self._now:
            self._now = steady
        elif steady < self._now - CLOCK_JUMP:
            self.reset(f"the clock jumped back by {(self._now - steady) / 1e9:.1f} s", WARN)
            self._now, self._ticked_at, self.steps = now, NEVER, ClockSteps()
            for feed in self.feeds:
                feed.restart_clock()
            return now
        return steady

    def clock_stepped(self, nanoseconds: int) -> None:
        """The clock was set forward, while no time passed. `follow_clock` sees a step back.

        Call it between the last time from before the step and the first from after it.
        """
        if nanoseconds > 0:
            self.steps = self.steps.with_step(self._now + self.steps.total, nanoseconds)
            self.notices.now += nanoseconds
            text = f"The clock was set forward by {nanoseconds / 1e9:.1f} s. That is not motion."
            self.notices.say(OK, text)

    def steady(self, now: int) -> int:
        """The engine's time for a reading of the clock since its last step."""
        return now - self.steps.total

    def reset(self, why: str = "it was asked to", level: int = OK) -> None:
        """Forgets the estimate and all that was learned. The datum and mountings stay."""
        self._reset_engine()
        self.resets += 1
        self.heard = False
        self.notices.say(level, f"The filter starts again, because {why}.")

    def set_pose(self, message: Any, now: int) -> None:
        """Takes a PoseWithCovarianceStamped in the map. Raises InputError if it is unusable."""
        frame, point = frame_name(message.header.frame_id), message.pose.pose.position
        if frame not in ("", self.config.map_frame):
            raise InputError(f"The pose is in '{frame}'. Give it in '{self.config.map_frame}'.")
        q = message.pose.pose.orientation
        if rotation_of(q) is None or not math.hypot(point.x, point.y) < FARTHEST:
            raise InputError("The pose needs a finite position and a unit quaternion.")
        pose = (point.x, point.y, quaternion_yaw(q))
        reported, usual = message.pose.covariance, self.config.initial_sigma
        position = max(reported[0], reported[7])
        position_sigma = math.sqrt(position) if 0 < position < 1e8 else usual.position
        yaw_sigma = math.sqrt(min(reported[35], 10.0)) if reported[35] > 0 else usual.yaw
        self.follow_clock(now)
        channel = len(self.engine.quantities) - 1
        # RViz leaves the height and its variance at zero.
        height = [point.z] if abs(point.z) < FARTHEST and (point.z or reported[14] > 0) else []
        reading = pose_reading(
            self.steady(now), channel, [*pose, *height], position_sigma, yaw_sigma
        )
        self.engine.add([reading], self._now)
        self.heard = True
        self.notices.say(OK, "The pose is set to x {:.2f}, y {:.2f}, yaw {:.2f}.".format(*pose))

    def retune(self, config: Config) -> None:
        """Takes a configuration that differs only in keys that are marked live."""
        self.config = config
        self.engine.setup.retune(config)
        for source in self.sources:
            is_control = isinstance(source, Commands)
            source.settings = config.control if is_control else config.sensors[source.name]

    def _reset_engine(self) -> None:
        self.engine.finish()
        every = (counts(self.engine, index) for index in range(len(self.engine.quantities)))
        self.engine.reset(sum(every, Counter()))

    @contextmanager
    def _keeping_the_start(self) -> Iterator[None]:
        """Round a reset that is only due to the order in which the robot's parts come up."""
        saved = None if self.engine.state.start_place is None else self.engine.saved
        yield
        if saved:
            self.engine.restore(saved)
        self.repeat_latched()

    def _restart_at_first_speed(self) -> None:
        """Until the first speed it might have gone anywhere, but a silent AMCL says it has not."""
        placing = [each for each in self.feeds if each.source.channels[0].quantity.kind in PLACING]
        heard = [each for each in placing if each.received]
        if heard and all(each.holds_pose and self._now - each.heard_at > STRIDE for each in heard):
            with self._keeping_the_start():
                self._reset_engine()

    def _kind(self, reading: Reading) -> Kind:
        return self.engine.quantities[reading.channel].kind

    def _add(self, readings: list[Reading]) -> None:
        if readings:
            self.heard = True
            self.engine.add(readings, self._now)

    def _add_commands(self, commands: Commands, channels: list[Channel]) -> None:
        if "control" in self.config.sensors:
            raise InputError("A sensor is named 'control', as the commands are. Rename it.")
        kinds = {channel.quantity.kind for channel in channels}
        if self.config.model == "planar" and Kind.SPEED not in kinds:
            self.notices.say(
                WARN, "control: not used, as without wheel odometry its direction is unknown."
            )
            return
        self.sources.append(commands)
        channels += commands.channels

    def _check_datum(self) -> None:
        placed = {
            source.settings.type: source.name
            for source in self.sources
            if source.channels[0].quantity.kind in PLACING
        }
        gnss = placed.pop("gnss", None)
        if self.config.datum is not None or gnss is None:
            return
        if placed.keys() - {"range"}:
            raise InputError(
                f"'{gnss}' and '{next(iter(placed.values()))}' must share a map, so 'datum' is "
                "needed. Add datum: [latitude, longitude, altitude] of the map's origin."
            )
        if placed or any((self.config.initial_pose or ())[:2]):
            self.notices.say(
                WARN, "With no 'datum', 'wall' and 'initial_pose' count from the first fix."
            )
