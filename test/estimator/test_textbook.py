"""With `textbook: true` the estimator is the Kalman filter of the books."""

import math
from pathlib import Path

import numpy as np
import pymap3d
import pytest
from support.drives import drive

from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.output import LOCAL_X, SIZE, VX, YAW, YAW_RATE, X, Y
from kalman_estimator.linear.data_file import read_data
from kalman_estimator.linear.model_file import read_model
from kalman_estimator.sensors.channels.channel import Reading
from kalman_estimator.sim import estimator_parameters, load_scenario, simulate

EXAMPLES = Path(__file__).parents[2] / "config" / "examples"


def position_and_speed(row):
    covariance = row[SIZE:LOCAL_X].reshape(SIZE, SIZE)
    return row[[X, VX]], covariance[np.ix_([X, VX], [X, VX])]


class BookFilter:
    """Written from the equations in the design, with an inverse and nothing of the product's."""

    def __init__(self, time):
        self.x, self.P = np.array([4.0, 0.0]), np.diag([2.0**2, 3.0**2])
        self.time, self.u, self.u_until = time, 0.0, time

    def predicted(self, time):
        x, P, start = self.x, self.P, self.time
        for end in (min(max(self.u_until, start), time), time):
            dt, commanded = (end - start) / 1e9, start < self.u_until
            F, B = np.array([[1, dt], [0, 1]]), np.array([dt**2 / 2, dt])
            density = 0.3**2 + commanded * 0.2**2 * 0.1
            Q = density * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
            x, P, start = F @ x + B * self.u * commanded, F @ P @ F.T + Q, end
        return x, P

    def take(self, time, topic, message, datum):
        (self.x, self.P), self.time = self.predicted(time), time
        if topic == "cmd_accel":
            self.u, self.u_until = message.accel.linear.x, time + 250_000_000
            return
        if topic == "gnss/fix":
            east = pymap3d.geodetic2enu(
                message.latitude, message.longitude, message.altitude, *datum
            )[0]
            H, z, R = [1, 0], east, message.position_covariance[0]
        elif topic == "range":  # in mm, facing a wall at 30 m
            H, z, R = [-1000, 0], float(message.range) - 30_000, float(message.variance)
        else:
            H, z, R = [0, 1], message.twist.twist.linear.x, message.twist.covariance[0]
        H = np.array([H], dtype=float)
        K = self.P @ H.T @ np.linalg.inv(H @ self.P @ H.T + R)
        self.x, self.P = self.x + K @ (z - H @ self.x), (np.eye(2) - K @ H) @ self.P


def test_track_equals_an_independent_linear_filter():
    sonar = {"wall": 30, "facing": "forward", "scale": 1000, "sigma": 100, "rate": 7}
    changes = {
        "control": {"outages": [[8, 12]]},
        "sensors": {"sonar": sonar, "gnss": {"latency": 0}},
    }
    scenario = load_scenario(changes, model="track", seed=2)
    parameters = estimator_parameters(scenario)
    parameters["control"].update(sigma=0.2, period=0.1, timeout=0.25)
    parameters.update(textbook=True, process_noise={"acceleration": 0.3}, initial_pose=[4, 0, 0])
    fusion = Fusion(load_config({**parameters, "initial_sigma": {"position": 2, "speed": 3}}))
    feeds, book, compared = {feed.topic: feed for feed in fusion.feeds}, None, 0
    for arrival, topic, _, message in simulate(scenario, 30):
        if topic in feeds:
            book = book or BookFilter(arrival)
            book.take(arrival, topic, message, scenario.datum)
            fusion.receive(feeds[topic], message, arrival)
        elif topic == "ground_truth":
            later = arrival + 3_000_000
            for ours, theirs in zip(
                position_and_speed(fusion.tick(later)), book.predicted(later), strict=True
            ):
                np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)
            compared += 1
    assert compared == 300


def test_track_equals_the_rail_robot_example():
    model = read_model(EXAMPLES / "rail_robot.yaml")
    data = read_data(EXAMPLES / "rail_robot.csv", model)
    expected = model.new_filter().run(data.z, data.u).posterior
    sensors = {
        "a": {"type": "gnss", "topic": "fix"},
        "b": {"type": "range", "topic": "range"},
        "c": {"type": "wheel_odometry", "topic": "wheels"},
    }
    config = {
        "model": "track",
        "textbook": True,
        "initial_pose": [5, 0, 0],
        "initial_sigma": {"position": 1, "speed": 1},
        "process_noise": {"acceleration": 0.3},
        "control": {"topic": "u"},
        "sensors": sensors,
    }
    engine = Fusion(load_config(config)).engine
    for step, (z, u) in enumerate(zip(data.z, data.u, strict=True)):
        start, end = step * 10**8, (step + 1) * 10**8
        engine.add([Reading(start, 3, (u[0], 0.0, 0.0), (0.0, 0.0))], start)
        for channel, (value, sigma) in enumerate(
            zip(z / [1, 1000, 1], [0.5, 0.2, 0.1], strict=True)
        ):
            if not math.isnan(value):
                engine.add([Reading(end, channel, (value,), (sigma**2,))], end)
        x, P = position_and_speed(engine.estimate(end))
        np.testing.assert_allclose(x, expected.x[step], rtol=0, atol=1e-9)
        np.testing.assert_allclose(P, expected.P[step], rtol=0, atol=1e-9)


WHITE = {"outlier_share": 0}
PLAIN_SENSORS = {
    "gnss": {**WHITE, "drift": 0, "xyz": [0, 0, 0]},
    "wheels": {"scale_error": 0, "zero_when_parked": False, "rate": 10},
}
MATCHED = {
    "track": ([X, VX], {"sonar": {**WHITE, "wall": -500, "max_range": 1000}}),
    "planar": (
        [X, Y, YAW, VX, YAW_RATE],
        {"gyro": {"gyro_bias": [0, 0, 0], "rate": 10}, "uwb": WHITE},
    ),
}


@pytest.mark.parametrize("model", MATCHED)
@pytest.mark.statistical
def test_the_mean_nees_of_fifty_runs_lies_in_its_band(model):
    states, sensors = MATCHED[model]
    motion = {"white_acceleration": 0.1, "start_speed": 1.5}
    if model == "planar":
        motion["white_angular_acceleration"] = 0.1
    scenario = {"model": model, "motion": motion, "sensors": {**PLAIN_SENSORS, **sensors}}
    config = {
        "textbook": True,
        "process_noise": {"acceleration": 0.1, "angular_acceleration": 0.1},
        "control": {"sigma": 0, "sigma_angular": 0},
    }
    runs = [drive(scenario, 12, config, seed) for seed in range(50)]
    mean = np.mean([run.nees(states)[run.during(6)].mean() for run in runs])
    # Wilson and Hilferty's approximation to the quantiles of χ² with this many degrees.
    degrees = 50 * len(states)
    spread = math.sqrt(2 / (9 * degrees))
    low, high = (len(states) * (1 - spread**2 + z * spread) ** 3 for z in (-1.96, 1.96))
    print(f"{model}: mean NEES {mean:.3f} in [{low:.3f}, {high:.3f}]")
    assert low < mean < high
