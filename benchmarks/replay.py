"""Replay of a long bag beside only decoding it, and of a ten times longer one beside that.

    ./run exec python benchmarks/replay.py [--minutes 60] [--repeats 3] [--keep DIR]

Each figure is a whole process: imports, the report and the other results count. Replay keeps no
cache of its own, so a first replay differs from a later one only in having no bytecode of the
package yet, and no earlier results to replace.
"""

from __future__ import annotations

import argparse
import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parents[1] / "kalman_estimator"
SCENARIO = {"sensors": {"uwb": None, "gnss": {"rate": 10, "latency": 0.1}}}
CONFIG = """\
frequency: 50
datum: [52.505, 13.374, 76.0]
sensors:
  gnss: {type: gnss, topic: gnss/fix}
  wheels: {type: wheel_odometry, topic: wheel/odometry}
  gyro: {type: imu, topic: imu}
"""
DECODE = """\
import sys
from pathlib import Path
from rosbags.highlevel import AnyReader

with AnyReader([Path(sys.argv[1])]) as reader:
    for connection, _, data in reader.messages():
        reader.deserialize(data, connection.msgtype)
"""


class Cost(NamedTuple):
    cpu: float  # s
    wall: float  # s
    memory: float  # MB at the peak


def make_bag(folder: Path, minutes: float) -> Path:
    """IMU at 100 Hz, wheels at 50 Hz, fixes at 10 Hz and 100 ms late, and truth at 10 Hz."""
    from kalman_estimator.offline.bags.writer import write_bag
    from kalman_estimator.sim import load_scenario, simulate

    bag = folder / f"minutes_{minutes:g}"
    if not bag.exists():
        print(f"Simulating {minutes:g} minutes", file=sys.stderr)
        records = simulate(load_scenario(SCENARIO), 60 * minutes)
        write_bag(bag, (record for record in records if record[1] != "cmd_accel"))
    return bag


def measure(folder: Path, *arguments: str | Path) -> Cost:
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, stdout=output, stderr=output
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        if status:
            output.seek(0)
            sys.exit(output.read())
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1e3)


def fresh_copy(folder: Path) -> Path:
    """The package and a configuration. A replay that starts in this folder imports that copy."""
    shutil.copytree(PACKAGE, folder / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "robot.yaml").write_text(CONFIG)
    return folder


def replay(folder: Path, bag: Path) -> Cost:
    options = "--config", "robot.yaml", "--out", "out"
    return measure(folder, "-m", "kalman_estimator", "replay", bag, *options)


def median(costs: Sequence[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def show(
    work: str, costs: Sequence[Cost], baselines: Sequence[Cost] = (), target: str = ""
) -> None:
    """Each run is held against the baseline next to it, because a machine's speed wanders."""
    cost, ratio = median(costs), ""
    if baselines:
        ratios = [ours.cpu / theirs.cpu for ours, theirs in zip(costs, baselines, strict=True)]
        spread = f"({min(ratios):.2f}–{max(ratios):.2f})" if len(ratios) > 1 else ""
        ratio = f"{statistics.median(ratios):6.2f}× {spread} {target}"
    print(
        f"{work:24}{cost.cpu:7.1f} s CPU{cost.wall:7.1f} s{cost.memory:6.0f} MB{ratio}", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Times replay against only decoding the bag.")
    parser.add_argument("--minutes", type=float, default=60, help="of the shorter bag")
    parser.add_argument("--repeats", type=int, default=3, help="of which the median counts")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the bags for the next run")
    parser.add_argument("--short", action="store_true", help="leave out the longer bag")
    arguments = parser.parse_args()
    minutes = arguments.minutes
    with tempfile.TemporaryDirectory() as scratch:
        bags = (arguments.keep or Path(scratch)).absolute()
        bag, decoding, first, later = make_bag(bags, minutes), [], [], []
        for number in range(arguments.repeats):
            folder = fresh_copy(Path(scratch, str(number)))
            decoding.append(measure(folder, "-c", DECODE, bag))
            first.append(replay(folder, bag))
            compileall.compile_dir(folder, quiet=1)  # in case PYTHONDONTWRITEBYTECODE is set
            later.append(replay(folder, bag))
        show(f"decode {minutes:g} min", decoding)
        show(f"first replay {minutes:g} min", first, decoding, "decoding; reach 4×, aim 2×")
        show(f"later replay {minutes:g} min", later, decoding, "decoding; aim 1.2×")
        show("", later, first, "the first; reach 1×")
        if not arguments.short:
            longer = replay(folder, make_bag(bags, 10 * minutes))
            target = f"that of {minutes:g} min; reach 11×, and 1000 MB for ten hours"
            show(f"later replay {10 * minutes:g} min", [longer], [median(later)], target)


if __name__ == "__main__":
    main()
