"""One statement of the verdict, and the words that all of them share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalman_estimator.config import Config
from kalman_estimator.offline.report.timeline import Span

SIGNIFICANT = 3.0  # σ; a robot has about ten things to judge, so 2 would often name one by chance
CHANCE = 0.0027  # the same, as a probability
FAR_OFF = 2.0  # the factor by which a variance or a reported σ must miss
LEAST_READINGS = 20
WORST_SCALE = 0.15  # the scale error that a sound sensor seldom exceeds
MOST_SPANS = 4  # that are listed
# The calibration of an IMU that drives the model has each of these for x, y and z, in this unit.
IMU_ERRORS = {"gyro_bias": "rad/s", "accelerometer_bias": "m/s²", "gyro_scale": "%"}
SCALE_KEYS = {"speed": "scale_error", "range": "scale_error", "yaw_rate": "yaw_rate_scale_error"}
LEAST_SCALE_ERROR, MOST_SCALE_ERROR = -0.9, 9.0  # that those keys take
WHOLE_RESULT = 2.0  # an extent above that of any one sensor


class Finding(NamedTuple):
    level: int  # OK is a plain fact; the others call for a look
    seen: str
    cause: str = ""
    remedy: str = ""
    sensor: str | None = None  # the one that it is about; above OK, the one that is blamed
    extent: float = 0.0  # the share of the run for which it cost the filter a sensor

    @property
    def text(self) -> str:
        return " ".join(filter(None, (self.seen, self.cause, self.remedy)))


def set_key(sensor: str, line: str) -> str:
    return f"set '{line}' under sensors.{sensor}"


def mend_scale(config: Config, name: str, quantity: str, learned: float) -> str:
    """The filter learns only what the configured scale error leaves."""
    key = SCALE_KEYS.get(quantity, "")
    configured = getattr(config.sensors[name], key, None)
    if configured is not None:
        total = round((1 + configured) * (1 + learned) - 1, 4)
        if LEAST_SCALE_ERROR <= total <= MOST_SCALE_ERROR:
            return f"To start from that, {set_key(name, f'{key}: {total}')}."
    return f"Divide its {spoken(quantity)} by {1 + learned:.3f} in the driver."


def acts(config: Config, name: str, verb: str) -> str:
    """'gps reads', but 'wheels read'."""
    settings = config.sensors.get(name)
    plural = settings and settings.type == "wheel_odometry" and name.endswith("s")
    return f"{name} {verb}{'' if plural else 's'}"


def listed(spans: Sequence[Span]) -> str:
    """The longest, in order."""
    longest = sorted(sorted(spans, key=lambda span: span[0] - span[1])[:MOST_SPANS])
    more = f", and {times(len(spans) - MOST_SPANS)} more" if len(spans) > MOST_SPANS else ""
    return f"from {' and '.join(f'{start:.0f} s to {end:.0f} s' for start, end in longest)}{more}"


def spoken(quantity: str) -> str:
    return quantity.replace("_", " ")


def figure(value: float) -> str:
    """Two significant digits, and no exponent."""
    return np.format_float_positional(value, 2, unique=False, fractional=False, trim="-")


def metres(value: float) -> str:
    return f"{figure(value)} m"


def degrees(angle: float) -> str:
    return f"{figure(math.degrees(angle))}°"


def times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")
