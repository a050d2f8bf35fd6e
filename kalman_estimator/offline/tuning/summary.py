"""What `tune` prints."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.results.summary import number, table
from kalman_estimator.offline.tuning.candidates import Candidate
from kalman_estimator.offline.tuning.likelihood import TRUTH
from kalman_estimator.offline.tuning.recording import measured_channels
from kalman_estimator.offline.tuning.settings import value_of
from kalman_estimator.offline.tuning.tuner import Tuning
from kalman_estimator.offline.workers import Failure
from kalman_estimator.terminal import printable

VERDICTS = {
    "old": "The new settings are not clearly better on that span, so the old ones are kept.",
    "delays only": "The new delays pass the check, and the noise settings stay as they are.",
    "pinned": "The fitted values do best as they are, so they are pinned with adapt: false.",
    "adaptive": "The fitted values pass the check, and are written as starting values.",
}


def summary(tuning: Tuning) -> str:
    basis = "the truth" if tuning.against_truth else "the readings"
    parts = [
        table(list(setting_rows(tuning)), "<>>><"),
        *timing(tuning),
        f"Check on the last third, which was not fitted. Gain is in log-likelihood of {basis},\n"
        "per value. NIS is near 1 where the noise is right; a position's may not rise above 2.",
        table(list(check_rows(tuning)), "<" + ">" * len(tuning.candidates)),
    ]
    if len(tuning.bags) > 1:
        parts.append(table(list(bag_rows(tuning)), "<>><"))
    return "\n\n".join([*parts, VERDICTS[tuning.chosen.name]])


def timing(tuning: Tuning) -> Iterator[str]:
    if any(key[-1] == "delay" for key in tuning.parameters):
        yield printable(f"Delays are relative to {tuning.reference or 'the truth'}.")


def setting_rows(tuning: Tuning) -> Iterator[list[str]]:
    yield ["setting", "before", "fitted", "after", ""]
    for key in sorted(tuning.parameters.keys() | tuning.chosen.changes.keys()):
        if key[-1] != "adapt":
            before, fitted = value_of(tuning.config, key), tuning.parameters.get(key)
            after = tuning.chosen.changes.get(key, before)
            value, remark = (fitted.value, fitted.remark) if fitted else (after, "")
            name = ".".join(key).removeprefix("sensors.")
            yield [name, number(before), number(value), number(after), remark]


def check_rows(tuning: Tuning) -> Iterator[list[str]]:
    candidates, fusion = tuning.candidates, Fusion(tuning.config)
    yield ["", *(each.name for each in candidates)]
    yield ["gain", "", *(gain(candidates[0], each, slice(None)) for each in candidates[1:])]
    titles = {}
    if tuning.against_truth:
        yield ["RMSE against the truth", *map(mean_rmse, candidates)]
        titles[TRUTH] = "NEES against the truth"
    for each in measured_channels(fusion):
        titles[each.channel] = f"NIS of {each.sensor} {each.quantity.name}"
    for channel, title in titles.items():
        yield [title, *(number(each.nis(channel), "{:.2f}") for each in candidates)]


def mean_rmse(candidate: Candidate) -> str:
    values = [score.rmse for score in candidate.scores if score.rmse is not None]
    return f"{np.mean(values):.3g} m" if values else "-"


def gain(old: Candidate, new: Candidate, bags: slice) -> str:
    before, after = (sum(score.costs.sum() for score in each.scores[bags]) for each in (old, new))
    return f"{(before - after) / max(sum(score.size for score in old.scores[bags]), 1):+.3f}"


def bag_rows(tuning: Tuning) -> Iterator[list[str]]:
    yield ["bag", "seconds", "gain", "result"]
    used = 0
    for bag, outcome in tuning.bags:
        if isinstance(outcome, Failure):
            yield [str(bag), "-", "-", f"error: {outcome.message}"]
        else:
            gained = gain(tuning.candidates[0], tuning.chosen, slice(used, used + 1))
            yield [str(bag), f"{outcome.duration:.0f}", gained, "ok"]
            used += 1
