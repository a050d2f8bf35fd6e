"""What became of each reading, once no late one can change that."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence

from kalman_estimator.estimator.history import History, Step
from kalman_estimator.estimator.series import Sample, Series
from kalman_estimator.estimator.state import Outcome, Status
from kalman_estimator.sensors.channels.channel import Reading

HELD, FIRST = Outcome(Status.HELD), Outcome(Status.FUSED)


def rate_outcome(sample: Sample, residual: float) -> Outcome:
    """The prediction is the estimate at the reading before: that reading, less its residual."""
    if not sample.period:
        return FIRST
    status, weight = (Status.OUTLIER, 0.0) if sample.refused else (Status.FUSED, 1.0)
    return Outcome(status, weight, (sample.change + residual,), (sample.change_variance,))


def settled_readings(
    history: History, since: int, steps: Sequence[Step], inputs: bool
) -> Iterator[tuple[Reading, Outcome]]:
    """Those of these steps, channel by channel. `inputs` adds the tilts and commands."""
    yield from ((step.reading, step.outcome) for step in steps if step.reading)
    if history.setup.textbook:
        return
    for channel, series in history.inputs.items():
        first = bisect_right(series.times, since)
        for step in steps:
            end = bisect_right(series.times, step.time)
            if isinstance(series, Series):
                residual = step.residuals.get(channel, 0.0)
                for index in range(first, end):
                    yield series.readings[index], rate_outcome(series.samples[index], residual)
            elif inputs:
                yield from ((reading, HELD) for reading in series.readings[first:end])
            first = end
