"""Runs the estimator over recorded messages, as the node would have run when they came."""

from __future__ import annotations

import dataclasses
import gc
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.estimator.engine import Engine
from kalman_estimator.estimator.feed import Feed
from kalman_estimator.estimator.fusion import CLOCK_JUMP, Fusion
from kalman_estimator.estimator.health import Watch
from kalman_estimator.estimator.steady_time import ClockSteps
from kalman_estimator.notices import OK, WARN, Notice
from kalman_estimator.offline.bags.decoding import TF_MESSAGE
from kalman_estimator.offline.bags.reader import is_static
from kalman_estimator.offline.bags.scanning.streams import absolute
from kalman_estimator.offline.replay.clock_steps import cut_at_steps
from kalman_estimator.offline.replay.journal import Journal, NoticeBoard
from kalman_estimator.offline.replay.timeline import Record, Timeline
from kalman_estimator.offline.results.result import Look, Result
from kalman_estimator.offline.scoring.references import Reference
from kalman_estimator.priors import Priors
from kalman_estimator.sensors.mounts import UNTURNED
from kalman_estimator.sensors.sensor import Sensor

LOOK_PERIOD = 2_000_000_000  # ns between looks at the health
LONGEST_GAP = 600_000_000_000  # ns without any message; beyond it, nothing was running

Handler = Callable[[Any, int], None]  # takes a message and its arrival


@contextmanager
def rare_garbage_collection() -> Iterator[None]:
    """Messages form no cycles, yet searching them for some would take a fifth of the time."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def misalignment(engine: Engine) -> dict[str, tuple[float, float]]:
    if not (constraint := engine.setup.inertial and engine.setup.inertial.constraint):
        return {}
    bank = engine.state.bank
    x, variances = bank.x[bank.leader()], bank.variances[bank.leader()]
    states = {"yaw": constraint.yaw, "pitch": constraint.pitch}
    return {axis: (float(x[each]), math.sqrt(variances[each])) for axis, each in states.items()}


class Replay:
    """`Replay(config).run(records)` gives the result. Each instance runs once.

    The topics in `references` are only collected. `tell` hears the notices as they come.
    """

    def __init__(
        self,
        config: Config,
        *,
        references: Collection[str] = (),
        latched: Collection[str] = (),
        priors: Priors | None = None,
        keeps_log: bool = False,
        tell: Callable[[Notice], None] = lambda notice: None,
    ) -> None:
        self.fusion = Fusion(config, priors)
        self.engine = self.fusion.engine
        for feed in self.fusion.feeds:
            feed.source.latched |= absolute(feed.topic) in latched
        self.lap_starts: list[int] = []
        self._references = {absolute(topic): Reference(absolute(topic)) for topic in references}
        self._watch = Watch(self.fusion)
        self._journal = Journal(self.fusion, keeps_log)
        self._board = NoticeBoard(tell)
        self._period = round(1e9 / config.frequency)
        self._handlers: dict[str, dict[str, list[Handler]]] = {}  # by topic and type
        self._now = self._next_tick = self._next_look = self._elapsed = 0
        self._lap_has_begun = False
        self._clock_steps: dict[int, ClockSteps] = {}
        self._on_tf: Sequence[str] = ()

    def take_mountings(self, links: Any, frames: Sequence[str]) -> None:
        """Takes a TFMessage of the links on /tf that never move, for the sake of these frames."""
        self.fusion.transforms.in_use = True
        self.fusion.receive_static(links)
        self._on_tf = frames

    def run(self, records: Iterable[Record]) -> Result:
        """Takes records in the order received. Those of other topics only move the clock on."""
        # A latched stamp may be minutes old, which says nothing about any clock.
        timely = [feed for feed in self.fusion.feeds if not feed.holds_pose] or self.fusion.feeds
        sensors = {
            spelling: self.fusion.sources.index(feed.source)
            for feed in timely
            for spelling in (absolute(feed.topic), absolute(feed.topic)[1:])
        }
        timeline = Timeline(sensors, self.engine.history.span)
        with rare_garbage_collection():
            for step, times, block in cut_at_steps(timeline.mapped(records), sensors):
                if not self.lap_starts:
                    self._begin_lap(times[0])
                    self._tell_mountings()
                if step:
                    self._step_clock(step)
                self._feed(times, block)
        self._end_lap()
        return self._result(timeline.offset)

    def _feed(self, times: list[int], records: list[Record]) -> None:
        known = self._handlers
        for now, (_, topic, message_type, message) in zip(times, records, strict=True):
            if not self._now <= now <= self._next_tick:
                self._move_clock(now)
            self._now = now
            try:
                handlers = known[topic][message_type]
            except KeyError:
                handlers = self._handlers_for(absolute(topic), message_type)
                known.setdefault(topic, {})[message_type] = handlers
            if message is not None:
                for handle in handlers:
                    handle(message, now)
            elif handlers:
                self._drop_undecodable(absolute(topic), now)

    def _move_clock(self, now: int) -> None:
        """A tick comes after every message of its own instant."""
        if now < self._now - CLOCK_JUMP:
            self._end_lap()
            self._journal.lap += 1
            self.fusion.follow_clock(now)
            self._begin_lap(now)
        elif now > self._now + LONGEST_GAP:
            self._tick_until(self._now)
            if self.fusion.heard:
                gap = (now - self._now) / 1e9
                self.fusion.notices.say(WARN, f"No message for {gap:.0f} s: that gap has no rows.")
            self._elapsed -= now - self._now
            self._next_tick = now + -now % self._period
        else:
            self._tick_until(now - 1)

    def _step_clock(self, step: int) -> None:
        """No time passed, so the step has no rows."""
        self._tick_until(self._now)
        self.fusion.follow_clock(self._now)
        text = f"No message for {step / 1e9:.0f} s, yet the odometry's pose shows no time passing."
        self.fusion.notices.say(OK, text)
        self.fusion.clock_stepped(step)
        self._clock_steps[self._journal.lap] = self.fusion.steps
        self._now, self._next_look = self._now + step, self._next_look + step
        self._next_tick = self._now + 1 + -(self._now + 1) % self._period
        self._elapsed -= step

    def _tell_mountings(self) -> None:
        self.fusion.notices.now = self._now
        for frame in self._on_tf:
            self.fusion.notices.say(
                OK,
                f"The mounting of '{frame[:60]}' is taken from /tf. The node reads only "
                "/tf_static, so publish it there, or set 'xyz' and 'rpy'.",
            )

    def _tick_until(self, end: int) -> None:
        while (tick := self._next_tick) <= end:
            resets = self.fusion.resets
            if (row := self.fusion.tick(tick)) is not None:
                self._journal.add_row(tick, row)
                if not self._lap_has_begun:
                    self._lap_has_begun, self.lap_starts[-1] = True, tick
            elif self.fusion.resets > resets:
                self._journal.end_stretch()
            self._next_tick += self._period
            if tick >= self._next_look:
                self._look(tick)

    def _look(self, now: int) -> None:
        self._next_look = now + LOOK_PERIOD
        health = self._watch.look(now)
        self._journal.add_look(Look(now, self._journal.lap, *health, misalignment(self.engine)))
        self._post_notices()

    def _begin_lap(self, now: int) -> None:
        self.lap_starts.append(now)
        self._lap_has_begun = False
        self._now, self._next_look = now, now + LOOK_PERIOD
        self._next_tick = now + -now % self._period
        self._elapsed -= now

    def _end_lap(self) -> None:
        if self.lap_starts:
            self._tick_until(self._now)
        self.engine.finish()
        self._look(self._now)
        self._journal.end_stretch()
        self._elapsed += self._now

    def _handlers_for(self, topic: str, message_type: str) -> list[Handler]:
        handlers: list[Handler] = [
            partial(self.fusion.receive, feed)
            for feed in self._feeds_of(topic)
            if message_type in feed.source.message_types
        ]
        if is_static(topic) and message_type == TF_MESSAGE:
            handlers.append(self._receive_static)
        if reference := self._references.get(topic):
            handlers.append(lambda message, now: reference.add(message, now, self._journal.lap))
        return handlers

    def _receive_static(self, message: Any, now: int) -> None:
        self.fusion.follow_clock(now)
        resets = self.fusion.resets
        self.fusion.receive_static(message)
        if self.fusion.resets > resets:
            self._journal.end_stretch()

    def _feeds_of(self, topic: str) -> list[Feed]:
        return [feed for feed in self.fusion.feeds if absolute(feed.topic) == topic]

    def _drop_undecodable(self, topic: str, now: int) -> None:
        self.fusion.follow_clock(now)
        for feed in self._feeds_of(topic):
            feed.received += 1
            feed.refuse("undecodable")
        if not self._feeds_of(topic):
            text = f"{topic}: dropped a message because it cannot be decoded."
            self.fusion.notices.throttled(("undecodable", topic), text)

    def _post_notices(self) -> None:
        for notice in self.fusion.notices.take():
            self._board.add(notice)

    def _result(self, clock_offset: int) -> Result:
        fusion, journal = self.fusion, self._journal
        references = {topic: each.poses(fusion) for topic, each in self._references.items()}
        if clock_offset:
            text = "The stamps are on another clock than the recorder's. All times follow them."
            fusion.notices.say(OK, text)
        self._post_notices()
        return Result(
            config=dataclasses.replace(fusion.config, datum=fusion.map_frame.datum),
            quantities=self.engine.quantities,
            estimate=journal.estimate.table(),
            positions={
                channel.sensor: channel.positions.table()
                for channel in journal.channels.values()
                if channel.positions
            },
            references=references,
            geodetic={topic for topic, each in self._references.items() if each.geodetic},
            channels=[channel.result() for channel in journal.channels.values()],
            looks=journal.looks(),
            notices=self._board.kept,
            notices_left_out=self._board.left_out,
            lap_starts=self.lap_starts,
            duration=self._elapsed / 1e9,
            clock_offset=clock_offset / 1e9,
            automatic_datum=fusion.config.datum != fusion.map_frame.datum,
            mapless=fusion.mapless,
            log=journal.log(),
            clock_steps=self._clock_steps,
            rotations={
                source.name: np.array(source.latest_mount.rotation or UNTURNED)
                for source in fusion.sources
                if isinstance(source, Sensor)
            },
            stated=frozenset(
                channel
                for source in fusion.sources
                for channel, noise in enumerate(getattr(source, "noises", ()), source.channel)
                if noise.last_good
            ),
        )
