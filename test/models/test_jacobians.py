"""Every Jacobian meets finite differences, at a state where no term vanishes."""

import numpy as np
import pytest
from support.derivatives import assert_is_derivative

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.start import initial_state
from kalman_estimator.models.kinematic import MEANS, RATES, Slope, StepInput
from kalman_estimator.models.model import POSE, VX, Vantage
from kalman_estimator.sensors.channels.channel import Kind, Reading

GNSS, WHEELS = {"type": "gnss", "topic": "fix"}, {"type": "wheel_odometry", "topic": "wheels"}
IMU = {"type": "imu", "topic": "imu", "use_yaw": True}
UWB = {"type": "beacon_range", "topic": "range", "beacons": {"a": [9, -4, 2], "b": [-3, 8, 1]}}
ALL = {"gnss": GNSS, "wheels": WHEELS, "imu": IMU, "uwb": UWB}
CONFIGS = {
    "planar": {"sensors": ALL},
    "omni": {"drive": "omni", "sensors": ALL},
    "wheels alone": {"sensors": {"gnss": GNSS, "wheels": WHEELS}},
    "constant velocity": {"drive": "omni", "sensors": {"gnss": GNSS, "imu": IMU, "uwb": UWB}},
    "track": {"model": "track", "sensors": {"gnss": GNSS, "wheels": WHEELS}},
}
LEVER = (0.7, -0.4, 1.1)


@pytest.fixture(params=CONFIGS)
def setup(request):
    return Fusion(load_config({**CONFIGS[request.param], "datum": [50, 10, 0]})).engine.setup


@pytest.fixture
def bank(setup):
    bank, dice = initial_state(setup).bank, np.random.default_rng(3)
    bank.x[0, 1:] = dice.normal(0, 0.1, bank.x.shape[1] - 1)
    bank.x[0, 1:10] += dice.normal(0, 1, 9)
    bank.x[0, setup.model.steady_speed] = bank.x[0, VX]
    return bank


def test_motion(setup, bank):
    inputs = StepInput(
        0.1, np.zeros(6), np.zeros(3), np.zeros((1, 3), bool), Slope(0.97, 0.95, 1.02, 0.1)
    )
    size = bank.x.shape[1]

    def move(bank):
        # Beside a clone of the state, F shows as the covariance with that clone.
        bank.x, bank.P = np.tile(bank.x, 2), np.tile(np.eye(size), (1, 2, 2))
        setup.model.displace(bank, inputs)
        return bank.x[0, POSE], bank.P[0, POSE, size:]

    assert_is_derivative(bank, move)


def test_positions_ranges_and_headings(setup, bank):
    values = {Kind.POSITION: (1.0, 2.0), Kind.DISTANCE: (5.0,), Kind.HEADING: (0.3,)}
    for index, channel in setup.absolutes.items():
        value = values[channel.quantity.kind][: setup.model.dimensions]
        reading = Reading(0, index, value, (1.0, 0.0, 0.0, 1.0)[: len(value) ** 2], LEVER)
        channel_state = channel.state_type()
        channel.prepare(bank.copy(), channel_state, reading)

        def observe(bank, channel=channel, channel_state=channel_state, reading=reading):
            innovation, H, _ = channel.observe(
                bank, channel_state, reading, Vantage(0.7 - 0.4j, 1.1, 0.05)
            )
            return -innovation[0], H[0]

        assert_is_derivative(bank, observe)


@pytest.mark.parametrize("block", [RATES, MEANS])
@pytest.mark.parametrize("wrong_sign", [0.0, 1.0])
def test_rates(setup, bank, block, wrong_sign):
    bank.modes[:, setup.model.signs] = wrong_sign
    for channel in setup.rates.values():

        def observe(bank, channel=channel):
            H = np.zeros_like(bank.x)
            return channel.observe(bank, H, block, LEVER), H

        assert_is_derivative(bank, observe)


def test_the_published_twist(setup, bank):
    assert_is_derivative(bank, lambda bank: [each[0] for each in setup.model.twist(bank.x)])


def test_the_velocity_of_a_point(setup, bank):
    def velocity(bank):
        value, H = setup.model.velocity(
            bank.x, Vantage(0.7 - 0.4j, 1.1, 0.05), setup.channels[0].delay
        )
        return value[0], H[0]

    assert_is_derivative(bank, velocity)
