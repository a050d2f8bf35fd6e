"""Puts all topics on one clock, and finds those whose own clock is off."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.estimator.clock import AHEAD
from kalman_estimator.offline.replay.clock_vote import CLOSE, Clock, lags_at, vote
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.survey.draft import Draft
from kalman_estimator.offline.survey.kinds import (
    COMMAND,
)
from kalman_estimator.offline.survey.series import Series

HISTORY = round(Config.history * 1e9)
NOTICEABLE = 0.15  # s; less is ordinary latency, and left to the filter and to `tune`
CLEARLY = 0.75  # of the misfit remains, at most, if a shift is real
BY_ARRIVAL = "so it is timed by its arrival"

# How badly a topic agrees with the others when its times are shifted; None if nothing can tell.
Misfit = Callable[[Series, float], float | None]


class Clocks:
    """Sets the `t` of each series to the time at which the filter will take its messages."""

    def __init__(self, found: Sequence[Series]) -> None:
        self._leader = leading_clock([each for each in found if each.kind is not COMMAND])
        self._lags: dict[str, float] = {}  # s from stamp to arrival, on the common clock
        self._troubles: dict[str, str] = {}
        arrivals = [self._arrivals(each) for each in found]
        start = min((int(each[0]) for each in arrivals), default=0)
        for series, arrival in zip(found, arrivals, strict=True):
            times = series.stamps if self._believes(series, arrival) else arrival
            series.t = np.maximum.accumulate(times - start) / 1e9

    def _arrivals(self, series: Series) -> Table:
        leader = self._leader
        if leader is None:
            return series.received
        return np.asarray(series.received - lags_at(leader.received, leader.lags, series.received))

    def _believes(self, series: Series, arrivals: Table) -> bool:
        lags = arrivals - series.stamps
        lag = float(np.median(lags))
        if np.mean(series.stamps == 0) > 0.5:
            trouble = "" if series.kind is COMMAND else "Its stamps are zero"
        elif not -AHEAD <= lag <= HISTORY:
            trouble = f"Its clock is {ahead_or_behind(lag / 1e9)}"
        elif np.mean((lags < -AHEAD) | (lags > HISTORY)) > 0.02:
            trouble = "Its clock jumps or drifts"
        else:
            self._lags[series.name] = lag / 1e9
            return True
        if trouble:
            self._troubles[series.name] = trouble
        return False

    def review(self, found: Sequence[Series], misfit: Misfit, draft: Draft) -> None:
        """A stamp that trails may be honest latency or a slow clock. The motion tells which."""
        if self._leader is not None:
            lag = float(np.median(self._leader.lags)) / 1e9
            text = f"By the recorder's clock, the stamps are {ahead_or_behind(lag)}."
            draft.remark("", f"{text} If they are simulated, give the node use_sim_time.", False)
        for series in found:
            section, lag = draft.section_of(series.name), self._lags.get(series.name, 0.0)
            if trouble := self._troubles.get(series.name):
                draft.remark(series.name, f"{trouble}, {BY_ARRIVAL}. Synchronise its clock.")
            if section is None or series.kind is COMMAND or abs(lag) < NOTICEABLE:
                continue
            as_stamped, as_arrived = misfit(series, 0.0), misfit(series, lag)
            if as_stamped and as_arrived is not None and as_arrived < CLEARLY * as_stamped:
                section.values["delay"] = round(-lag, 2)
                series.t += lag
                text = f"Its clock is {ahead_or_behind(lag)}, as the motion confirms."
                draft.remark(series.name, f"{text} 'delay' corrects that until it is synchronised.")
            elif lag < 0:
                draft.remark(series.name, f"Its clock is {ahead_or_behind(lag)}. Synchronise it.")
            else:
                text = f"It arrives {lag:.2f} s after its stamps, which is taken as latency."
                draft.remark(series.name, f"{text} If its clock is behind, set 'delay'.", False)


def leading_clock(found: Sequence[Series]) -> Clock | None:
    """The clock that most sensors share, unless it is the recorder's."""
    stamped = (Clock(each.received, each.stamps).part(each.stamps != 0) for each in found)
    usable = [each for each in map(Clock.cleaned, stamped) if len(each.stamps) > 2]
    if not usable:
        return None
    clocks = dict(enumerate(sorted(usable, key=lambda each: abs(float(np.median(each.lags))))))
    span = min(each.received[0] for each in usable), max(each.received[-1] for each in usable)
    leader = clocks[vote(clocks, list(clocks), span, HISTORY).leader]
    return None if -CLOSE / 2 <= np.median(leader.lags) <= HISTORY else leader


def ahead_or_behind(lag: float) -> str:
    size = f"{abs(lag):.2f}" if abs(lag) < 100 else f"{abs(lag):,.0f}"
    return f"{size} s {'behind' if lag > 0 else 'ahead'}"
