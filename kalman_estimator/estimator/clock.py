"""Decides whether a topic's stamps can be believed, by comparing them with arrival times."""

from __future__ import annotations

AHEAD = 250_000_000  # ns; a coarse /clock makes honest stamps look this early
JUMP = 400_000_000  # ns of extra lag, beyond the usual jitter, that needs explaining
CONFIRMATIONS = 3  # messages in a row; fewer are strays
SMOOTHING = 0.05


class StampGuard:
    """Gives each message its time: the stamp, or else arrival less the topic's usual lag."""

    def __init__(self, history: int) -> None:
        self.lag = 0.0  # ns from stamp to arrival, while the stamps were good
        self.trouble = ""  # what was wrong with the latest stamp
        self._history = history
        self._jitter = 0.0
        self._period = 0.0
        self._newest = 0  # the latest good stamp
        self._newest_lag = 0
        self._suspects = 0

    def time_of(self, stamp: int, arrival: int) -> int:
        lag = arrival - stamp
        if stamp == 0 and arrival > AHEAD:
            self.trouble = "are zero"
        elif lag < -AHEAD:
            self.trouble = f"are {-lag / 1e9:.3g} s ahead of the clock"
        elif self._fell_behind(stamp, lag):
            self._suspects += 1
            if self._suspects < CONFIRMATIONS:
                self.trouble = ""
                return stamp
            self.trouble = f"are {lag / 1e9:.3g} s behind the clock"
        else:
            self._accept(stamp, lag)
            return stamp
        return arrival - max(round(self.lag), 0)

    def _fell_behind(self, stamp: int, lag: int) -> bool:
        if not self._newest:
            return lag > self._history
        extra = lag - self.lag
        if extra < JUMP + 4 * self._jitter:
            return False
        step = stamp - self._newest
        if step == 0:  # several messages may share a stamp, but not for long
            return lag > self._newest_lag + JUMP
        # After a stall the stamps carry on where they left off: those messages are really late.
        return self._suspects >= CONFIRMATIONS or abs(step - self._period) > extra / 2

    def _accept(self, stamp: int, lag: int) -> None:
        self.trouble, self._suspects = "", 0
        if not self._newest:
            self.lag, self._newest, self._newest_lag = lag, stamp, lag
        elif stamp != self._newest:
            self._jitter += SMOOTHING * (min(abs(lag - self.lag), JUMP) - self._jitter)
            self.lag += SMOOTHING * (lag - self.lag)
            if stamp > self._newest:
                step = stamp - self._newest
                self._period += (SMOOTHING if self._period else 1) * (step - self._period)
                self._newest, self._newest_lag = stamp, lag
