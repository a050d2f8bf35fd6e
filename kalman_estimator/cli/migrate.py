"""`kalman-estimator migrate`: a configuration from robot_localization's."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from kalman_estimator.cli.out_file import check_replaceable, write_text, writing
from kalman_estimator.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("old", nargs="+", type=Path, metavar="OLD.yaml", help="its files, of ROS 1 or ROS 2")
    add("--out", required=True, type=Path, metavar="FILE", help="the parameter file to write")
    add("--force", action="store_true", help="replace FILE if it exists")
    add(
        "--node",
        action="append",
        default=[],
        metavar="NAME",
        help="take only this node or namespace; may be repeated",
    )


def run(arguments: argparse.Namespace) -> int:
    from kalman_estimator.offline.migration.migration import migrate
    from kalman_estimator.terminal import printable

    out, old = arguments.out, list(dict.fromkeys(arguments.old))
    with writing(out):
        check_out(out, old, arguments.force)
    migration = migrate(old, out, arguments.node)
    write_text(out, migration.text())
    for line in migration.report():
        print(printable(line), file=sys.stderr)
    print(printable(f"Wrote {out}, with publish_tf: {migration.draft.top.values['publish_tf']}."))
    return 0


def check_out(out: Path, old: list[Path], force: bool) -> None:
    if out.exists() and any(path.exists() and out.samefile(path) for path in old):
        raise InputError(f"--out is {out}, which is the file to migrate. Choose another.")
    check_replaceable(out, force)
