"""Every Jacobian against finite differences, with all error states in use."""

import numpy as np
import pytest

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.maths import observations, records
from kalman_estimator.maths.models import advance
from kalman_estimator.maths.models.drive import Drive
from kalman_estimator.maths.output import SIZE, calibrate
from kalman_estimator.maths.records import COS, SIN, VX, Reading

WHEELS = {"type": "wheel_odometry", "topic": "wheels"}
GNSS = {"type": "gnss", "topic": "fix"}
PLANAR = {
    "gnss": GNSS,
    "imu": {"type": "imu", "topic": "imu", "use_yaw": True},
    "uwb": {"type": "beacon_range", "topic": "range", "beacons": {"a": [1, 2, 3], "b": [5, 0, 1]}},
}
CONFIGS = {
    "track": {"model": "track", "sensors": {"gnss": GNSS, "wheels": WHEELS, "more": WHEELS}},
    "planar": {"sensors": {**PLANAR, "wheels": WHEELS, "more": WHEELS}},
    "omni": {"drive": "omni", "sensors": {**PLANAR, "wheels": WHEELS, "more": WHEELS}},
    "free": {"sensors": PLANAR},
}


@pytest.fixture(params=[(name, known) for name in CONFIGS for known in (True, False)], ids=str)
def engine(request):
    """At a random state, on a slope, with the heading known or still sought."""
    name, heading_known = request.param
    engine = Fusion(load_config({**CONFIGS[name], "datum": [50, 10, 0]})).engine
    state, dice = engine.state, np.random.default_rng(3)
    state.x[:] = dice.normal(size=len(state.x)) * 0.1
    state.x[: SIN + 1] *= 10
    memory = state.memory
    memory.time = memory.tilted_at = state.axes[0].measured_at = 0
    memory.up_x, memory.up_y, memory.up_z, memory.pitch_rate = 0.2, -0.1, 0.95**0.5, 0.3
    memory.heading_known = heading_known
    if heading_known:
        state.x[COS], state.x[SIN] = 1.0, 0.0
    return engine


def assert_is_derivative(state, function):
    """`function()` gives a value and its Jacobian at state.x."""
    x = state.x.copy()
    claimed = np.array(function()[1], ndmin=2)  # a copy: the next observation overwrites it
    for index in range(len(x)):
        if state.memory.heading_known and index in (COS, SIN):
            continue  # constants by then
        values = []
        for step in (1e-6, -1e-6):
            state.x[:] = x
            state.x[index] += step
            values.append(np.copy(function()[0]))
        np.testing.assert_allclose(claimed[:, index], (values[0] - values[1]) / 2e-6, atol=1e-7)
    state.x[:] = x


def test_motion(engine):
    def move():
        F, Q = np.eye(len(engine.state.x)), np.zeros_like(engine.state.P)
        drive = Drive(0.7, -0.3, 0.4, 1.0, 1.0, 1.0, 0.0, 0.0, 0.05)
        advance(engine.setup.model, engine.state, drive, 0.1, F, Q)
        return engine.state.x, F

    assert_is_derivative(engine.state, move)


def test_observations(engine):
    setup, state = engine.setup, engine.state
    reading = Reading(0, 0, 0.0, 1.0, 0.0, 1.0, 0.5, -0.3, 1.2, 4.0, -3.0, 2.0)
    checked = 0
    for channel in setup.channels:
        for lane in range(channel.lanes):

            def observe(channel=channel, lane=lane):
                if channel.kind <= records.TURN_RATE:
                    return observations.observe_rate(state, channel, reading)
                if channel.kind == records.POSITION:
                    return observations.observe_position(setup, state, channel, reading, lane)
                if channel.kind == records.DISTANCE:
                    return observations.observe_distance(setup, state, channel, reading, lane)
                return observations.observe_heading(state, channel)

            assert_is_derivative(state, observe)
            checked += 1
    assert checked >= 3


def test_the_published_speed_is_as_unsure_as_the_wheel_scale(engine):
    state = engine.state
    state.P[:] = np.diag(np.random.default_rng(1).uniform(size=len(state.x)))

    def published(x):
        state.x[:] = x
        row, covariance = np.zeros(SIZE), np.zeros((SIZE, SIZE))
        calibrate(state, row, covariance)
        return row, covariance

    x = state.x.copy()
    steps = np.eye(len(x)) * 1e-6
    J = np.array([published(x + d)[0] - published(x - d)[0] for d in steps]).T / 2e-6
    np.testing.assert_allclose(published(x)[1], J @ state.P @ J.T, atol=1e-8)
    assert J[VX, VX] != 0
