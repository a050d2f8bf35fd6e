"""Writes a draft as a commented parameter file. No name from a bag can leave its line."""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from kalman_estimator.estimator.parameter_file import PARAMETERS, parameter_text
from kalman_estimator.offline.survey.draft import Draft, Section
from kalman_estimator.terminal import printable

WIDTH = 100
STEP = "  "


class Blank(str):
    """Stands for what only the user knows. Written as it is, and only in a comment."""


def draft_text(draft: Draft) -> str:
    inner = 2 * STEP
    lines = [*comment(f"Written by kalman-estimator {draft.command} from {draft.source}.", "")]
    lines += ["/**:", f"{STEP}{PARAMETERS}:", *body(draft.top, inner)]
    if draft.control:
        lines += ["", *named("control", draft.control, inner)]
    # ROS refuses a key with no value.
    lines += ["", f"{inner}{'' if draft.enabled else '# '}sensors:"]
    for name, section in draft.sensors.items():
        lines += named(name, section, inner + STEP)
    if draft.left_out:
        lines += ["", "# Left out:"]
        for topic, why in sorted(draft.left_out.items()):
            lines += comment(f"{topic}: {why}", "", STEP)
    return "\n".join(lines) + "\n"


def named(name: str, section: Section, indent: str) -> Iterator[str]:
    for text in section.comments:
        yield from comment(text, indent)
    start = indent if section.enabled else f"{indent}# "
    yield from entries({name: section.values}, start)
    yield from entries(section.offers, f"{indent}{STEP}# ")


def body(section: Section, indent: str) -> Iterator[str]:
    yield from entries(section.values, indent)
    for text in section.comments:
        yield from comment(text, indent)
    yield from entries(section.offers, f"{indent}# ")


def entries(values: Mapping[str, Any], start: str) -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield f"{start}{one_line(key)}:"
            yield from entries(value, start + STEP)
        else:
            yield f"{start}{one_line(key)}: {one_line(value)}"


def one_line(value: Any) -> str:
    if isinstance(value, Blank):
        return value
    written = parameter_text({"key": value}).partition("key: ")[2].removesuffix("\n")
    if written.isprintable():
        return written
    return yaml.safe_dump(value, default_style='"', width=sys.maxsize).removesuffix("\n")


def comment(text: str, indent: str, hang: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text),
        WIDTH,
        initial_indent=f"{indent}# {hang}",
        subsequent_indent=f"{indent}# {hang}{hang}",
        break_long_words=False,
        break_on_hyphens=False,
    )
