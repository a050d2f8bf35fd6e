"""The executables `estimator_node` and `simulator_node`. Nothing heavy is imported up here."""

from __future__ import annotations

import gc
import signal
import sys
import tempfile
from pathlib import Path
from typing import Any

from kalman_estimator import ros
from kalman_estimator.errors import InputError
from kalman_estimator.process import BAD_INPUT, limit_blas_threads

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
PATIENCE = 0.1  # s between looks for a signal


def estimator() -> int:
    return run("EstimatorNode")


def simulator() -> int:
    return run("SimulatorNode")


def run(node_class: str) -> int:
    limit_blas_threads()
    # A handler that only takes note lets the callback in progress end, whenever the signal comes.
    signals: list[int] = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda caught, _: signals.append(caught))
    try:
        rclpy = start_ros()
        try:
            spin(getattr(ros, node_class)(), signals)
        finally:
            rclpy.try_shutdown()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    finally:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)  # `ros2 launch` passes a Ctrl-C on a second time
    return 0


def start_ros() -> Any:
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        raise InputError(
            f"The nodes need rclpy ({error}). Source ROS 2's setup.bash, "
            "or install the wheels: pip install 'kalman_estimator[jazzy]'."
        ) from None
    from kalman_estimator.ros.params_file import explain_refusal, with_words_quoted

    try:
        with tempfile.TemporaryDirectory() as folder:
            arguments = with_words_quoted(sys.argv, Path(folder))
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(explain_refusal(sys.argv, error)) from None
    return rclpy


def spin(node: Any, signals: list[int]) -> None:
    executor = cheapest_executor()
    executor.add_node(node)
    gc.freeze()  # spares later collections a walk through every imported module
    try:
        # EventsExecutor's other ways to spin can hang, or never return while it has a backlog.
        while not signals:
            executor.spin_once(timeout_sec=PATIENCE)
    finally:
        executor.shutdown()
        node.destroy_node()


def cheapest_executor() -> Any:
    try:
        from rclpy.experimental.events_executor import EventsExecutor
    except ImportError:  # Humble
        from rclpy.executors import SingleThreadedExecutor

        return SingleThreadedExecutor()
    return EventsExecutor()
