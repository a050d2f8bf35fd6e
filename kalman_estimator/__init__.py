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

    __version__: str

__all__ = [
    "KalmanFilter",
    "constant_velocity",
    "q_continuous",
    "q_diagonal",
    "q_random_acceleration",
    "r_from_readings",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return _version()
    # Loaded on first use, because the node must limit BLAS threads before NumPy is imported.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "filter" if name == "KalmanFilter" else "builders"
    return getattr(importlib.import_module(f"{__name__}.linear.{module}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _version() -> str:
    """The version in package.xml, which setup.py copies into an installation's metadata."""
    from importlib import metadata
    from pathlib import Path
    from xml.etree import ElementTree

    try:
        return metadata.version(__name__)
    except metadata.PackageNotFoundError:
        manifest = Path(__file__).parents[1] / "package.xml"
        if not manifest.exists():  # the folder was copied into another project
            return "unknown"
        return ElementTree.parse(manifest).findtext("version", "unknown")
