"""Replay of a long bag beside only decoding it, and of a ten times longer one beside that.

    ./run exec python benchmarks/replay.py [--minutes 60] [--repeats 3] [--keep DIR]

Each figure is a whole process: imports, loading the compiled code and writing the results count.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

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
    from kalman_estimator.offline.bag_writer import write_bag
    from kalman_estimator.sim import load_scenario, simulate

    bag = folder / f"minutes_{minutes:g}"
    if not bag.exists():
        print(f"Simulating {minutes:g} minutes", file=sys.stderr)
        records = simulate(load_scenario(SCENARIO), 60 * minutes)
        write_bag(bag, (record for record in records if record[1] != "cmd_accel"))
    return bag


def measure(*arguments: str | Path) -> Cost:
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen([sys.executable, *arguments], stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        if status:
            output.seek(0)
            sys.exit(output.read())
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1e3)


def replay(bag: Path) -> Cost:
    config, out = bag.with_name("robot.yaml"), bag.with_name("out")
    config.write_text(CONFIG)
    return measure("-m", "kalman_estimator", "replay", bag, "--config", config, "--out", out)


def show(work: str, cost: Cost, baseline: Cost | None = None, reach: str = "") -> None:
    ratio = f"{cost.cpu / baseline.cpu:6.2f}×  {reach}" if baseline else ""
    print(f"{work:28}{cost.cpu:8.1f}{cost.wall:8.1f}{cost.memory:8.0f}  {ratio}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Times replay against only decoding the bag.")
    parser.add_argument("--minutes", type=float, default=60, help="of the shorter bag")
    parser.add_argument("--repeats", type=int, default=3, help="of which the fastest counts")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the bags for the next run")
    parser.add_argument("--short", action="store_true", help="leave out the longer bag")
    arguments = parser.parse_args()
    minutes = arguments.minutes
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        bag = make_bag(folder, minutes)
        replay(bag)  # fills the caches of the compiler and the disk
        pairs = [(measure("-c", DECODE, bag), replay(bag)) for _ in range(arguments.repeats)]
        decoding, replaying = map(min, zip(*pairs, strict=True))
        print(f"{'':28}{'CPU s':>8}{'wall s':>8}{'MB':>8}")
        show(f"decode {minutes:g} min", decoding)
        show(f"replay {minutes:g} min", replaying, decoding, "reach: 2.5×")
        if not arguments.short:
            longer = replay(make_bag(folder, 10 * minutes))
            show(f"replay {10 * minutes:g} min", longer, replaying, "reach: 11×, and 1000 MB")


if __name__ == "__main__":
    main()
