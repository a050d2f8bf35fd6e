"""The settings that might be written, and the choice among them."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.filters.arrays import Array
from kalman_estimator.offline.tuning.likelihood import Score
from kalman_estimator.offline.tuning.noise import Noise
from kalman_estimator.offline.tuning.parameters import Parameters, changes_of
from kalman_estimator.offline.tuning.settings import Changes, Key, value_of

LEAST_GAIN = 2.0  # in log-likelihood
MOST_NIS = 2.0
HARM = 2.0  # standard errors of a loss that rules a candidate out
PINNING = 3.0  # standard errors of a gain that is worth giving up online learning for


class Candidate(NamedTuple):
    name: str
    changes: Changes
    scores: list[Score]  # of each recording, on the span that was not fitted

    @property
    def costs(self) -> Array:
        return np.concatenate([each.costs for each in self.scores])

    @property
    def absolute_costs(self) -> Array:
        """Those of positions, ranges and headings."""
        return np.concatenate([each.costs - each.rate_costs for each in self.scores])

    def nis(self, channel: int) -> float | None:
        values = [each.nis[channel] for each in self.scores if channel in each.nis]
        return float(np.mean(values)) if values else None


def proposals(config: Config, delays: Parameters, noise: Noise) -> dict[str, Changes]:
    """Each as it would be written: rounded, and without what stays as it is."""
    adaptive = changes_of(delays | noise.adaptive)
    drafts = {
        "old": {},
        "delays only": changes_of(delays),
        "adaptive": adaptive,
        "pinned": adaptive | noise.pinned,
    }
    found: dict[str, Changes] = {}
    for name, draft in drafts.items():
        changes = {
            key: rounded(key, value)
            for key, value in draft.items()
            if value_of(config, key) not in (value, rounded(key, value))
        }
        if changes not in found.values():
            found[name] = changes
    return found


def rounded(key: Key, value: float | bool) -> float | bool:
    if isinstance(value, bool):
        return value
    return round(value, 3) if key[-1] == "delay" else float(f"{value:.3g}")


def choose(
    candidates: Sequence[Candidate], positions: Sequence[int], refuted: Collection[Key] = ()
) -> Candidate:
    """The likeliest of those that beat the old settings by more than chance would.

    Online learning soon makes up for a bad start, which leaves the check little gain to show.
    So a candidate that mends a refuted value need only do no clear harm.
    """
    best = old = candidates[0]
    for new in candidates[1:]:
        gains = best.costs - new.costs
        if new.name == "pinned":
            wins = is_clear(gains, PINNING)
        elif any(key in new.changes and key not in best.changes for key in refuted):
            wins = not is_clear(-gains, HARM)
        else:
            wins = gains.sum() > 0 and is_clear(old.costs - new.costs)
        if wins and not harms_positions(new, old, positions):
            best = new
    return best


def is_clear(gains: Array, margin: float = 1.0) -> bool:
    standard_error = np.std(gains, ddof=1) * math.sqrt(len(gains))
    return bool(gains.sum() > margin * max(LEAST_GAIN, standard_error))


def harms_positions(new: Candidate, old: Candidate, positions: Sequence[int]) -> bool:
    """Rates are many and positions few, so a gain in the former can hide a loss in the latter."""
    return is_clear(new.absolute_costs - old.absolute_costs, HARM) or any(
        (new.nis(channel) or 0.0) > max(MOST_NIS, old.nis(channel) or 0.0) for channel in positions
    )
