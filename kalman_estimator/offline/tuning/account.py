"""What `tune` prints."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.offline.summary import number, printable, table
from kalman_estimator.offline.tuning.recording import measured_channels
from kalman_estimator.offline.tuning.search import VAGUE
from kalman_estimator.offline.tuning.settings import Key, value_of
from kalman_estimator.offline.tuning.trial import TRUTH
from kalman_estimator.offline.tuning.tuner import Candidate, Tuning
from kalman_estimator.offline.workers import Failure

VERDICTS = {
    "old": "The new settings are not clearly better on that span, so the old ones are kept.",
    "delays only": "The new delays do best with the old noise settings, so only they are written.",
    "pinned": "The fitted values do best as they are, so they are pinned with adapt: false.",
    "adaptive": "Online learning does best, so the fitted values are written as where it starts.",
}


def account(tuning: Tuning) -> str:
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
    if any(key[-1] == "delay" for key in tuning.values):
        yield printable(f"Delays are relative to {tuning.reference or 'the truth'}.")


def setting_rows(tuning: Tuning) -> Iterator[list[str]]:
    yield ["setting", "before", "fitted", "after", ""]
    for key in sorted({*tuning.values, *tuning.hidden}):
        before = value_of(tuning.config, key)
        fitted, remark = finding(tuning, key)
        after = tuning.chosen.changes.get(key, before)
        name = ".".join(key).removeprefix("sensors.")
        yield [name, number(before), number(fitted), number(after), remark]


def finding(tuning: Tuning, key: Key) -> tuple[float | None, str]:
    if key in tuning.hidden:
        return None, "not determined: motion or drift hides the white noise"
    value, error = tuning.values[key], tuning.errors.get(key)
    knob = next((each for each in tuning.knobs if each.key == key), None)
    if knob and knob.per and (error is None or value < 1.05 * knob.low):
        size = number(value * knob.metres, "{:.2g}")
        ratio = value / tuning.values[knob.per]
        return ratio, f"not determined: {size} m of slow error is still allowed for"
    if error is None:
        return None, "not determined"
    if knob is None:
        return round(value, 3), f"± {max(error, 0.001):.3f} s"
    at_limit = not knob.scatter_error and not 1.05 * knob.low < value < knob.high / 1.05
    value /= tuning.values[knob.per] if knob.per else 1.0
    if at_limit or error > VAGUE:
        return value, "only roughly determined"
    return value, f"± {max(math.expm1(error), 0.01):.0%}"


def check_rows(tuning: Tuning) -> Iterator[list[str]]:
    candidates, fusion = tuning.candidates, Fusion(tuning.config)
    yield ["", *(each.name for each in candidates)]
    yield ["gain", "", *(gain(candidates[0], each, slice(None)) for each in candidates[1:])]
    titles = {}
    if tuning.against_truth:
        yield ["RMSE against the truth", *map(mean_rmse, candidates)]
        titles[TRUTH] = "NEES against the truth"
    for each in measured_channels(fusion):
        titles[each.channel] = f"NIS of {each.sensor} {fusion.engine.quantities[each.channel].name}"
    for channel, title in titles.items():
        yield [title, *(number(each.nis(channel), "{:.2f}") for each in candidates)]


def mean_rmse(candidate: Candidate) -> str:
    values = [marks.rmse for marks in candidate.marks if marks.rmse is not None]
    return f"{np.mean(values):.3g} m" if values else "-"


def gain(old: Candidate, new: Candidate, bags: slice) -> str:
    before, after = (sum(marks.costs.sum() for marks in each.marks[bags]) for each in (old, new))
    return f"{(before - after) / max(sum(marks.size for marks in old.marks[bags]), 1):+.3f}"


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
