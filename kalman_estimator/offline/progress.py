"""Progress and notices on stderr, kept out of each other's way."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, TypeVar

from tqdm import tqdm

from kalman_estimator.terminal import printable

T = TypeVar("T")
PATIENCE = 2.0  # s before a terminal shows a bar
LOG_PERIOD = 15.0  # s between updates where stderr is a log
HANDFUL = 64


def progress_bar(total: int | None, unit: str) -> Any:
    """Silent for work that ends soon."""
    live = sys.stderr.isatty()
    return tqdm(
        total=total,
        unit=f" {unit}",
        unit_scale=True,
        delay=PATIENCE if live else LOG_PERIOD,
        mininterval=0.2 if live else LOG_PERIOD,
        maxinterval=2 * LOG_PERIOD,
        leave=not live,
    )


def with_progress(items: Iterable[T], total: int | None, unit: str = "messages") -> Iterator[T]:
    def handfuls() -> Iterator[list[T]]:
        source = iter(items)
        with progress_bar(total, unit) as bar:
            while handful := list(islice(source, HANDFUL)):
                yield handful
                bar.update(len(handful))

    return chain.from_iterable(handfuls())


def say(text: str) -> None:
    """`tqdm.write` would draw a bar that is not yet due."""
    clear_line = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{clear_line}{printable(text)}", file=sys.stderr)
