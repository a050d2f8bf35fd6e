"""What a file's receive times show: a recorder's clock that went back, or a corrupt value.

Each function takes times in ns, in the order written.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kalman_estimator.estimator.fusion import CLOCK_JUMP
from kalman_estimator.offline.replay.clock_vote import STRAYS
from kalman_estimator.offline.results.tables import Table

END_OF_TIME = 2**62  # ns
LASTING = STRAYS + 1  # messages on each side of a step back in time that show it to be no stray
MANY = 20  # messages that can show what is usual
HAMPEL = 3.0  # median absolute deviations


def clock_went_back(streams: Collection[Table]) -> bool:
    """Sorting by receive time would then shuffle two runs together."""
    return 2 * sum(map(_goes_back, streams)) > sum(len(times) > MANY for times in streams)


def _goes_back(times: Table) -> bool:
    steps = np.flatnonzero(np.diff(times) < -CLOCK_JUMP) + 1
    return len(steps) <= len(times) / MANY and any(
        times[step : step + LASTING].max() < times[step - LASTING : step].min() - CLOCK_JUMP
        for step in steps
        if LASTING <= step <= len(times) - LASTING
    )


def credible_span(streams: Collection[Table]) -> tuple[int, int]:
    """The first and last time that can be right. Any beyond them is an outlier.

    A wrong time between them cannot be told from a message that was written out of order.
    """
    possible = (times[(times >= 0) & (times < END_OF_TIME)] for times in streams)
    times = np.sort(np.concatenate([np.empty(0, np.int64), *map(_without_strays, possible)]))
    if not len(times):
        return END_OF_TIME, 0
    if len(times) > MANY:
        # A stream's first or last time breaks no order. It is wrong if it doubles the length.
        first, last = int(times[STRAYS]), int(times[-1 - STRAYS])
        reach = max(last - first, CLOCK_JUMP)
        times = times[(times >= first - reach) & (times <= last + reach)]
    return max(int(times[0]) - CLOCK_JUMP, 0), min(int(times[-1]) + CLOCK_JUMP, END_OF_TIME - 1)


def _without_strays(times: Table) -> Table:
    """A Hampel filter. A stream that is in order passes whole, whatever its gaps."""
    if len(times) <= 2 * STRAYS or np.diff(times).min() >= -CLOCK_JUMP:
        return times
    # Near the ends the window stops sliding, so that no time is counted twice.
    starts = np.clip(np.arange(len(times)) - STRAYS, 0, len(times) - 2 * STRAYS - 1)
    windows = sliding_window_view(times, 2 * STRAYS + 1)[starts]
    medians = np.sort(windows)[:, STRAYS]
    spreads = np.sort(np.abs(windows - medians[:, None]))[:, STRAYS]
    return times.compress(np.abs(times - medians) <= np.maximum(HAMPEL * spreads, CLOCK_JUMP))
