"""Receive times are mapped onto the clock that the sensors agree on."""

import random
from types import SimpleNamespace

import numpy as np
import pytest

from kalman_estimator.offline.replay.timeline import Timeline

SECOND = 10**9
EPOCH, WALL = 1_000, 1_700_000_000  # s at which a simulation's and a computer's clock start
SENSORS = {"gnss": (5, 0.3), "wheels": (50, 0.0), "imu": (100, 0.004)}  # Hz, and s of latency
PAIR = ("gnss", "imu")


def mapped(stamp=None, receive=None, names=tuple(SENSORS), duration=40, silent=None):
    """Each record's true arrival and mapped time, in s from the start, and the mapped ns.

    `stamp(name, t)` and `receive(t)` give those clocks' readings at the true time t. A command
    without a stamp comes ten times a second.
    """
    stamp = stamp or (lambda name, t: t)
    receive = receive or (lambda t: t)
    events = [(tick / 10 + 0.001, "command", None) for tick in range(10 * duration - 1)]
    for name in names:
        rate, latency = SENSORS[name]
        for t in np.arange(0, duration - latency, 1 / rate):
            if not (silent and silent(name, t)):
                sec, nanosec = divmod(nanoseconds(stamp(name, t)), SECOND)
                header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec))
                events.append((t + latency, name, SimpleNamespace(header=header)))
    events.sort(key=lambda event: event[0])
    records = [(nanoseconds(receive(t)), name, "", message) for t, name, message in events]
    timeline = Timeline({name: number for number, name in enumerate(names)}, 2 * SECOND)
    times = np.concatenate([times for times, _ in timeline.mapped(records)])
    return np.array([event[0] for event in events]), (times - EPOCH * SECOND) / SECOND


def nanoseconds(t):
    whole, part = t if isinstance(t, tuple) else (0, t)
    return (EPOCH + whole) * SECOND + round(part * SECOND)


def on_wall(pace=lambda t: t):
    return lambda t: (WALL, pace(t))


RECORDERS = {"same clock": None, "another clock": on_wall()}
either_recorder = pytest.mark.parametrize("receive", RECORDERS.values(), ids=RECORDERS)


def test_on_one_clock_latency_stays_latency():
    true, times = mapped(names=["gnss"])
    assert np.abs(times - true).max() < 1e-9


@pytest.mark.parametrize("shift", [WALL, -500, 5, -1])
def test_a_constant_offset_is_removed_exactly(shift):
    true, times = mapped(receive=lambda t: (shift, t))
    assert np.abs(times - true).max() < 2e-9


PACES = {
    "slow": lambda t: 2.5 * t,
    "crawling": lambda t: 20 * t,
    "fast": lambda t: t / 8,
    "uneven": lambda t: 1.5 * t + 2 * np.sin(t / 2),
    "paused": lambda t: t + 30 * (t > 15.005),
}


@pytest.mark.parametrize("starts_together", [False, True])
@pytest.mark.parametrize("pace", PACES.values(), ids=PACES)
def test_a_simulation_is_followed_at_any_pace(pace, starts_together):
    true, times = mapped(receive=pace if starts_together else on_wall(pace))
    errors = np.abs(times - true)
    assert errors[2:-2].max() < 0.03
    assert errors.max() < 0.1  # beyond the first and last stamp, the pace is unknown
    assert (np.diff(times) >= 0).all()


WRONG_CLOCKS = {
    "ahead": lambda t: t + 3,
    "a little ahead": lambda t: t + 1,
    "behind": lambda t: t - 3,
    "zero": lambda t: (-EPOCH, 0),
    "frozen": lambda t: min(t, 10),
    "jumps ahead": lambda t: t + 18 * (t > 14),
    "jumps back": lambda t: t - 18 * (t > 14),
    "jumps there and back": lambda t: t + 100 * (14 < t < 25),
    "on the wall clock": lambda t: (WALL, t),
    "stray ahead": lambda t: t + 1e6 * (abs(t - 14) < 1e-3),
    "stray back": lambda t: t - 500 * (abs(t - 14) < 1e-3),
    "stray first": lambda t: t + 1e6 * (t == 0),
}


@either_recorder
@pytest.mark.parametrize("culprit", ["gnss", "imu"])
@pytest.mark.parametrize("wrong", WRONG_CLOCKS.values(), ids=WRONG_CLOCKS)
def test_one_wrong_clock_among_three_moves_nothing(wrong, culprit, receive):
    true, times = mapped(lambda name, t: wrong(t) if name == culprit else t, receive, duration=30)
    assert np.abs(times - true).max() < 1e-6


@pytest.mark.parametrize("names", [PAIR, ["imu"]], ids=["two sensors", "alone"])
@pytest.mark.parametrize("fault", ["jumps ahead", "jumps back", "stray ahead", "stray back"])
def test_the_recorder_breaks_a_tie(fault, names):
    wrong = WRONG_CLOCKS[fault]
    true, times = mapped(lambda name, t: wrong(t) if name == "imu" else t, names=names)
    assert np.abs(times - true).max() < 1e-6


@either_recorder
@pytest.mark.parametrize("error", [3, -3])
def test_a_wrong_clock_does_not_take_over_when_the_others_fall_silent(error, receive):
    true, times = mapped(
        lambda name, t: t + error * (name == "imu"),
        receive,
        silent=lambda name, t: name != "imu" and 10 < t < 30,
    )
    assert np.abs(times - true).max() < 1e-6


@either_recorder
def test_two_sensors_that_jump_do_not_outvote_one_that_carries_on(receive):
    true, times = mapped(lambda name, t: t - 500 * (t > 14 and name != "gnss"), receive)
    assert np.abs(times - true).max() < 0.31


@either_recorder
@pytest.mark.parametrize("names", [tuple(SENSORS), PAIR, ["wheels"]])
@pytest.mark.parametrize("length", [6.0, 12.2, 13.0, 15.4])
def test_time_goes_back_once_for_each_loop(length, names, receive):
    true, times = mapped(lambda name, t: (t + 1e-9) % length, receive, names)
    assert (np.diff(times) < 0).sum() == int(39.9 / length)
    clear_of_seams = true % length > 0.35
    assert np.abs(times[clear_of_seams] - true[clear_of_seams] % length).max() < 0.01


def test_a_loop_is_seen_while_one_sensor_is_silent():
    true, times = mapped(
        lambda name, t: (t + 1e-9) % 20, silent=lambda name, t: name == "gnss" and 19.5 < t < 30
    )
    assert np.abs(times[true > 20.1] - true[true > 20.1] + 20).max() < 0.01


def test_time_goes_back_when_the_recorder_restarts_with_the_stamps():
    true, times = mapped(lambda name, t: t % 20, lambda t: t % 20, ["wheels"])
    assert np.abs(times - true % 20).max() < 1e-6


def test_time_carries_on_when_only_the_recorder_is_set_back():
    true, times = mapped(receive=lambda t: t - 100 * (t > 14))
    assert np.abs(times - true).max() < 0.01


@pytest.mark.parametrize("seed", range(20))
def test_any_stamps_at_all_give_a_time_for_each_record(seed):
    dice = random.Random(seed)
    leaps = [0] * dice.choice([1, 30, 300]) + [1, -3, 50, -900, 2e9]
    true, times = mapped(
        lambda name, t: t + dice.choice(leaps),
        lambda t: t + (dice.choice(leaps) if seed % 2 else 0),
        dice.sample(list(SENSORS), dice.randint(1, 3)),
        duration=8,
    )
    assert len(times) == len(true) and times.min() >= -EPOCH
    steps = np.diff(times)
    assert ((steps >= 0) | (steps < -1)).all()
