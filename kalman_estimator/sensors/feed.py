"""One topic of one source: its clock, and a count of what became of its messages."""

from __future__ import annotations

from collections import Counter
from typing import Any

from kalman_estimator.estimator.clock import StampGuard
from kalman_estimator.estimator.notices import OK, WARN
from kalman_estimator.maths.records import NEVER, Reading
from kalman_estimator.sensors.sensor import REASONS, Refusal, Source

SMOOTHING = 0.05


class Feed:
    def __init__(self, source: Source[Any], topic: str) -> None:
        self.source, self.topic = source, topic
        self.received = 0
        self.restamped = 0  # messages timed by their arrival
        self.refused: Counter[str] = Counter()
        self.last_refusal = ""  # why the latest message was refused; empty if it was not
        self.period = 0.0  # ns between arrivals, smoothed
        self._delay = round(getattr(source.settings, "delay", 0.0) * 1e9)
        self.restart_clock()

    def restart_clock(self) -> None:
        self.guard = StampGuard(round(self.source.world.config.history * 1e9))
        self.heard_at = NEVER
        self._previous: tuple[int, list[Reading]] = (0, [])

    def read(self, message: Any, arrival: int) -> list[Reading]:
        """The message's readings, or none if it is refused."""
        self.received += 1
        if self.heard_at != NEVER:
            gain = max(SMOOTHING, 1 / (self.received - 1))
            self.period += gain * (arrival - self.heard_at - self.period)
        self.heard_at = arrival

        stamp, time = 0, arrival
        header = getattr(message, "header", None)
        if header is not None:
            stamp = header.stamp.sec * 1_000_000_000 + header.stamp.nanosec
            time = self.guard.time_of(stamp, arrival)
        try:
            readings = self.source.read(message, time - self._delay, self.topic)
        except Refusal as refusal:
            self.refuse(*refusal.args)
            return []
        if self.guard.trouble:
            # The history cannot see that these repeat, as each gets the time of its arrival.
            if stamp and stamp == self._previous[0] and same_values(readings, self._previous[1]):
                self.refuse("repeated")
                return []
            self.restamped += 1
            self._tell("clock", f"its stamps {self.guard.trouble}, so arrival times are used.")
        self._previous = stamp, readings
        self.last_refusal = ""
        return readings

    def refuse(self, reason: str, detail: str = "", count: int = 1) -> None:
        self.refused[reason] += count
        self.last_refusal = reason
        detail = f": {detail}" if detail else ""
        level = OK if reason == "repeated" else WARN
        self._tell(reason, f"dropped a message because {REASONS[reason]}{detail}.", level)

    def _tell(self, key: str, text: str, level: int = WARN) -> None:
        name = self.source.name
        self.source.world.notices.throttled((name, key), f"{name}: {text}", level)


def same_values(first: list[Reading], second: list[Reading]) -> bool:
    return [reading[1:] for reading in first] == [reading[1:] for reading in second]
