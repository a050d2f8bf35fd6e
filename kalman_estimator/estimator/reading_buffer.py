"""Readings in order of time, for the inputs that a step looks up."""

from __future__ import annotations

from bisect import bisect_left

from kalman_estimator.sensors.channels.channel import Reading


class ReadingBuffer:
    def __init__(self) -> None:
        self.times: list[int] = []
        self.readings: list[Reading] = []

    def add(self, reading: Reading) -> bool:
        """False for a repeat."""
        readings, place = self.readings, len(self.readings)
        if place and reading <= readings[-1]:
            place = bisect_left(readings, reading)
            if readings[place] == reading:
                return False
        readings.insert(place, reading)
        self.times.insert(place, reading.time)
        self._recompute(place)
        return True

    def forget(self, count: int) -> None:
        """Drops so many of the oldest."""
        del self.times[:count], self.readings[:count]

    def _recompute(self, first: int) -> None:
        """Renews whatever is derived from the readings, from this one on."""
