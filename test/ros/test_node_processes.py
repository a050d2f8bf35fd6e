"""The executables as separate processes, and the nodes in other people's executors."""

import math
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rclpy.executors import MultiThreadedExecutor
from rclpy.parameter import Parameter
from support.processes import ENVIRONMENT, OWN_TF, ROOT
from support.ros_bench import PATIENCE, overrides, planar, stamp_ns

from kalman_estimator.ros import EstimatorNode, SimulatorNode

TOPICS = ("ground_truth", "odometry/filtered")


def distance_from_truth(bench, robot):
    """At the latest true pose that has an estimate within a tick of it."""
    truths, estimates = (bench.heard[f"/{robot}/{name}"] for name in TOPICS)
    for truth in reversed(truths if estimates else []):
        estimate = min(estimates, key=lambda each: abs(stamp_ns(each) - stamp_ns(truth)))
        if abs(stamp_ns(estimate) - stamp_ns(truth)) < 0.1e9:
            return math.dist(planar(estimate.pose.pose)[:2], planar(truth.pose.pose)[:2])
    return math.inf


def follow(bench, robot):
    return [bench.listen(Odometry, f"/{robot}/{name}") for name in TOPICS][1]


def test_two_robots_run_as_four_processes_and_end_cleanly_on_either_signal(bench, start):
    processes, estimates = [], []
    for model in ("planar", "track"):
        shared = ["-r", f"__ns:=/{model}", *OWN_TF]
        processes.append(start("simulator", *shared, "-p", f"model:={model}"))
        processes.append(
            start("estimator", *shared, "-p", f"config_file:={ROOT}/config/{model}.yaml")
        )
        estimates.append(follow(bench, model))
    bench.spin_until(lambda: min(map(len, estimates)) > 50)
    # DDS may find a simulator's truth later than the estimator's output.
    for model in ("planar", "track"):
        bench.spin_until(lambda model=model: distance_from_truth(bench, model) < math.inf)
    assert distance_from_truth(bench, "planar") < 1.5 and distance_from_truth(bench, "track") < 1.5
    stamps = [stamp_ns(each) for each in estimates[0]]
    assert stamps == sorted(set(stamps))

    # The executable's own executor must survive what the lifecycle does to it.
    service = "/planar/kalman_estimator/change_state"
    steps = [Transition(id=Transition.TRANSITION_CONFIGURE)]
    steps += [Transition(label=each) for each in ("deactivate", "cleanup", "configure", "activate")]
    done = [bench.call(ChangeState, service, transition=step).success for step in steps]
    assert done == [False, True, True, True, True]
    restarted = bench.listener.get_clock().now().nanoseconds
    bench.spin_until(lambda: stamp_ns(estimates[0][-1]) > restarted)

    maps = Path(f"/proc/{processes[1].popen.pid}/maps").read_text()
    assert "/numpy/" in maps and not re.search("/(scipy|matplotlib)/", maps)
    numbers = (signal.SIGINT, signal.SIGINT, signal.SIGTERM, signal.SIGTERM)
    for process, number in zip(processes, numbers, strict=True):
        assert process.stop(number) == 0, process.log()
        assert "Traceback" not in process.log()


def test_it_says_within_five_seconds_why_it_is_silent_though_its_clock_stands_still(bench, start):
    process = start(
        "estimator", "-p", f"config_file:={ROOT}/config/track.yaml", "-p", "use_sim_time:=true"
    )
    bench.spin_until(lambda: "no time has come on /clock" in process.log())
    times = [float(each) for each in re.findall(r"\[(\d+\.\d+)\]", process.log())]
    assert times[-1] - times[0] < 5


@pytest.mark.parametrize(
    ("node", "arguments", "words"),
    [
        ("estimator", ["--params-file", "mixed.yaml"], "'datum' mixes whole numbers and decimals"),
        ("estimator", ["--params-file", "bare.yaml"], "under the lines '/**:' and"),
        ("estimator", ["--params-file", "absent.yaml"], "Cannot read absent.yaml"),
        ("estimator", ["--nonsense"], "--nonsense"),
        ("estimator", ["-p", "datum:=[]"], "a list must not be empty"),
        ("simulator", ["-p", "model:=boat"], "'model' cannot be 'boat'"),
    ],
)
def test_bad_input_is_one_message_and_status_2(
    start, tmp_path, monkeypatch, node, arguments, words
):
    monkeypatch.chdir(tmp_path)
    Path("mixed.yaml").write_text("/**: {ros__parameters: {datum: [52.5, 13, 76]}}")
    Path("bare.yaml").write_text("frequency: 30.0")
    process = start(node, *arguments)
    assert process.popen.wait(PATIENCE) == 2
    (message,) = [line for line in process.log().splitlines() if line.startswith("error: ")]
    assert words in message
    assert "Traceback" not in process.log()


def test_blas_is_limited_before_numpy_loads():
    code = """if True:
        import os, sys
        from kalman_estimator.ros.main import estimator
        class Spy:
            def find_spec(self, name, *_):
                if name == "numpy":
                    print(os.environ["OPENBLAS_NUM_THREADS"], flush=True)
                    os._exit(0)
        sys.meta_path.insert(0, Spy())
        estimator()
    """
    environment = os.environ | ENVIRONMENT | {"OPENBLAS_NUM_THREADS": "8"}
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=environment, timeout=PATIENCE
    )
    assert output.strip() == b"1"


def test_the_composition_example_runs_two_robots_in_one_process():
    command = [sys.executable, ROOT / "examples/composition.py"]
    output = subprocess.check_output(command, env=os.environ | ENVIRONMENT, timeout=PATIENCE)
    places = {name: float(x) for name, x in re.findall(r"(\w+) is at x (\S+),", output.decode())}
    assert places == pytest.approx({"rover": 0, "shuttle": 5}, abs=4)  # where they start


def test_in_a_multi_threaded_executor_its_owner_may_cycle_and_retune_it_meanwhile(bench, tmp_path):
    slow = tmp_path / "slow.yaml"
    slow.write_text("sensors: {wheels: {rate: 10}, gyro: {rate: 10}}")
    options = {"namespace": "rover", "context": bench.context}
    scenario = [Parameter("config_file", value=str(slow))]
    settings = list(overrides({"config_file": f"{ROOT}/config/planar.yaml", "frequency": 20}))
    simulator = SimulatorNode("body", parameter_overrides=scenario, **options)
    estimator = EstimatorNode("brain", parameter_overrides=settings, **options)
    executor = MultiThreadedExecutor(4, context=bench.context)
    executor.add_node(simulator), executor.add_node(estimator)
    failures, stop, interval = [], threading.Event(), sys.getswitchinterval()

    def spin():
        try:
            while not stop.is_set():
                executor.spin_once(timeout_sec=0.05)
        except Exception as error:
            failures.append(error)

    estimates = follow(bench, "rover")
    thread = threading.Thread(target=spin)
    thread.start()
    try:
        sys.setswitchinterval(2e-4)  # makes races likely
        for round_ in range(20):
            estimator.trigger_deactivate(), estimator.trigger_cleanup()
            estimator.trigger_configure(), estimator.trigger_activate()
            change = Parameter("process_noise.acceleration", value=0.5 + round_ / 100)
            assert estimator.set_parameters([change])[0].successful
        restarted = bench.listener.get_clock().now().nanoseconds
        bench.spin_until(lambda: failures or (estimates and stamp_ns(estimates[-1]) > restarted))
        bench.spin_until(lambda: failures or distance_from_truth(bench, "rover") < 1.5)
    finally:
        sys.setswitchinterval(interval)
        stop.set()
        thread.join()
        executor.shutdown()
        simulator.destroy_node(), estimator.destroy_node()
    assert not failures
