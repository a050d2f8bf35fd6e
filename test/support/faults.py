"""A robot at 1.5 m/s with 1 m fixes at 5 Hz, wheels and a gyro; and ways to spoil its messages."""

import copy
import functools
import json

from support.drives import drive

from kalman_estimator.estimator.parameter_file import merge
from kalman_estimator.sim import START_NS

FIX, WHEELS, IMU, COMMAND, RANGE = "gnss/fix", "wheel/odometry", "imu", "cmd_accel", "range"
SENSOR_OF = {FIX: "gnss", WHEELS: "wheels", IMU: "gyro", COMMAND: "control", RANGE: "uwb"}
METRES_PER_DEGREE = 111_280.0  # of latitude, at the simulator's datum
UNHARMED = 1.3
ROBOT = {
    "motion": {"area": [-40, -40, 40, 40], "stop_share": 0.0},
    "sensors": {
        "uwb": None,
        "gnss": {"sigma": 1.0, "drift": 0.0, "outlier_share": 0.0, "xyz": [0, 0, 0]},
        "wheels": {"rate": 20},
        "gyro": {"rate": 25},
    },
}


def robot(**changes):
    """The scenario, with changes by section or by sensor."""
    scenario = copy.deepcopy(ROBOT)
    for name, change in changes.items():
        is_section = name in ("motion", "control", "terrain", "datum", "truth")
        merge(scenario if is_section else scenario["sensors"], {name: change})
    return scenario


def spoiled(corrupt, duration=60.0, config=None, seed=0, **changes):
    return drive(robot(**changes), duration, config, seed, corrupt)


def clean(duration=60.0, seed=0, **changes):
    return _clean(duration, seed, json.dumps(changes))


@functools.cache
def _clean(duration, seed, changes):
    return spoiled(None, duration, seed=seed, **json.loads(changes))


def assert_unharmed(run, reference=None, start=10.0):
    assert run.rmse(start) <= UNHARMED * (reference or clean()).rmse(start)
    assert run.coverage(start) >= 0.85


def edit(topic, change, start=0.0, end=1e9, every=1):
    """Applies `change(message)` to the topic's messages that arrive from `start` to `end`."""

    def corrupt(records):
        chosen = [record for record in records if record[1] == topic and start <= age(record) < end]
        assert chosen
        for record in chosen[::every]:
            change(record[3])
        return records

    return corrupt


def once(topic, change, at):
    return edit(topic, change, at, every=10**9)


def drop(topics, start, end=1e9):
    return lambda records: [r for r in records if not (r[1] in topics and start <= age(r) < end)]


def both(*corruptions):
    return lambda records: functools.reduce(lambda done, each: each(done), corruptions, records)


def put(path, value):
    """A change that sets a field, such as `twist.covariance.0`. A function gets the old value."""
    *parents, last = path.split(".")

    def change(message):
        owner = functools.reduce(getattr, parents, message)
        if last.isdigit():
            array = owner.copy()  # the simulator's messages share their covariances
            array[int(last)] = value(array[int(last)]) if callable(value) else value
            setattr(functools.reduce(getattr, parents[:-1], message), parents[-1], array)
        else:
            setattr(owner, last, value(getattr(owner, last)) if callable(value) else value)

    return change


def north(metres):
    return put("latitude", lambda latitude: latitude + metres / METRES_PER_DEGREE)


def shift_stamp(seconds):
    def change(message):
        stamp = message.header.stamp
        moved = stamp.sec * 10**9 + stamp.nanosec + round(seconds * 1e9)
        stamp.sec, stamp.nanosec = divmod(moved, 10**9)

    return change


def zero_stamp(message):
    message.header.stamp.sec = message.header.stamp.nanosec = 0


def age(record):
    return (record[0] - START_NS) / 1e9


def by_arrival(records):
    return sorted(records, key=lambda record: (record[0], record[1] == "ground_truth"))
