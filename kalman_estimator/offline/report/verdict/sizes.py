"""How large a learned error must be to be told, and to be blamed."""

from __future__ import annotations

from kalman_estimator.notices import OK, WARN
from kalman_estimator.offline.report.verdict.finding import SIGNIFICANT, WORST_SCALE

# By unit: the error that is worth a word, and the one that a sound sensor seldom has.
SIZES = {
    "%": (0.002, WORST_SCALE),
    "s": (0.005, 0.1),
    "m": (0.0, 0.1),
    "m/s": (0.0, 0.1),
    "m/s²": (0.0, 0.5),
    "rad": (0.0, 0.1),
    "rad/s": (0.0, 0.02),
}


def level_of(value: float, sigma: float, unit: str) -> int | None:
    """None if it is too small or too uncertain to tell."""
    least, usual = SIZES[unit]
    if abs(value) <= max(SIGNIFICANT * sigma, least):
        return None
    return WARN if abs(value) - SIGNIFICANT * sigma > usual else OK
