"""When each sensor was silent, refused or at fault, as spans on the report's time axis."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kalman_estimator.estimator.fault_reports import FaultReport
from kalman_estimator.filters.arrays import Array, Mask
from kalman_estimator.notices import OK
from kalman_estimator.offline.report.series import TimeAxis
from kalman_estimator.offline.results.result import Result

MOTION = -1  # in place of a sensor's index
HARMLESS = ("no_echo",)  # a rangefinder with nothing in range is sound

Span = tuple[float, float]  # s


class Episodes(NamedTuple):
    """All the spans of one fault."""

    fault: FaultReport
    spans: list[Span]


class Timeline:
    """Sensors go by their index in each look."""

    def __init__(self, result: Result) -> None:
        self.axis, self._looks = TimeAxis(result), result.looks
        times = self.axis.at([k.time for k in result.looks], [k.lap for k in result.looks])
        self._edges = np.maximum.accumulate(np.r_[0.0, times])

    def faults(self, index: int) -> list[Episodes]:
        """From every look, since a look holds only the latest, and a reset forgets them."""
        latest: dict[tuple[int, str, int], FaultReport] = {}
        for look in self._looks:
            for fault in look.filter.faults if index == MOTION else look.sensors[index].faults:
                latest[look.lap, fault.text, fault.start] = fault
        found: dict[str, Episodes] = {}
        for (lap, text, _), fault in latest.items():
            start, end = self.axis.at([fault.start, fault.end], [lap, lap]).tolist()
            found.setdefault(text, Episodes(fault, [])).spans.append((max(start, 0.0), end))
        return [Episodes(fault, merged(spans)) for fault, spans in found.values()]

    def silent(self, index: int) -> list[Span]:
        """From its last message, if the silence went on until the filter missed it."""
        healths = [look.sensors[index] for look in self._looks]
        quiet = np.diff([0, *(each.received for each in healths)]) == 0
        missed = self._spans(quiet & [each.level != OK for each in healths])
        return [(a, b) for a, b in self._spans(quiet) if any(a <= c < b for c, _ in missed)]

    def refused(self, index: int) -> list[Span]:
        """While most of its messages were."""
        healths = [look.sensors[index] for look in self._looks]
        received = np.diff([0, *(each.received for each in healths)])
        refused = np.diff([0, *(sum(refusals(each.refused).values()) for each in healths)])
        return self._spans((refused > received / 2) & (received > 0))

    def not_tracking(self) -> list[Span]:
        return self._spans(np.array([look.filter.level != OK for look in self._looks]))

    def _spans(self, between_looks: Mask) -> list[Span]:
        changes = np.flatnonzero(np.diff(np.r_[False, between_looks, False]))
        return [(a, b) for a, b in self._edges[changes].reshape(-1, 2).tolist()]


def refusals(refused: dict[str, int]) -> dict[str, int]:
    return {reason: count for reason, count in refused.items() if reason not in HARMLESS}


def merged(spans: Iterable[Span]) -> list[Span]:
    found: list[Span] = []
    for start, end in sorted(spans):
        if found and start <= found[-1][1]:
            found[-1] = found[-1][0], max(end, found[-1][1])
        else:
            found.append((start, end))
    return found


def lengths(spans: Iterable[Span]) -> Iterator[float]:
    return (end - start for start, end in spans)


def within(t: Array, spans: Iterable[Span]) -> Mask:
    return np.asarray(np.searchsorted(np.ravel(merged(spans)), t) % 2 == 1)
