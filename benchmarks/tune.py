"""Tuning on a bag beside only decoding it.

    ./run exec python benchmarks/tune.py [--minutes 10] [--repeats 3] [--keep DIR]

Each figure is a whole process: imports and decoding count too.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from replay import CONFIG, DECODE, Cost, make_bag, measure, show


def tune(bag: Path) -> Cost:
    config, out = bag.with_name("robot.yaml"), bag.with_name("tuned.yaml")
    config.write_text(CONFIG)
    return measure("-m", "kalman_estimator", "tune", bag, "--config", config, "--out", out)


def main() -> None:
    parser = argparse.ArgumentParser(description="Times tuning against only decoding the bag.")
    parser.add_argument("--minutes", type=float, default=10, help="of the bag")
    parser.add_argument("--repeats", type=int, default=3, help="of which the median counts")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the bag for the next run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bag = make_bag(arguments.keep or Path(scratch), arguments.minutes)
        measure("-c", DECODE, bag)  # fills the disk's cache
        pairs = [(measure("-c", DECODE, bag), tune(bag)) for _ in range(arguments.repeats)]
        decoding, tuning = zip(*pairs, strict=True)
        show(f"decode {arguments.minutes:g} min", decoding)
        show(f"tune {arguments.minutes:g} min", tuning, decoding, "30×")


if __name__ == "__main__":
    main()
