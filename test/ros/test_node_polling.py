"""Messages wait in DDS until a tick takes them, unless that would lose them or their times."""

import time

import pytest
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter
from sensor_msgs.msg import Imu
from support.ros_bench import STEP, WHEELS, stamped

from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.ros import budget, inbox
from kalman_estimator.ros.endpoints import Endpoints, tolerant
from kalman_estimator.ros.reader import DEPTH, Reader

SENSORS = {"wheels": WHEELS, "gyro": {"type": "imu", "topic": "imu"}}


def estimator(bench, **parameters):
    return bench.estimator(**{"sensors": SENSORS, "use_sim_time": False, **parameters})


def is_woken(node):
    return "imu" in {each.topic for each in node.subscriptions}


def send(publisher, count=1):
    """The executor does not run meanwhile."""
    for _ in range(count):
        publisher.publish(stamped(publisher.msg_type(), time.time_ns()))


def test_a_message_keeps_its_time_and_its_turn_however_late_the_tick(bench, monkeypatch):
    arrivals, sent = [], []
    monkeypatch.setattr(Fusion, "receive", lambda _, feed, message, time: arrivals.append(time))
    node = estimator(bench)
    assert not {"imu", "wheel/odometry", "/tf"} & {each.topic for each in node.subscriptions}
    publishers = [bench.publisher(Imu, "imu"), bench.publisher(Odometry, "wheel/odometry")]
    for publisher in publishers * 3:
        before = time.time_ns()
        send(publisher)
        sent.append((before, time.time_ns()))
        time.sleep(0.01)
    bench.spin_until(lambda: len(arrivals) == len(sent))
    assert all(start <= each <= end for each, (start, end) in zip(arrivals, sent, strict=True))


@pytest.mark.parametrize(
    ("parameters", "middleware"),
    [
        ({"use_sim_time": True}, "rmw_fastrtps_cpp"),
        ({"frequency": 1}, "rmw_fastrtps_cpp"),
        ({"qos_overrides": {"/imu.subscription.depth": 1}}, "rmw_fastrtps_cpp"),
        ({"qos_overrides": {"/imu.subscription.lifespan": 10**9}}, "rmw_fastrtps_cpp"),
        ({}, "rmw_cyclonedds_cpp"),
    ],
)
def test_it_wakes_for_each_message_where_polling_would_not_do(
    bench, monkeypatch, parameters, middleware
):
    monkeypatch.setattr(inbox, "get_rmw_implementation_identifier", lambda: middleware)
    node = estimator(bench, **parameters)
    assert is_woken(node)
    bench.step()
    for _ in range(5):
        send(bench.publisher(Imu, "imu"))
        bench.settle()
    values = bench.diagnostics()["sensors.gyro"].values
    assert values["received"] == "5" and "refused.shed" not in values


def test_it_follows_a_change_to_simulated_time(bench):
    node = estimator(bench)
    assert node.set_parameters([Parameter("use_sim_time", value=True)])[0].successful
    bench.step()
    bench.send("imu", stamped(Imu(), bench.now - STEP))
    gyro = bench.diagnostics()["sensors.gyro"].values
    assert is_woken(node) and (gyro["received"], gyro["delay"]) == ("1", "0.1")


def test_under_overload_it_polls_on_simulated_time_too_and_then_goes_back(bench, monkeypatch):
    node = estimator(bench, use_sim_time=True)
    bench.step()
    with monkeypatch.context() as slow:
        slow.setattr(budget, "SHARE", -1e6)  # it can afford nothing
        for _ in range(3):
            send(bench.publisher(Imu, "imu"), 20)
            bench.step()
        assert not is_woken(node)
    bench.spin_until(lambda: bench.step() or is_woken(node))
    assert bench.diagnostics()["sensors.gyro"].values["received"] == "60"


@pytest.mark.parametrize(("depth", "publishers"), [(DEPTH, 1), (DEPTH, 2), (5, 1)])
def test_a_queue_that_overflows_is_never_silent(bench, depth, publishers):
    estimator(bench, qos_overrides={"/imu.subscription.depth": depth})
    publisher, *_ = [bench.listener.create_publisher(Imu, "imu", 10) for _ in range(publishers)]
    send(publisher)
    bench.settle(), bench.watch()
    send(publisher, depth + 30)
    bench.settle()
    gyro = bench.diagnostics()["sensors.gyro"]
    counted = 30 if publishers == 1 else 1
    assert int(gyro.values["received"]) == 1 + depth + counted
    assert int(gyro.values["refused.shed"]) >= counted and "shed" in gyro.message
    assert "no effect" not in bench.log()


def test_a_gap_in_the_numbers_is_blamed_on_the_node_only_if_the_queue_was_full(bench):
    bench.publisher(Imu, "imu")
    losses = []
    endpoints = Endpoints(bench.listener, None)
    reader = Reader(endpoints, Imu, "imu", tolerant(5), lambda _, lost: losses.append(lost))
    for numbers in ([1], [30, 31], range(40, 45), range(45, 50)):
        reader.take(*[(b"", {"publication_sequence_number": each}) for each in numbers])
    assert losses == [0, 0, 8, 0]
