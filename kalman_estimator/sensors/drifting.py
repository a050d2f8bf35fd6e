"""Settings of the sensors whose error has a slow part as well as a white one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from kalman_estimator.config import SensorSettings
from kalman_estimator.schema import setting


def drift_scale(default: float) -> Any:
    meaning = "σ of the slow error, as a multiple of the noise's σ. 0 is none."
    return setting(default, meaning, at_least=0, at_most=1e3)


def drift_time(default: float) -> Any:
    return setting(default, "Time constant of the slow error.", "s", at_least=0.01, at_most=1e5)


@dataclass(frozen=True, kw_only=True)
class DriftingSettings(SensorSettings):
    drift_scale: float = drift_scale(1.0)
    drift_time: float = drift_time(5.0)
