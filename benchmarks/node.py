"""The live node's CPU, memory, latency and overload, each beside an empty rclpy node.

    ./run exec python benchmarks/node.py [--seconds 10] [--only PART] [--beside CHECKOUT]
    ./run exec python benchmarks/node.py --model inertial [--imu-rate 1000]
    ./run exec python benchmarks/node.py --hours 24 [--thin 10] [--minutes 10]

The robot has an IMU at 100 Hz, wheels and odom→base_link at 50 Hz, and fixes at 10 Hz that are
100 ms late. With `--model inertial` the IMU is at 200 Hz. Output is at 50 Hz. Latency runs from
just before a message is published to just after the first output that includes it, so a 50 Hz
timer alone gives a median of 10 ms.
"""

import os

from kalman_estimator.ros.localhost import keep_dds_on_localhost

# Before rclpy and NumPy load. The tests use other domains.
keep_dds_on_localhost(222 + os.getpid() % 10)
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# ruff: noqa: E402
import argparse
import contextlib
import gc
import itertools
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from node_parts import IMU_RATES, SENSORS, Drive, Robot, restamped, serialised
from rclpy.parameter import Parameter
from rclpy.time import Time
from sensor_msgs.msg import NavSatFix
from tf2_msgs.msg import TFMessage

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.parameter_file import parameter_text
from kalman_estimator.ros import EstimatorNode, budget
from kalman_estimator.sim import START_NS, simulate
from kalman_estimator.wire.messages import NS_PER_S

WARM_UP, STEP, RECOVERY = 4.0, 4.0, 5.0  # s
RATES = (1000, 2000, 3000, 4000, 5000, 6000, 8000, 10_000)  # Hz
FLOOD = 40_000  # Hz
OPTIONAL = {
    "odometry/local": Odometry,
    "gnss/filtered": NavSatFix,
    "/diagnostics": DiagnosticArray,
}
ROUNDS = 3


class Row(NamedTuple):
    role: str = "estimator"
    drive: Drive = Drive()
    listened: tuple[str, ...] = ()  # optional outputs
    checkout: Path = Path(__file__).resolve().parents[1]  # whose package runs


ROWS = {
    "empty node, same subscriptions": Row("empty"),
    "estimator, odometry/filtered and TF": Row(),
    "estimator, every output": Row(listened=tuple(OPTIONAL)),
    "estimator, parked with no heading": Row(drive=Drive(parked=True)),
    "estimator, 60 beacons": Row(drive=Drive(beacons=True)),
}
PROBED = {"empty node": Row("probed empty node"), "estimator": Row("probed estimator")}


class Phase(NamedTuple):
    rate: float  # Hz of the IMU, as really sent
    used: float  # share of those messages
    latencies: np.ndarray  # ms
    outputs: np.ndarray  # ns

    @property
    def held(self) -> bool:
        return self.used >= 0.999 and np.percentile(self.latencies, 99) < 100

    def __str__(self) -> str:
        p50, p99 = np.percentile(self.latencies, [50, 99])
        return f"{self.rate:6.0f} Hz: {self.used:6.1%} used, p50 {p50:.1f} ms, p99 {p99:.1f} ms"


class Bench:
    def __init__(self, folder: Path, seconds: float, imu_rate: float) -> None:
        self.folder, self.seconds, self.imu_rate = folder, seconds, imu_rate
        self.node = rclpy.create_node("bench")
        self.robot = Robot(self.node, WARM_UP + max(seconds + RECOVERY, STEP * len(RATES)) + 2)
        self.listen({"odometry/filtered": Odometry})

    def listen(self, topics: dict[str, type]) -> list[object]:
        create = self.node.create_subscription
        return [create(kind, topic, lambda _: None, 1) for topic, kind in topics.items()]

    @contextlib.contextmanager
    def running(self, row: Row) -> Iterator[psutil.Process]:
        role = row.role
        self.robot.start(row.drive)
        (self.folder / "robot.yaml").write_text(parameter_text(row.drive.config))
        command = [sys.executable, row.checkout / "benchmarks/node_parts.py", role]
        command = ["estimator_node"] if role == "estimator" else [*command, self.folder / "probe"]
        environment = os.environ | {"PYTHONPATH": f"{row.checkout}:{os.getenv('PYTHONPATH', '')}"}
        if "estimator" in role:
            command += ["--ros-args", "-p", f"config_file:={self.folder / 'robot.yaml'}"]
        with open(self.folder / "log", "w") as log:
            process = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT, env=environment)
        try:
            deadline = time.monotonic() + 30
            while not self.robot.publishers["imu"].get_subscription_count():
                assert time.monotonic() < deadline, self.log()
                time.sleep(0.05)
            self.robot.play(WARM_UP, self.imu_rate)
            yield process
        finally:
            process.terminate()
            process.wait(30)

    def log(self) -> str:
        return (self.folder / "log").read_text()

    def cost(self, row: Row) -> tuple[float, float]:
        """Share of a core, all threads together, and MB resident."""
        topics = {"/tf": TFMessage} if row.role == "estimator" else {}
        listeners = self.listen(topics | {topic: OPTIONAL[topic] for topic in row.listened})
        with self.running(row) as process:
            before = sum(process.cpu_times()[:2])
            start, end, _ = self.robot.play(self.seconds, self.imu_rate)
            share = (sum(process.cpu_times()[:2]) - before) / ((end - start) / 1e9)
            memory = process.memory_info().rss / 1e6
        for listener in listeners:
            self.node.destroy_subscription(listener)
        return share, memory

    def phases(self, spans: list[tuple[int, int, int]]) -> list[Phase]:
        sent, output = np.load(self.folder / "probe.npy")
        phases = []
        for start, end, count in spans:
            ours = (sent >= start) & (sent < end)
            latencies, outputs = (output - sent)[ours] / 1e6, np.unique(output[ours])
            phases.append(
                Phase(count * 1e9 / (end - start), ours.sum() / count, latencies, outputs)
            )
        return phases


def compare_cpu(bench: Bench, rows: dict[str, Row]) -> None:
    """In turns, several times over, because a machine's speed wanders."""
    rounds = np.array([[bench.cost(row) for row in rows.values()] for _ in range(ROUNDS)])
    shares, memories = rounds[..., 0], rounds[..., 1]
    ratios = shares / shares[:, :1]
    for name, share, ratio, memory in zip(rows, shares.T, ratios.T, memories.T, strict=True):
        spread = f"{np.median(ratio):.2f}× ({ratio.min():.2f}–{ratio.max():.2f})"
        print(f"{name:46}{np.median(share):6.1%} of a core  {spread}  {memory.max():.0f} MB")
    for name, row in rows.items():
        if name.startswith("estimator") and not row.listened:
            alone, share = (
                name.replace("estimator", "filter alone"),
                core_cost(row.drive, bench.imu_rate),
            )
            print(f"{alone:46}{share:6.1%} of a core, in a tight loop")


def core_cost(drive: Drive, imu_rate: float, seconds: int = 10) -> float:
    fusion = Fusion(load_config(drive.config))
    feeds = {feed.topic: feed for feed in fusion.feeds}
    records = [each for each in simulate(drive.scenario(imu_rate), seconds) if each[1] in feeds]
    started = time.process_time()
    for arrival, topic, _, message in records:
        fusion.receive(feeds[topic], message, arrival)
        if topic == "wheel/odometry":
            fusion.tick(arrival)
    return (time.process_time() - started) / seconds


def highest_rate(bench: Bench, name: str, row: Row) -> None:
    with bench.running(row):
        spans = [bench.robot.play(STEP, rate) for rate in RATES]
        bench.robot.play(1.0, bench.imu_rate)
    highest = 0.0
    print(f"\n{name}, with the IMU at")
    for phase in bench.phases(spans):
        print(f"  {phase}")
        if not phase.held:
            break
        highest = phase.rate
    print(f"  highest rate held: {highest:.0f} Hz")


def overload(bench: Bench, name: str, row: Row) -> None:
    with bench.running(row) as process:
        before = process.memory_info().rss
        spans = [bench.robot.play(bench.seconds, FLOOD)]
        grown = (process.memory_info().rss - before) / 1e6
        spans += [bench.robot.play(each, bench.imu_rate) for each in (1.0, RECOVERY - 1)]
        bench.robot.play(1.0, bench.imu_rate)
    flood, first, later = bench.phases(spans)
    gaps = np.diff(flood.outputs) / 1e6
    print(f"\n{name}, overloaded with {FLOOD} Hz\n  during   {flood}")
    print(
        f"  output at {1e3 / gaps.mean():.0f} Hz, longest gap {gaps.max():.0f} ms, {grown:+.0f} MB"
    )
    print(f"  next 1 s {first}\n  after it {later}")
    said = [
        line.split("]: ", 1)[1] for line in bench.log().splitlines() if re.search("keeps? up", line)
    ]
    print(f"  it said: {' '.join(said) or 'nothing'}")


def soak(drive: Drive, imu_rate: float, hours: int, minutes: int, thin: int) -> None:
    """Calls a real node's callbacks as fast as they go, on simulated time.

    The sensors publish for the first `minutes` of each hour, at their rates divided by `thin`.
    Python's count of allocated blocks shows a leak long before the resident size does.
    """
    budget.SHARE = 100.0  # so that it sheds nothing, though it takes the whole core
    values = {f"sensors.{name}.{key}": each[key] for name, each in SENSORS.items() for key in each}
    values |= {"model": drive.model, "use_sim_time": True}
    overrides = [Parameter(name, value=value) for name, value in values.items()]
    node = EstimatorNode(parameter_overrides=overrides)
    for topic, kind in {"odometry/filtered": Odometry, **OPTIONAL}.items():
        node.create_subscription(kind, topic, lambda _: None, 1)
    callbacks = {each.topic: each.callback for each in node.subscriptions}
    watch, tick = (timer.callback for timer in node.timers)

    def set_clock(now: int) -> None:
        node.get_clock().set_ros_time_override(Time(nanoseconds=now))

    records = serialised(drive.scenario(imu_rate, thin), hours * minutes * 60)
    silence = 0  # ns so far
    for second, batch in itertools.groupby(records, lambda each: (each[0] - START_NS) // NS_PER_S):
        for arrival, topic, data in batch:
            set_clock(arrival + silence)
            callbacks[topic](restamped(topic, data, arrival + silence))
            if topic == "/tf":
                tick()
        watch()
        hour, within = divmod(second + 1, minutes * 60)
        if not within:
            gc.collect()
            memory, blocks = psutil.Process().memory_info().rss / 1e6, sys.getallocatedblocks()
            print(f"hour {hour:2}: {memory:.1f} MB, {blocks} blocks", flush=True)
            for _ in range(60 - minutes):
                silence += 60 * NS_PER_S
                set_clock(arrival + silence)
                tick(), watch()
    print(f"{time.process_time() / 60:.1f} minutes of CPU")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=10, help="length of each measurement")
    parser.add_argument("--model", choices=list(IMU_RATES), default="planar")
    parser.add_argument("--imu-rate", type=float, help="Hz, in place of the model's usual rate")
    parser.add_argument("--only", choices=["cpu", "rate", "overload"])
    parser.add_argument("--beside", type=Path, help="another checkout, to measure in the same run")
    parser.add_argument("--hours", type=int, help="instead, follow memory through a long run")
    parser.add_argument(
        "--thin", type=int, default=1, choices=[1, 2, 5, 10], help="divides its rates"
    )
    parser.add_argument("--minutes", type=int, default=60, help="of each hour that its sensors run")
    arguments = parser.parse_args()
    model, imu_rate = arguments.model, arguments.imu_rate or IMU_RATES[arguments.model]
    rclpy.init()
    if arguments.hours:
        hours, minutes, thin = arguments.hours, arguments.minutes, arguments.thin
        return soak(Drive(model=model), imu_rate, hours, minutes, thin)
    rows, probed = (
        {name: row._replace(drive=row.drive._replace(model=model)) for name, row in each.items()}
        for each in (ROWS, PROBED)
    )
    for each in (rows, probed) if arguments.beside else ():
        each |= {
            f"other {name}": row._replace(checkout=arguments.beside.resolve())
            for name, row in each.items()
            if "estimator" in row.role
        }
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.seconds, imu_rate)
        if arguments.only in (None, "cpu"):
            compare_cpu(bench, rows)
        for part, measure in (("rate", highest_rate), ("overload", overload)):
            for name, row in probed.items() if arguments.only in (None, part) else ():
                measure(bench, name, row)
    print(f"\nload average: {os.getloadavg()[1]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
