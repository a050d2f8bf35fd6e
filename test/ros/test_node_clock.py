"""The computer's clock is set forward while the node runs on it."""

import time

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from support.ros_bench import DATUM, STEP, planar, records, stamp_ns, stamped

from kalman_estimator.ros import clock, inbox, session
from kalman_estimator.ros.endpoints import interface
from kalman_estimator.ros.reader import Reader
from kalman_estimator.ros.simulator_node import fill
from kalman_estimator.sim import START_NS

CIRCLE = {"start_speed": 1.5, "legs": [{"duration": 20, "speed": 1.5, "yaw_rate": 0.6}]}
SECOND, YEAR = 10**9, 365 * 86400 * 10**9


class Computer:
    """Its two clocks, as the `time` module gives them."""

    def __init__(self):
        self.steady, self.lead = START_NS, 0
        self.sendings = []  # the real time before each, and its own

    def reader(self, *arguments):
        """A real one, but DDS's receive times are by this computer's clock."""
        *others, receive = arguments

        def restamp(samples, lost):
            for _, info in samples:
                real = info["received_timestamp"]
                info["received_timestamp"] = max(e for e in self.sendings if e[0] <= real)[1]
            receive(samples, lost)

        return Reader(*others, restamp)

    def monotonic_ns(self):
        return self.steady

    def time_ns(self):
        return self.steady + self.lead


@pytest.fixture(params=["woken", "polled"])
def computer(monkeypatch, request):
    monkeypatch.setattr(clock, "time", computer := Computer())
    if request.param == "polled":
        monkeypatch.setattr(inbox, "LONGEST_POLL", 1.0)
        monkeypatch.setattr(inbox, "time", computer)
        monkeypatch.setattr(inbox, "Reader", computer.reader)
    return computer


def timer_by_hand(node):
    timer = list(node.timers)[1]
    timer.timer_period_ns = 3600 * SECOND  # it ticks only when called
    timer.reset()
    return timer


def drive(bench, computer, step, stamps_follow):
    """Both poses at each tick. The step comes while a message waits in the inbox."""
    computer.steady, computer.lead = START_NS, 0
    node = bench.estimator(use_sim_time=False, datum=DATUM, initial_pose=[0, 0, 0], frequency=10)
    heard = [bench.heard[topic] for topic in ("odometry/filtered", "odometry/local")]
    timer = timer_by_hand(node)
    poses, tick = [], START_NS + STEP
    for arrival, topic, kind, message in records(3.0, CIRCLE):
        while tick < arrival:
            computer.steady, tick = tick, tick + STEP
            timer.callback(), bench.settle()
            assert stamp_ns(heard[1][-1]) == computer.time_ns()
            poses.append([planar(each[-1].pose.pose) for each in heard])
        if topic in ("gnss/fix", "wheel/odometry"):
            computer.steady = arrival
            stamp = stamp_ns(message) + computer.lead * stamps_follow
            computer.sendings.append((time.time_ns(), computer.time_ns()))
            bench.send(
                topic, stamped(fill(interface(kind)(), message), stamp, message.header.frame_id)
            )
            computer.lead = step * (arrival > START_NS + 15 * STEP)
    node.trigger_shutdown()
    return np.array(poses)


@pytest.mark.parametrize(("step", "stamps_follow"), [(SECOND, True), (SECOND, False), (YEAR, True)])
def test_a_step_changes_the_stamps_and_nothing_else(bench, computer, step, stamps_follow):
    for topic in ("odometry/filtered", "odometry/local"):
        bench.listen(Odometry, topic)
    usual = drive(bench, computer, 0, True)
    assert "set forward" not in bench.log()
    assert drive(bench, computer, step, stamps_follow) == pytest.approx(usual, abs=1e-6)
    assert bench.log().count("set forward") == 1


def test_a_clock_that_keeps_stepping_takes_no_more_memory(bench, computer, monkeypatch):
    monkeypatch.setattr(session, "MOST_CLOCK_STEPS", 3)
    node = bench.estimator(use_sim_time=False, frequency=10)
    timer, ticks = timer_by_hand(node), []
    for index in range(10):
        computer.steady, computer.lead = START_NS + index * STEP, index**2 * SECOND
        computer.sendings.append((time.time_ns(), computer.time_ns()))
        timer.callback()
        bench.send("wheel/odometry", stamped(Odometry(), computer.time_ns()))
        ticks.append((computer.steady, computer.time_ns()))
    steps = node._session.fusion.steps
    assert (len(steps.steps), steps.total) == (3, 81 * SECOND)
    for steady, by_clock in ticks[-3:]:
        assert (steps.to_clock(steady), steps.to_steady(by_clock)) == (by_clock, steady)
    assert bench.diagnostics()["sensors.wheels"].values["restamped"] == "0"


def test_messages_from_both_sides_of_a_step_back_cost_one_reset(bench, computer):
    node = bench.estimator(use_sim_time=False, frequency=10)
    timer_by_hand(node)
    for index in range(8):
        computer.steady, computer.lead = START_NS + index * STEP, -60 * SECOND * (index > 4)
        computer.sendings.append((time.time_ns(), computer.time_ns()))
        bench.send("wheel/odometry", stamped(Odometry(), computer.time_ns()))
    statuses = bench.diagnostics()
    assert statuses["filter"].values["resets"] == "1"
    wheels = statuses["sensors.wheels"].values
    assert (wheels["received"], wheels["restamped"]) == ("8", "0")


def test_a_stall_between_two_readings_is_no_step(bench, computer):
    steps = []
    node_clock = clock.NodeClock(bench.listener, steps.append)
    node_clock.now()

    def stalled():
        computer.steady += SECOND
        now = Computer.time_ns(computer)
        computer.steady += SECOND
        return now

    computer.time_ns = stalled
    node_clock.now()
    del computer.time_ns
    node_clock.now()
    computer.lead = 5 * SECOND
    node_clock.now(), node_clock.now()
    assert steps == [5 * SECOND]
