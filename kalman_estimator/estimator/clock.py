"""Decides whether a topic's stamps can be believed, by comparing them with arrival times."""

from __future__ import annotations

from kalman_estimator.estimator.skew import Skew

AHEAD = 250_000_000  # ns; a coarse /clock makes honest stamps look this early
JUMP = 400_000_000  # ns of extra lag, beyond the usual jitter, that needs explaining
NUDGE = 80_000_000  # ns: the least jump that is noticed
CONFIRMATIONS = 3  # messages in a row; fewer are strays
SMOOTHING = 0.05


class StampGuard:
    """Gives each message its time: the stamp, or else arrival less the topic's usual lag."""

    def __init__(self, history: int) -> None:
        self.lag = 0.0  # ns from stamp to arrival, while the stamps were good
        self.trouble = ""  # what was wrong with the latest stamp
        self.skew = Skew()
        self._history = history
        self._jitter = float(NUDGE)  # until it is known
        self._arrival = 0
        self._period = 0.0
        self._newest = 0  # the latest good stamp
        self._newest_lag = 0
        self._suspects = 0
        self._last = 0  # the stamp before, good or not

    def time_of(self, stamp: int, arrival: int) -> int:
        skew, correction = self.skew, 0
        if skew.rate:
            skew.doubt(arrival - stamp)
            correction = skew.correction(arrival)
        time = self._judge(stamp and stamp + correction, arrival)
        if not self.trouble and not self._suspects:
            skew.add(arrival, arrival - stamp)
            if skew.rate and (change := skew.correction(arrival) - correction):  # that is no jump
                self._newest += change
                self._newest_lag -= change
                self.lag -= change
        return time

    def _judge(self, stamp: int, arrival: int) -> int:
        lag, waited, self._arrival = arrival - stamp, arrival - self._arrival, arrival
        last, self._last = self._last, stamp
        if stamp == 0 and arrival > AHEAD:
            self.trouble = "are zero"
        elif lag < -AHEAD:
            self.trouble = f"are {-lag / 1e9:.3g} s ahead of the clock"
        elif self._jumped(stamp, lag, waited) and not self._shuffled(stamp, last, lag):
            self._suspects += 1
            if self._suspects < CONFIRMATIONS:
                self.trouble = ""
                return stamp
            self.trouble = f"are {lag / 1e9:.3g} s behind the clock"
            if self._newest:
                self.trouble = f"have jumped by {(self.lag - lag) / 1e9:+.3g} s"
        else:
            self._accept(stamp, lag)
            return stamp
        return arrival - max(round(self.lag), 0)

    def _jumped(self, stamp: int, lag: int, waited: int) -> bool:
        if not self._newest:
            return lag > self._history
        extra, noise = lag - self.lag, 4.0 * self._jitter
        if abs(extra) < NUDGE + noise or (extra < 0 and lag > -NUDGE / 2):
            return False  # a message that is prompter than usual, yet not early, is just that
        step = stamp - self._newest
        if step == 0:  # several messages may share a stamp, but not for long
            return lag > self._newest_lag + JUMP
        if self._suspects >= CONFIRMATIONS:
            return True
        if extra < JUMP + noise:
            # So little may be a change of latency, unless the messages kept coming on the beat.
            leapt = abs(lag - self._newest_lag) > NUDGE
            return self._suspects > 0 or (leapt and abs(waited - self._period) < abs(extra) / 4)
        # After a stall the stamps carry on where they left off: those messages are really late.
        return abs(step - self._period) > extra / 2

    def _shuffled(self, stamp: int, last: int, lag: int) -> bool:
        """A clock that has jumped runs on from there. Late messages may come in any order."""
        return 0 < self._suspects < CONFIRMATIONS and stamp < last and 0 < lag < self._history

    def _accept(self, stamp: int, lag: int) -> None:
        self.trouble, self._suspects = "", 0
        step, extra = stamp - self._newest, lag - self.lag
        if not self._newest:
            self.lag, self._newest, self._newest_lag = float(lag), stamp, lag
        elif step:
            self._jitter += SMOOTHING * ((abs(extra) if abs(extra) < JUMP else JUMP) - self._jitter)
            self.lag += SMOOTHING * extra
            if step > 0:
                self._period += (SMOOTHING if self._period else 1.0) * (step - self._period)
                self._newest, self._newest_lag = stamp, lag
