"""`kalman-estimator init`: a configuration for a bag."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kalman_estimator.errors import InputError
from kalman_estimator.scratch import scratch_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", type=Path, metavar="BAG", help="a folder, .mcap, .db3 or ROS 1 .bag")
    add("--out", required=True, type=Path, metavar="FILE", help="the parameter file to write")
    add("--force", action="store_true", help="replace FILE if it exists")


def run(arguments: argparse.Namespace) -> int:
    from kalman_estimator.offline.bags.reader import open_bag
    from kalman_estimator.offline.progress import say
    from kalman_estimator.offline.survey.survey import findings, survey
    from kalman_estimator.offline.survey.text import draft_text
    from kalman_estimator.terminal import printable

    out = arguments.out
    with writing(out):
        check_out(out, arguments.bag, arguments.force)
    with open_bag(arguments.bag, lambda text: say(f"warning: {text}")) as bag:
        draft = survey(bag)
    with workshop(out) as folder:  # an interrupted run leaves the old file, or none
        new = folder / "new.yaml"
        new.write_text(draft_text(draft), encoding="utf-8")
        new.replace(out.resolve())
    for text, is_warning in findings(draft):
        say(f"{'warning' if is_warning else 'note'}: {text}")
    waits = not draft.has_position and len(draft.enabled) < len(draft.sensors)
    ending = " It gives no position until you edit it as it asks." * waits
    print(printable(f"Wrote {out}, for model {draft.top.values['model']}.{ending}"))
    return 0


def check_out(out: Path, bag: Path, force: bool) -> None:
    from kalman_estimator.offline.bags.files import METADATA, STORAGE_NAME, bag_root

    place, root = out.resolve(), bag_root(bag).resolve()
    if place == root or place.name == METADATA or STORAGE_NAME.fullmatch(place.name):
        raise InputError(
            f"--out is {out}, which names a bag or a part of one. Choose another file."
        )
    if out.exists() and not out.is_file():
        raise InputError(f"--out is {out}, which is not a file. Name one, such as robot.yaml.")
    if os.path.lexists(out) and not force:
        raise InputError(f"{out} exists. Pass --force to replace it, or choose another --out.")


@contextmanager
def workshop(out: Path) -> Iterator[Path]:
    """A folder beside the output: a cluster sees it too, and a file can move from it whole."""
    with writing(out):
        parent = out.resolve().parent
        parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(parent) as folder:
            yield folder


@contextmanager
def writing(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Choose another --out.") from None
