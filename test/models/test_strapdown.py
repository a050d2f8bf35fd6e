"""The inertial model's Jacobians meet finite differences, and its integrals a known motion."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import derivatives

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.inertial.series import ImuSeries
from kalman_estimator.estimator.start import initial_state
from kalman_estimator.filters.rotations import euler_angles
from kalman_estimator.models import strapdown
from kalman_estimator.models.model import Vantage
from kalman_estimator.models.strapdown import NAVIGATION
from kalman_estimator.sensors.channels.channel import Kind, Reading

SENSORS = {
    "gnss": {"type": "gnss", "topic": "fix"},
    "velocity": {"type": "gnss_velocity", "topic": "velocity"},
    "imu": {"type": "imu", "topic": "imu", "use_yaw": True},
    "uwb": {"type": "beacon_range", "topic": "range", "beacons": {"a": [9, -4, 2]}},
}
RATES, FORCE = (0.3, -0.2, 0.6), (1.0, -0.7, 9.5)
MS = 1_000_000


def steady_imu(until, period=5 * MS):
    series = ImuSeries(learns=True)
    for time in range(0, until + 1, period):
        series.add(Reading(time, 0, RATES + FORCE, (0.0,) * 6))
    return series


@pytest.fixture(params=["differential", "omni", "free"])
def setup(request):
    config = {"model": "inertial", "drive": request.param, "datum": [50, 10, 0], "sensors": SENSORS}
    return Fusion(load_config(config)).engine.setup


@pytest.fixture
def bank(setup):
    bank, dice = initial_state(setup).bank, np.random.default_rng(3)
    bank.x[0, 1:] = dice.normal(0, 0.01, bank.x.shape[1] - 1)
    bank.x[0, NAVIGATION] = dice.normal(0, 1, 9)
    bank.x[0, strapdown.TURN_RATE] = 0.4
    bank.x[0, [each.delay for each in setup.channels]] = 0.0
    return bank


def assert_is_derivative(bank, function):
    """That by the gyro's errors is a series, which is cut off after its second term."""
    derivatives.assert_is_derivative(bank, function, tolerance=1e-4)


@pytest.mark.parametrize("has_imu", [True, False])
def test_prediction(setup, bank, has_imu):
    motion = steady_imu(300 * MS).motion(50 * MS, 250 * MS, 250 * MS) if has_imu else None
    size = bank.x.shape[1]

    def move(bank):
        # Beside a clone of the state, F shows as the covariance with that clone.
        bank.x, bank.P = np.tile(bank.x, 2), np.tile(np.eye(size) * 1e-9, (1, 2, 2))
        setup.model.predict(bank, motion, 0.2, np.zeros(1, bool))
        return bank.x[0, NAVIGATION], bank.P[0, NAVIGATION, size:] * 1e9

    assert_is_derivative(bank, move)


@pytest.fixture
def vantage():
    """Of a sensor that is 0.3 s late."""
    motion = steady_imu(1000 * MS).motion(900 * MS, 600 * MS, 900 * MS)
    return Vantage(0.7 - 0.4j, 1.1, motion.dt, motion)


def test_positions_ranges_headings_and_velocities(setup, bank, vantage):
    vantage = vantage._replace(lever=0j, height=0.0)  # a delay's Jacobian leaves out ω̇ × lever
    for index, channel in setup.absolutes.items():
        size = 3 if channel.quantity.kind in (Kind.POSITION, Kind.VELOCITY) else 1
        reading = Reading(0, index, (1.0, 2.0, 3.0)[:size], tuple(np.eye(size).ravel()))
        channel_state = channel.state_type()
        channel.prepare(bank.copy(), channel_state, reading)

        def observe(bank, channel=channel, channel_state=channel_state, reading=reading):
            innovation, H, _ = channel.observe(bank, channel_state, reading, vantage)
            return -innovation[0], H[0]

        assert_is_derivative(bank, observe)


def test_a_point_and_its_twist(setup, bank, vantage):
    def describe(bank):
        body = setup.model.point(bank.x, vantage, setup.model.delay)
        twist, H = strapdown.body_twist(body)
        return np.hstack([body.position, twist])[0], np.hstack([body.H[:, :3], H])[0]

    assert_is_derivative(bank, describe)


@pytest.mark.parametrize("setup", ["differential", "omni"], indirect=True)
def test_the_constraint(setup, bank, vantage):
    def observe(bank):
        twist = strapdown.body_twist(setup.model.point(bank.x, vantage, setup.model.delay))
        speeds, H, _ = setup.model.constraint.observe(bank, *twist, np.array(FORCE))
        return speeds[0], H[0]

    assert_is_derivative(bank, observe)


@pytest.mark.parametrize("in_body", [True, False])
def test_the_state_holds_any_attitude(in_body):
    attitudes = Rotation.random(50, random_state=1)
    x = np.zeros((50, strapdown.SIZE))
    body = strapdown.kinematics(x, in_body)._replace(attitude=attitudes.as_matrix())
    strapdown.store(x, body._replace(velocity=np.ones((50, 3))), in_body)
    found = strapdown.kinematics(x, in_body)
    np.testing.assert_allclose(found.attitude, attitudes.as_matrix(), atol=1e-9)
    np.testing.assert_allclose(found.velocity, 1.0)
    np.testing.assert_allclose(euler_angles(found.attitude), attitudes.as_euler("xyz"), atol=1e-8)


@pytest.mark.parametrize("dt", [0.4, -0.4])
def test_preintegration_of_a_steady_spin(dt):
    motion = steady_imu(1000 * MS).motion(502 * MS, 502 * MS + round(dt * 1e9), 1000 * MS)
    times = (np.arange(2000) + 0.5) / 2000 * dt
    felt = Rotation.from_rotvec(np.outer(times, RATES)).apply(FORCE)
    turn = Rotation.from_rotvec(np.multiply(RATES, dt))
    np.testing.assert_allclose(motion.rotation, turn.as_matrix(), atol=1e-9)
    np.testing.assert_allclose(motion.velocity, felt.mean(axis=0) * dt, atol=1e-5)
    np.testing.assert_allclose(motion.position, (dt - times) @ felt * dt / 2000, atol=1e-5)


def test_a_long_run_keeps_its_precision():
    series, reading = ImuSeries(learns=True), Reading(0, 0, (0.0,) * 5 + (900.0,), (0.0,) * 6)
    for time in range(0, 1_000_000 * MS, 200 * MS):
        series.add(reading._replace(time=time))
        series.forget(max(len(series.times) - 20, 0))
    motion = series.motion(time - 400 * MS, time, time)
    assert motion.position[2] == pytest.approx(900 * 0.4**2 / 2, abs=1e-9)
