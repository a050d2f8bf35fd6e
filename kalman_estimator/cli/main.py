"""Picks the subcommand and turns bad input into one message and exit status 2."""

from __future__ import annotations

import argparse
import importlib
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from kalman_estimator import __version__
from kalman_estimator.cli.streams import GuardedStream
from kalman_estimator.errors import InputError
from kalman_estimator.process import BAD_INPUT, limit_blas_threads

# Each is a module here with `add_arguments(parser)` and `run(arguments) -> exit status`.
# It imports what is slow or optional inside `run`, so that --help answers at once.
COMMANDS = {
    "demo": "Run the simulated robot and the estimator live over DDS, then print the score",
    "simulate": "Write a bag of the simulated robot, with ground truth",
    "init": "Write a configuration for a bag",
    "migrate": "Write a configuration from robot_localization's",
    "replay": "Run the estimator on bags and write estimates, metrics and a report",
    "tune": "Calibrate delays, scales, mountings and beacons from bags",
    "filter": "Run any linear Kalman filter on a table",
}
TOOLS = {"backports", "lz4", "plotly", "rosbags", "scipy", "tqdm", "zstandard"}
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # the process is ours
        limit_blas_threads()
    stdout = GuardedStream(sys.stdout)
    with redirect_stdout(stdout), redirect_stderr(GuardedStream(sys.stderr)):
        try:
            status = run_command(sys.argv[1:] if argv is None else list(argv))
        except SystemExit:  # argparse's, as after --help
            if delivered(stdout):
                raise
            return BAD_INPUT
        return status if delivered(stdout) else BAD_INPUT


def delivered(stdout: GuardedStream) -> bool:
    """A closed pipe counts as delivered: its reader, such as `head`, has seen enough."""
    stdout.flush()
    if stdout.error is None or isinstance(stdout.error, BrokenPipeError):
        return True
    print(f"error: Cannot write to stdout: {stdout.error.strerror}.", file=sys.stderr)
    return False


def run_command(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="kalman-estimator", description="Robot state estimation.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=f"{summary}.")
        if words[:1] == [name]:
            command = importlib.import_module(f"kalman_estimator.cli.{name}")
            command.add_arguments(subparser)
            subparser.set_defaults(run=command.run)
    arguments = parser.parse_args(words)
    try:
        return int(arguments.run(arguments))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in TOOLS:
            raise
        fix = "pip install 'kalman_estimator[tools]'"
        print(f"error: {words[0]} needs '{error.name}'. Run: {fix}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
