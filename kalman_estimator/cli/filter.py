"""`kalman-estimator filter`: any linear Kalman filter on a table."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from kalman_estimator.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL.yaml", help="names and matrices")
    parser.add_argument(
        "data", type=Path, metavar="DATA.csv", help="a row per step, a column per name"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="also draw each state (.png, .svg, .pdf, .jpg)"
    )
    parser.add_argument(
        "--smooth", action="store_true", help="add estimates that use later rows too"
    )
    parser.add_argument(
        "--decimal",
        choices=("point", "comma"),
        help="the data's decimal mark, for a file in which 1,234 could mean either",
    )


def run(arguments: argparse.Namespace) -> int:
    from kalman_estimator.linear.data_file import read_data
    from kalman_estimator.linear.filter import StepError
    from kalman_estimator.linear.model_file import read_model
    from kalman_estimator.linear.results import result_columns, write_csv

    if arguments.plot:
        try:
            from kalman_estimator.linear.plot import save_plot
        except ModuleNotFoundError as error:
            raise InputError(f"--plot needs {error.name}: pip install matplotlib") from None

    model = read_model(arguments.model)
    data = read_data(
        arguments.data, model, decimal=arguments.decimal, with_truth=bool(arguments.plot)
    )
    for warning in data.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    try:
        series = model.new_filter().run(data.z, data.u)
    except StepError as error:
        line = data.lines[error.index]
        raise InputError(f"{arguments.data}, line {line}: {error.cause}") from None
    smoothed = series.smooth() if arguments.smooth else None
    columns = result_columns(model, series, smoothed)
    if arguments.plot:
        save_plot(arguments.plot, model, data, series, smoothed)
    write_csv(columns, sys.stdout)
    return 0
