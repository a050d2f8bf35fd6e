"""`kalman-estimator init`: a configuration for a bag."""

from __future__ import annotations

import argparse
from pathlib import Path

from kalman_estimator.cli.out_file import check_replaceable, write_text, writing
from kalman_estimator.errors import InputError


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
    write_text(out, draft_text(draft))
    for text, is_warning in findings(draft):
        say(f"{'warning' if is_warning else 'note'}: {text}")
    needs_editing = not draft.has_position and len(draft.enabled) < len(draft.sensors)
    ending = " It gives no position until you edit it as it asks." if needs_editing else ""
    print(printable(f"Wrote {out}, for model {draft.top.values['model']}.{ending}"))
    return 0


def check_out(out: Path, bag: Path, force: bool) -> None:
    from kalman_estimator.offline.bags.files import METADATA, STORAGE_NAME, bag_root

    place, root = out.resolve(), bag_root(bag).resolve()
    if place == root or place.name == METADATA or STORAGE_NAME.fullmatch(place.name):
        raise InputError(
            f"--out is {out}, which names a bag or a part of one. Choose another file."
        )
    check_replaceable(out, force)
