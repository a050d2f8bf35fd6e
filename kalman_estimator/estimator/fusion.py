"""The whole estimator without its transport. The node and replay are two shells around it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.configuration import SENSOR_TYPES
from kalman_estimator.estimator.engine import Engine
from kalman_estimator.estimator.feed import Feed
from kalman_estimator.estimator.layout import Quantity, pose_reading
from kalman_estimator.maths.arrays import Array
from kalman_estimator.maths.records import DISTANCE, NEVER, POSITION, SET_POSE, SPEED
from kalman_estimator.notices import ERROR, OK, WARN, Notices
from kalman_estimator.sensors.commands import Commands
from kalman_estimator.sensors.geodesy import MapFrame
from kalman_estimator.sensors.mounts import StaticTransforms, frame_name, rotation_of
from kalman_estimator.sensors.sensor import FARTHEST, Source, World

CLOCK_JUMP = 1_000_000_000  # ns back that mean a new run, and not a correction of the clock

MakeEngine = Callable[[Config, Sequence[Quantity]], Engine]


class Fusion:
    """Messages go to `receive`, and `tick` gives the estimate. Times are ns on one clock."""

    def __init__(self, config: Config, make_engine: MakeEngine = Engine) -> None:
        self.config = config
        self.notices = Notices()
        self.map_frame = MapFrame(config.datum, config.map_yaw, self.notices)
        self.transforms = StaticTransforms()
        world = World(config, self.map_frame, self.transforms, self.notices)

        self.sources: list[Source[Any]] = []
        quantities: list[Quantity] = []
        for name, settings in sorted(config.sensors.items()):
            self.sources.append(SENSOR_TYPES[settings.type](name, settings, world, len(quantities)))
            quantities += self.sources[-1].quantities()
        self._check_datum()
        if config.control.topic:
            self._add_commands(
                Commands("control", config.control, world, len(quantities)), quantities
            )
        self.feeds = [Feed(source, topic) for source in self.sources for topic in source.topics()]
        self.engine = make_engine(config, [*quantities, Quantity("pose", SET_POSE, lanes=0)])
        self.resets = 0
        self.heard = False  # whether any reading has come since the last reset
        self._now = self._ticked_at = NEVER

    def receive(self, feed: Feed, message: Any, arrival: int) -> None:
        self.follow_clock(arrival)
        if readings := feed.read(message, arrival):
            self.heard = True
            self.engine.add(readings)

    def receive_static(self, message: Any) -> None:
        """Takes a TFMessage from /tf_static."""
        for transform in message.transforms:
            if not self.transforms.add(transform):
                child = transform.child_frame_id[:60]
                self.notices.throttled("tf_static", f"Ignored an invalid transform to '{child}'.")
        moved = [source.name for source in self.sources if source.remounted()]
        if moved and self.heard:
            self.reset(f"/tf_static has brought a new mounting for {', '.join(moved)}")

    def due(self, now: int) -> bool:
        """Whether there is something to estimate from, and `now` is later than the last tick."""
        self.follow_clock(now)
        if not self.heard or now <= self._ticked_at:
            return False
        self._ticked_at = now
        return True

    def tick(self, now: int) -> Array | None:
        """The estimate, as a row of `maths.output`. Its pose holds only if it says LOCATED."""
        if not self.due(now):
            return None
        row = self.engine.estimate(now)
        if not math.isfinite(row.sum()):
            self.reset("its numbers overflowed", ERROR)
            return None
        return row

    def follow_clock(self, now: int) -> None:
        self.notices.now = now
        if now > self._now:
            self._now = now
        elif now < self._now - CLOCK_JUMP:
            self.reset(f"the clock jumped back by {(self._now - now) / 1e9:.1f} s", WARN)
            self._now, self._ticked_at = now, NEVER
            for feed in self.feeds:
                feed.restart_clock()

    def reset(self, why: str = "it was asked to", level: int = OK) -> None:
        """Forgets the estimate and all that was learned. The datum and mountings stay."""
        self.engine.reset()
        self.resets += 1
        self.heard = False
        self.notices.say(level, f"The filter starts again, because {why}.")

    def set_pose(self, message: Any, now: int) -> None:
        """Takes a PoseWithCovarianceStamped in the map. Raises InputError if it is unusable."""
        frame, point = frame_name(message.header.frame_id), message.pose.pose.position
        if frame not in ("", self.config.map_frame):
            raise InputError(f"The pose is in '{frame}'. Give it in '{self.config.map_frame}'.")
        rotation = rotation_of(message.pose.pose.orientation)
        if rotation is None or not math.hypot(point.x, point.y) < FARTHEST:
            raise InputError("The pose needs a finite position and a unit quaternion.")
        pose = (point.x, point.y, math.atan2(rotation[1, 0], rotation[0, 0]))
        claimed, usual = message.pose.covariance, self.config.initial_sigma
        position = max(claimed[0], claimed[7])
        position_sigma = math.sqrt(position) if 0 < position < 1e8 else usual.position
        yaw_sigma = math.sqrt(min(claimed[35], 10.0)) if claimed[35] > 0 else usual.yaw
        self.follow_clock(now)
        channel = len(self.engine.quantities) - 1
        self.engine.add([pose_reading(now, channel, pose, position_sigma, yaw_sigma)])
        self.heard = True
        self.notices.say(OK, "The pose is set to x {:.2f}, y {:.2f}, yaw {:.2f}.".format(*pose))

    def retune(self, config: Config) -> None:
        """Takes a configuration that differs only in keys that are marked live."""
        self.config = config
        self.engine.retune(config)
        for source in self.sources:
            is_control = isinstance(source, Commands)
            source.settings = config.control if is_control else config.sensors[source.name]

    def _add_commands(self, commands: Commands, quantities: list[Quantity]) -> None:
        if "control" in self.config.sensors:
            raise InputError("A sensor is named 'control', as the commands are. Rename it.")
        if self.config.model == "planar" and all(each.kind != SPEED for each in quantities):
            self.notices.say(
                WARN, "control: not used, as without wheel odometry its direction is unknown."
            )
            return
        self.sources.append(commands)
        quantities += commands.quantities()

    def _check_datum(self) -> None:
        placed = {
            source.settings.type: source.name
            for source in self.sources
            if source.quantities()[0].kind in (POSITION, DISTANCE)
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
