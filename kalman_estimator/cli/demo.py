"""`kalman-estimator demo`: both nodes live over DDS, then the score."""

from __future__ import annotations

import argparse
import importlib
import math
from pathlib import Path
from typing import TYPE_CHECKING

from kalman_estimator.errors import InputError

if TYPE_CHECKING:
    from kalman_estimator.offline.scoring.evaluation import Study
    from kalman_estimator.ros.live_run import Recording

SHORTEST, LONGEST = 2.0, 600.0  # s; the recording is held in memory
PROGRESS_LINES = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--model",
        choices=("planar", "track", "inertial"),
        help="default: planar, or inertial for a drone",
    )
    add("--vehicle", choices=("ground", "drone"), default="ground", help="default: ground")
    add("--duration", type=seconds, default=20.0, metavar="S", help="seconds (default: 20)")
    add(
        "--out",
        type=Path,
        default=Path("out", "demo"),
        metavar="DIR",
        help="earlier results there are replaced (default: out/demo)",
    )


def run(arguments: argparse.Namespace) -> int:
    require("rclpy", "Source ROS 2's setup.bash, or run")
    require("kalman_estimator.ros.live_run", "Install it with rosdep, or run")
    from kalman_estimator.offline.results.files import REPORT, check_out, write_results
    from kalman_estimator.offline.scoring.live_study import OUTPUT, scoreboard, study_live_run
    from kalman_estimator.ros.live_run import record_live_run
    from kalman_estimator.sim import load_scenario
    from kalman_estimator.terminal import printable

    check_out(arguments.out)
    scenario = load_scenario(model=arguments.model, vehicle=arguments.vehicle)
    duration = arguments.duration
    moves = "drone flies" if scenario.vehicle == "drone" else "robot drives"
    print(
        f"A simulated {moves} for {duration:g} s with noisy {', '.join(scenario.sensors)}.\n"
        "The estimator follows it live over DDS, with no tuning.\n",
        flush=True,
    )
    progress = Progress(OUTPUT, duration, spatial=scenario.model == "inertial")
    records = record_live_run(scenario, OUTPUT, duration, progress.show)
    study = study_live_run(records, scenario)
    write_results(study, arguments.out)
    print(score_text(study, scoreboard(records, scenario, study)))
    if "wheels" in scenario.sensors:
        print("The wheels alone were given the true start, which the estimator had to find.")
    print(f"\nOpen {printable(str(arguments.out / REPORT))} to see the run.")
    return 0


def require(module: str, advice: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"The demo needs {error.name or module} ({error}). "
            f"{advice}: pip install 'kalman_estimator[jazzy,tools]'"
        ) from None


class Progress:
    """Prints the node's latest output a few times during the run."""

    def __init__(self, topic: str, duration: float, spatial: bool) -> None:
        self._spatial = spatial
        self._topic, self._period = topic, duration / (PROGRESS_LINES + 1)
        self._due = self._period

    def show(self, elapsed: float, recording: Recording) -> None:
        if elapsed < self._due or not (odometry := recording.latest(self._topic)):
            return
        self._due = self._period * (1 + elapsed // self._period)
        place, velocity = odometry.pose.pose.position, odometry.twist.twist.linear
        height, speed = "", velocity.x
        if self._spatial:
            height, speed = f"z {place.z:6.2f} m  ", math.hypot(velocity.x, velocity.y, velocity.z)
        print(
            f"{elapsed:5.1f} s  {self._topic}  x {place.x:6.2f} m  y {place.y:6.2f} m  "
            f"{height}speed {speed:5.2f} m/s",
            flush=True,
        )


def score_text(study: Study, rows: list[list[str]]) -> str:
    from kalman_estimator.offline.results.summary import table

    evaluation = study.evaluation
    if not (evaluation and evaluation.estimate):
        return "\n".join(["", *study.warnings])
    errors = evaluation.estimate.position
    return (
        f"\nError against the truth, after the first {evaluation.rules.skip:g} s:\n"
        f"{table([['', 'RMSE', 'worst'], *rows], '<>>')}\n\n"
        f"The estimate claimed {errors.claimed:.3f} m, and its 95% bound held the truth "
        f"{errors.coverage:.0%} of the time."
    )


def seconds(text: str) -> float:
    if not SHORTEST <= float(text) <= LONGEST:
        raise argparse.ArgumentTypeError(f"give {SHORTEST:g} to {LONGEST:g} seconds, not {text}")
    return float(text)
