"""The ROS 2 nodes. The only package that imports rclpy."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kalman_estimator.ros.estimator_node import EstimatorNode
    from kalman_estimator.ros.simulator_node import SimulatorNode

__all__ = ["EstimatorNode", "SimulatorNode"]
_MODULES = {"EstimatorNode": "estimator_node", "SimulatorNode": "simulator_node"}


def __getattr__(name: str) -> Any:
    # Loaded on first use, because `main` must limit BLAS threads before NumPy is imported.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
