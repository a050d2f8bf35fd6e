"""Runs a pass over all the recordings at once, wherever the workers are."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from kalman_estimator.config import Config
from kalman_estimator.errors import InputError
from kalman_estimator.offline.tuning.likelihood import Score, check
from kalman_estimator.offline.tuning.recording import Recording
from kalman_estimator.offline.tuning.trial import Learned, Trial, learn
from kalman_estimator.offline.workers import Failure, Workers

T = TypeVar("T")


class Evaluator(NamedTuple):
    recordings: Sequence[Recording]
    workers: Workers
    against_truth: bool
    progress: Any

    def learn(self, config: Config) -> list[Learned]:
        """For each recording, on the span that is fitted."""
        return self._each(learn, config)

    def check(self, config: Config) -> list[Score]:
        """For each recording, on the span that is not."""
        return self._each(check, config)

    def _each(self, function: Callable[[Trial], T], config: Config) -> list[T]:
        trials = [Trial(each, config, self.against_truth) for each in self.recordings]
        found: dict[int, T] = {}
        for index, outcome in self.workers.each(function, trials):
            if isinstance(outcome, Failure):
                bag = self.recordings[index].bag
                raise InputError(f"A pass over {bag} failed, so leave it out. {outcome.message}")
            found[index] = outcome
            self.progress.update(1)
        return [found[index] for index in range(len(trials))]
