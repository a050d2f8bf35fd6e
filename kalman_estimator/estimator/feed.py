"""One topic of one source: its clock, and a count of what became of its messages."""

from __future__ import annotations

from collections import Counter, deque
from typing import Any

import numpy as np

from kalman_estimator.estimator.clock import StampGuard
from kalman_estimator.notices import OK, WARN
from kalman_estimator.sensors.channels.channel import NEVER, Reading
from kalman_estimator.sensors.pose import PoseSensor
from kalman_estimator.sensors.sensor import REASONS, Refusal, Source

SMOOTHING = 0.05
SETTLED = round(1 / SMOOTHING)  # messages, of which the period is the plain mean
BACKLOG = 1_000_000_000  # ns within which a topic's latched messages come
REMEMBERED = 128  # messages; the history catches repeats of older ones


class Feed:
    def __init__(self, source: Source[Any], topic: str) -> None:
        self.source, self.topic = source, topic
        self.received = 0
        self.restamped = 0  # messages timed by their arrival
        self.refused: Counter[str] = Counter()
        self.last_refusal = ""  # why the latest message was refused; empty if it was not
        self.interval = 0  # ns between the last two arrivals
        self.period = 0.0  # that, smoothed
        self._delay = round(getattr(source.settings, "delay", 0.0) * 1e9)
        self.restart_clock()

    @property
    def holds_pose(self) -> bool:
        """Whether it gives a pose that holds until the next."""
        source = self.source
        return isinstance(source, PoseSensor) and (source.latched or source.intermittent)

    def restart_clock(self) -> None:
        self.guard = StampGuard(round(self.source.world.config.history * 1e9))
        self.heard_at = self.first_heard_at = NEVER
        self.source.world.read_at.clear()
        self._recent: deque[Any] = deque(maxlen=REMEMBERED)  # messages, the latest first
        self._last: Any = None  # the latest that was no repeat, stamped or not
        self._stamps: deque[int] = deque(maxlen=REMEMBERED)
        self._newest = NEVER
        self._stepped = 0  # ns of the clock's forward steps that its stamps have made too

    def read(self, message: Any, arrival: int, stepped: int = 0) -> list[Reading]:
        """The message's readings, or none if it is refused.

        `arrival` and the readings are in steady time, which the clock is `stepped` ahead of.
        """
        self.received += 1
        if self.heard_at != NEVER:
            gain = SMOOTHING if self.received > SETTLED else 1 / (self.received - 1)
            self.interval = arrival - self.heard_at
            self.period += gain * (self.interval - self.period)
        else:
            self.first_heard_at = arrival
        self.heard_at = arrival

        time, header = arrival, getattr(message, "header", None)
        if header is not None:
            stamp = header.stamp.sec * 1_000_000_000 + header.stamp.nanosec
            if stamp and self._repeats(stamp, message):
                self.refuse("repeated")
                return []
            if stamp and stepped:
                stamp = self._steady(stamp, arrival, stepped)
            guard = self.guard
            if not self._was_latched(stamp, arrival):
                time = guard.time_of(stamp, arrival)
            if guard.trouble:
                self.restamped += 1
                self._tell("clock", f"its stamps {guard.trouble}, so arrival times are used.")
            elif rate := guard.skew.rate:
                pace = f"{abs(rate):.2%} {'slow' if rate > 0 else 'fast'}"
                self.source.warn_once("skew", f"its clock runs {pace}, which is corrected.")
        self._last = message
        return self._read(message, time)

    def read_latched(self, now: int) -> list[Reading]:
        """The last message again, if it still holds. A filter that starts afresh needs it."""
        return self._read(self._last, now) if self._last and self.holds_pose else []

    def _read(self, message: Any, time: int) -> list[Reading]:
        try:
            readings = self.source.read(message, time - self._delay, self.topic)
        except Refusal as refusal:
            self.refuse(*refusal.args)
            return []
        self.last_refusal, read_at = "", self.source.world.read_at
        for reading in readings:
            read_at[reading.channel] = time
        return readings

    def refuse(self, reason: str, detail: str = "", count: int = 1) -> None:
        self.refused[reason] += count
        self.last_refusal = reason
        if reason in ("no_echo", "zero"):  # that is normal, unless zeros are all there is
            return
        detail = f": {detail}" if detail else ""
        level = OK if reason == "repeated" else WARN
        self._tell(reason, f"dropped a message because {REASONS[reason]}{detail}.", level)

    def _was_latched(self, stamp: int, arrival: int) -> bool:
        """Whether it was sent before anyone listened. It then says where the robot is now."""
        is_first = arrival - self.first_heard_at < BACKLOG
        return is_first and arrival - stamp > BACKLOG and self.holds_pose

    def _steady(self, stamp: int, arrival: int, stepped: int) -> int:
        """A message that was on its way, or comes from another computer, has missed a step."""
        if stepped != self._stepped:
            ahead = stamp - arrival + round(self.guard.lag)
            if abs(ahead - stepped) < abs(ahead - self._stepped):
                self._stepped = stepped
        return stamp - self._stepped

    def _repeats(self, stamp: int, message: Any) -> bool:
        """Asked before the clock is, to which a run of repeats would look like a jump."""
        if stamp > self._newest:
            self._newest = stamp
        elif same_fields(self._latest_with(stamp, message.header.frame_id), message):
            return True
        self._recent.appendleft(message)
        self._stamps.appendleft(stamp)
        return False

    def _latest_with(self, stamp: int, frame_id: str) -> Any:
        for its_stamp, message in zip(self._stamps, self._recent, strict=True):
            if its_stamp == stamp and message.header.frame_id == frame_id:
                return message
        return None

    def _tell(self, key: str, text: str, level: int = WARN) -> None:
        name = self.source.name
        self.source.world.notices.throttled((name, key), f"{name}: {text}", level)


def same_fields(first: Any, second: Any) -> bool:
    if type(first) is not type(second):
        return False
    names = getattr(first, "__dataclass_fields__", None)
    if names is None and hasattr(first, "get_fields_and_field_types"):
        names = first.get_fields_and_field_types()
    if names is not None:
        return all(same_fields(getattr(first, name), getattr(second, name)) for name in names)
    if isinstance(first, np.ndarray):
        return bool(first.tobytes() == second.tobytes())
    return bool(first == second or (first != first and second != second))  # NaN repeats too
