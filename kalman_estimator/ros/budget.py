"""How many messages the node can afford, from what they have lately cost."""

from __future__ import annotations

import time
from collections.abc import Hashable, Mapping
from typing import TypeVar

SHARE = 0.7  # of the time; the rest is for taking messages from DDS, and for services
LONGEST_BURST = 0.15  # s of work that may be saved up
LONGEST_SHEDDING_TICK = 0.03  # s
MOST_SLOWDOWN = 5.0
LEAST_KEPT = 5  # messages of each topic in a batch
SMOOTHING = 0.1

K = TypeVar("K", bound=Hashable)


class Budget:
    """`afford` begins a batch, and `settle` ends it."""

    def __init__(self, period: float) -> None:
        self._period = min(period, 1.0)
        self._most = self._credit = max(LONGEST_BURST, SHARE * self._period)
        self._earned_at = time.monotonic()
        self._work, self._count = 2e-4, 1.0  # s and messages a batch, smoothed
        self._short = False
        self._cpu_at = 0.0

    def afford(self, wanted: int) -> int:
        now, self._cpu_at = time.monotonic(), time.thread_time()
        elapsed, self._earned_at = now - self._earned_at, now
        if self._short:  # or each long batch would earn a longer one
            elapsed = min(elapsed, max(self._period, LONGEST_SHEDDING_TICK))
        self._credit = min(self._credit + SHARE * elapsed, self._most)
        affordable = int(self._credit * self._count / self._work)
        self._short = affordable < wanted
        return min(wanted, affordable)

    def settle(self, count: int) -> None:
        # Sharing a core makes messages dearer, but one long stall must not.
        worked = time.thread_time() - self._cpu_at
        seconds = min(time.monotonic() - self._earned_at, MOST_SLOWDOWN * worked)
        self._credit = max(self._credit - seconds, -self._most)
        if count:
            self._work += SMOOTHING * (seconds - self._work)
            self._count += SMOOTHING * (count - self._count)


def fair_shares(wanted: Mapping[K, int], total: int) -> dict[K, int]:
    """Slow topics keep all their messages, and fast ones split the rest."""
    shares = {}
    for rank, key in enumerate(sorted(wanted, key=wanted.__getitem__)):
        shares[key] = min(wanted[key], max(LEAST_KEPT, total // (len(wanted) - rank)))
        total -= shares[key]
    return shares
