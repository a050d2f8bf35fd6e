"""What fusing, the control input and the history are for."""

import numpy as np
import pytest
from support.drives import drive

from kalman_estimator.estimator import history
from kalman_estimator.estimator.configuration import load_config
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.output import VX
from kalman_estimator.sensors.channels.channel import Reading
from kalman_estimator.sim import START_NS, estimator_parameters, load_scenario, simulate

ALONE = {"planar": ["gnss", "uwb", "wheels"], "track": ["gnss", "sonar", "wheels"]}


@pytest.mark.parametrize("model", ALONE)
@pytest.mark.statistical
def test_fusing_beats_each_sensor_alone(model):
    scenario = load_scenario(model=model)
    start = {"initial_pose": list(scenario.motion.start)}  # or the wheels could not place it
    fused = drive({"model": model}, 40, start)
    for name in ALONE[model]:
        others = dict.fromkeys(scenario.sensors.keys() - {name})
        alone = drive({"model": model}, 40, {**start, "sensors": others})
        assert fused.rmse() < 0.8 * alone.rmse(), name


@pytest.mark.parametrize(
    "kind", ["accel_stamped", "accel", "accel_with_covariance", "twist_stamped"]
)
@pytest.mark.statistical
def test_commands_lower_the_speed_error_in_manoeuvres(kind):
    scenario = {"model": "track", "control": {"type": kind}, "sensors": {"wheels": None}}
    with_u, without = drive(scenario, 90), drive(scenario, 90, {"control": None})
    manoeuvring = (np.abs(np.gradient(with_u.truth[:, VX], with_u.t)) > 0.3) & with_u.during(5)
    assert manoeuvring.sum() > 50
    assert with_u.errors[manoeuvring, VX].std() < 0.7 * without.errors[manoeuvring, VX].std()


@pytest.mark.statistical
def test_commands_help_slow_wheels_on_a_planar_robot_too():
    scenario = {
        "control": {"type": "twist"},
        "sensors": {"wheels": {"rate": 2}, "gyro": {"rate": 10}},
    }
    with_u, without = drive(scenario, 60), drive(scenario, 60, {"control": None})
    assert with_u.errors[50:, VX].std() < 0.8 * without.errors[50:, VX].std()


@pytest.mark.parametrize("model", ALONE)
def test_the_rate_of_the_timer_does_not_change_the_estimate(model):
    scenario = load_scenario(model=model)

    def last_row(period):
        fusion = Fusion(load_config(estimator_parameters(scenario)))
        feeds, tick = {feed.topic: feed for feed in fusion.feeds}, START_NS
        for arrival, topic, _, message in simulate(scenario, 8):
            while tick < arrival:
                fusion.tick(tick)
                tick += period
            if topic in feeds:
                fusion.receive(feeds[topic], message, arrival)
        return fusion.tick(START_NS + 8 * 10**9)

    np.testing.assert_array_equal(last_row(7_000_000), last_row(3 * 10**9))


@pytest.mark.parametrize("period", [0, 10**7])
def test_the_history_stays_bounded_with_no_timer_and_even_no_time(period, monkeypatch):
    monkeypatch.setattr(history, "CAPACITY", 200)
    config = {"model": "track", "sensors": {"sonar": {"type": "range", "topic": "range"}}}
    engine = Fusion(load_config(config)).engine
    for index in range(2000):
        engine.add([Reading(index * period, 0, (5 + index * 1e-6,), (0.01,))], index * period)
        assert len(engine.history.steps) <= 201
    assert engine.estimate(2000 * period)[0] == pytest.approx(5, abs=0.01)
    assert engine.state.channels[0].fused == 2000
