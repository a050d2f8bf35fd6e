"""Puts trial settings to all the recordings at once, wherever the workers are."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.estimator.history import look_ahead
from kalman_estimator.maths.arrays import Array
from kalman_estimator.offline import compiler
from kalman_estimator.offline.loops import run_in_order
from kalman_estimator.offline.progress import say
from kalman_estimator.offline.tuning.likelihood import Marks, Slopes, mark, slopes
from kalman_estimator.offline.tuning.recording import Recording
from kalman_estimator.offline.tuning.trial import Trial
from kalman_estimator.offline.workers import Failure, Workers

COMPILE_FROM = 10_000  # readings; a fit of fewer is done before the compiler would be

A = TypeVar("A")
B = TypeVar("B")


class Bench:
    def __init__(
        self, recordings: Sequence[Recording], workers: Workers, against_truth: bool, bar: Any
    ) -> None:
        self.recordings, self.against_truth = recordings, against_truth
        self._workers, self._bar = workers, bar
        cached = all(map(compiler.is_cached, [run_in_order, *[look_ahead] * against_truth]))
        large = sum(each.size for each in recordings) >= COMPILE_FROM
        self._compiled = cached or (large and compiler.available())
        if self._compiled and not cached:
            say("note: Compiling the filter, which takes a minute or two the first time.")

    def costs(self, config: Config) -> Array:
        """Of each block of the spans that are fitted."""
        return np.concatenate([each.costs for each in self._each(mark, self._trials(config))])

    def slopes(self, config: Config, nudged: Sequence[Config]) -> Slopes:
        found = self._each(slopes, [(trial, nudged) for trial in self._trials(config)])
        self._bar.update(len(nudged))
        gradients, informations = zip(*found, strict=True)
        return Slopes(np.concatenate(gradients), np.sum(informations, axis=0))

    def check(self, config: Config) -> list[Marks]:
        """For each recording, on the span that is not fitted."""
        return self._each(mark, self._trials(config, checks=True))

    def _trials(self, config: Config, checks: bool = False) -> list[Trial]:
        how = config, checks, self._compiled, self.against_truth
        return [Trial(recording, *how) for recording in self.recordings]

    def _each(self, function: Callable[[A], B], inputs: Sequence[A]) -> list[B]:
        found: dict[int, B] = {}
        for index, outcome in self._workers.each(function, inputs):
            if isinstance(outcome, Failure):
                bag = self.recordings[index].bag
                raise InputError(f"A trial on {bag} failed, so leave it out. {outcome.message}")
            found[index] = outcome
        self._bar.update(1)
        return [found[index] for index in range(len(inputs))]
