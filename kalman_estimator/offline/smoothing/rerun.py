"""Runs the filter again over a replay's log, in order of time, with a clone of its state.

A step may reset states, widen them and branch, so it has no one F to smooth with. Instead the
state is copied into its clone before each step. After it, P holds how the two have come to
correlate, whatever was done in between, and that is all that the smoother's gain needs.
"""

from __future__ import annotations

import math
import pickle
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.history import KEPT_LONGER, STRIDE, History
from kalman_estimator.estimator.series import LONGEST_GAP
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.start import initial_state
from kalman_estimator.estimator.state import State
from kalman_estimator.estimator.step import step
from kalman_estimator.filters.bank import Bank
from kalman_estimator.filters.blocks import Process
from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.results.tables import Table, readings_of_table
from kalman_estimator.sensors.channels.channel import NEVER, Kind, Reading

HANDFUL = 256  # readings that are filed at a time


class DivergedError(Exception):
    """The filter's numbers overflowed in the step to this time."""

    def __init__(self, time: int) -> None:
        self.time = time


class Rerun:
    """From one reset of the filter to the next. `rows` are the times at which it is read out."""

    def __init__(self, result: Result, readings: Table, rows: Table) -> None:
        self.setup = setup_of(result)
        self.size = len(self.setup.layout.processes)
        self.setup.layout.block("clone", self.size, Process())
        self.state = initial_state(self.setup)
        self.start = int(min(readings["time"][0], rows[0]))
        self.end = int(max(readings["time"][-1], rows[-1]))
        self._readings, self._rows = readings, rows
        # Nothing is late now, so the history only says where inputs go and how far a step may.
        self._history = History(self.setup, self.state, lambda since, steps: None)
        self._events: deque[Reading] = deque()
        self._filed = 0

    def steps(self) -> Iterator[State]:
        """Goes on from where it is. `lineage` is each hypothesis's parent in the state before."""
        while (following := self._next_step()) is not None:
            before = self.state.fork()
            before.bank = cloned(before.bank, self.size)
            try:
                with np.errstate(divide="raise", over="raise", invalid="raise", under="ignore"):
                    self.state, _ = step(self.setup, before, *following)
            except (ArithmeticError, ValueError):
                raise DivergedError(following[0]) from None
            if not math.isfinite(self.state.bank.x.sum() + self.state.bank.variances.sum()):
                raise DivergedError(following[0])
            if self.state.bank is not before.bank:  # else the reading added nothing
                yield self.state

    def save(self) -> bytes:
        """A checkpoint, from which the same steps follow to the last bit.

        Inputs are forgotten only here, so that those of every step since can still be looked up.
        """
        for series in self._history.inputs.values():
            series.forget(max(bisect_right(series.times, self.state.time - KEPT_LONGER) - 1, 0))
        inputs = [vars(each) for each in self._history.inputs.values()]
        return pickle.dumps((self.state, self._events, self._filed, inputs))

    def restore(self, checkpoint: bytes) -> None:
        self.state, self._events, self._filed, inputs = pickle.loads(checkpoint)
        for each, saved in zip(self._history.inputs.values(), inputs, strict=True):
            vars(each).update(saved)

    def _next_step(self) -> tuple[int, Reading | None] | None:
        now, stop = self.state.time, self.start
        if now != NEVER:
            self._file_until(now + STRIDE)
            stop = min(self._history.next_stop(self.state), self.end)
            # The plain filter promises exact rows, so none of them may be interpolated.
            if self.setup.textbook and now < self._rows[-1]:
                stop = min(stop, int(self._rows[bisect_right(self._rows, now)]))
        self._file_until(stop)
        if self._events and self._events[0].time <= stop:
            return self._events[0].time, self._events.popleft()
        return (stop, None) if stop > now else None

    def _file_until(self, time: int) -> None:
        """Files every reading that a step to this time can look up."""
        readings, inputs = self._readings, self._history.inputs
        while self._filed < len(readings) and readings["time"][self._filed] <= time + LONGEST_GAP:
            for reading in readings_of_table(readings[self._filed : self._filed + HANDFUL]):
                if is_input := reading.channel in inputs:
                    inputs[reading.channel].add(reading)
                kind = self.setup.kind(reading.channel)
                if not is_input or (self.setup.textbook and kind != Kind.TILT):
                    self._events.append(reading)
            self._filed += HANDFUL


def setup_of(result: Result) -> Setup:
    """A fresh one. It will see no message, so it is told which sensors state their noise."""
    # `initial_pose` is in the map.
    fusion = Fusion(replace(result.config, initial_pose=None) if result.mapless else result.config)
    for source in fusion.sources:
        for channel, noise in enumerate(getattr(source, "noises", ()), source.channel):
            noise.last_good = float(channel in result.stated)
    return fusion.engine.setup


def cloned(bank: Bank, size: int) -> Bank:
    """A copy in which the first `size` states are also the last, and each hypothesis is marked."""
    bank = bank.copy()
    bank.x[:, size:] = bank.x[:, :size]
    bank.P[:, size:, :size] = bank.P[:, :size, :size]
    bank.P[:, :, size:] = bank.P[:, :, :size]
    bank.lineage = np.arange(len(bank))
    return bank
