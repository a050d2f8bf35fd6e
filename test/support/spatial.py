"""Short drives and flights with `model: inertial`."""

import numpy as np
from support.drives import drive

RTK = {"sigma": 0.015, "drift": 0.0, "status": 2, "outlier_share": 0.0}
NO_GNSS = {"gnss": None, "velocity": None}
BEACONS = {
    "type": "beacon_range",
    "beacons": {"a": [-12, -12, 2], "b": [12, -12, 6], "c": [12, 12, 1], "d": [-12, 12, 7]},
}
PLACE, HEIGHT, TILT, YAW, VELOCITY = [0, 1], [2], [3, 4], [5], [6, 7, 8]


def on_hills(duration=25.0, motion=None, config=None, seed=0, corrupt=None, **sensors):
    scenario = {"model": "inertial", "motion": motion or {}, "sensors": sensors}
    return drive(scenario, duration, config, seed, corrupt)


def in_flight(duration=25.0, motion=None, flight=None, seed=0, **sensors):
    scenario = {"vehicle": "drone", "motion": motion or {}, "flight": flight or {}}
    return drive({**scenario, "sensors": sensors}, duration, seed=seed)


def rms(run, axes, start=12.0, end=np.inf):
    """In m, m/s or degrees."""
    errors = run.whole_errors[run.during(start, end)][:, axes]
    return np.sqrt(np.square(errors).sum(axis=1).mean()) * (57.3 if axes in (TILT, YAW) else 1)


def nees(run, axes, start=12.0):
    """For each axis."""
    errors, P = run.whole_errors[:, axes], run.whole_covariances[:, axes][:, :, axes]
    squares = (errors * np.linalg.solve(P, errors[..., None])[..., 0]).sum(axis=1)
    return squares[run.during(start)] / len(axes)


def faults_of(run):
    reports = [*run.overall.faults, *(each for it in run.sensors.values() for each in it.faults)]
    return {(each.subject, each.kind) for each in reports}
