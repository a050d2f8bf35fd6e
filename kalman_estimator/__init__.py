"""State estimation for ROS 2 robots, and a plain linear Kalman filter."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kalman_estimator.linear.builders import (
        constant_velocity,
        q_continuous,
        q_diagonal,
        q_random_acceleration,
        r_from_readings,
    )
    from kalman_estimator.linear.filter import KalmanFilter

__all__ = [
    "KalmanFilter",
    "constant_velocity",
    "q_continuous",
    "q_diagonal",
    "q_random_acceleration",
    "r_from_readings",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, because the node must limit BLAS threads before NumPy is imported.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "filter" if name == "KalmanFilter" else "builders"
    return getattr(importlib.import_module(f"{__name__}.linear.{module}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
