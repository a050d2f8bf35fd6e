"""What `tune` prints."""

from __future__ import annotations

import math
from collections.abc import Iterator

from kalman_estimator.offline.results.summary import table
from kalman_estimator.offline.tuning.estimates import LIMITS, Finding
from kalman_estimator.offline.tuning.geometry import CONTRADICTED
from kalman_estimator.offline.tuning.tuner import Tuning
from kalman_estimator.offline.workers import Failure
from kalman_estimator.terminal import printable

AXES = {"xyz": "xy", "beacons": "xy", "rpy": ("roll", "pitch", "yaw")}


def summary(tuning: Tuning) -> str:
    rows = [["setting", "before", "fitted", "±", "after", ""], *map(row_of, tuning.findings)]
    notes = ["± is the standard error. A value changes if it is at least three of those off."]
    if any(each.key[1] == "offset" and each.new is not None for each in tuning.findings):
        notes.append("The errors of ranges and the speed's scale are tested and written as a set.")
    if any(each.remark == CONTRADICTED for each in tuning.findings):
        notes.append("Measure that mounting again, or remove it to have the fitted one written.")
    if any(each.key[1] == "delay" for each in tuning.findings):
        notes.append(f"Delays are relative to {tuning.reference or 'the truth'}.")
    for key in dict.fromkeys(each.key[1] for each in tuning.findings if is_vague(each)):
        notes.append(f"To determine '{key}', {LIMITS[key].driving}.")
    parts = [table(rows, "<>>>><"), "\n".join(map(printable, notes))]
    if len(tuning.bags) > 1:
        parts.append(table(list(bag_rows(tuning)), "<><"))
    if not tuning.changes:
        parts.append("Nothing in the bags calls for new settings, so the old ones are kept.")
    return "\n\n".join(parts)


def is_vague(finding: Finding) -> bool:
    limits, error = LIMITS.get(finding.key[1]), finding.found.error
    return bool(limits and error > limits.vague and finding.new is None and not finding.remark)


def row_of(finding: Finding) -> list[str]:
    key, old, (value, error), new, remark = finding
    name = ".".join(part for part in key if isinstance(part, str))
    if isinstance(key[-1], int):
        name += f" {AXES[key[1]][key[-1]]}"
    fitted = [number(value), f"{error:.2g}"] if error < math.inf else ["-", "-"]
    remark = "not determined" if is_vague(finding) else remark
    return [name, number(old), *fitted, number(old if new is None else new), remark]


def number(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 3 if abs(value) > 0.1 else 4) + 0.0:.10g}"


def bag_rows(tuning: Tuning) -> Iterator[list[str]]:
    yield ["bag", "seconds", "result"]
    for bag, outcome in tuning.bags:
        if isinstance(outcome, Failure):
            yield [str(bag), "-", f"error: {outcome.message}"]
        else:
            yield [str(bag), f"{outcome.duration:.0f}", "ok"]
