"""Sensors that are not where, or not what, a simple model takes them to be."""

import math

import numpy as np
import pytest
from support.faults import FIX, assert_unharmed, by_arrival, clean, edit, put, spoiled

from kalman_estimator.estimator.output import YAW

FROM_TF = {"sensors": {name: {"xyz": None, "rpy": None} for name in ("gnss", "gyro")}}
RTK = {"sigma": 0.015, "status": 2}
SLOPES = {"slope": math.radians(15), "wavelength": 25}
TIPPED = [[math.pi, 0, 0], [math.pi / 2, 0, -math.pi / 2], [0, -math.pi / 2, 0], [2.2, 0, 0]]


def without_tf(records):
    return [record for record in records if record[1] != "/tf_static"]


@pytest.mark.parametrize("config", [None, FROM_TF])
def test_the_base_stays_put_while_its_antenna_circles(config):
    spin = {"spins": [[35, 50]]}
    run = spoiled(None, config=config, gnss={"xyz": [1.5, 0, 0]}, motion=spin)
    assert_unharmed(run, clean(motion=spin))
    assert np.ptp(run.rows[run.during(36, 50), :2], axis=0).max() < 0.25


def test_a_frame_with_a_leading_slash_is_found():
    slash = edit(FIX, put("header.frame_id", "/gps"))
    assert_unharmed(spoiled(slash, config=FROM_TF, gnss={"xyz": [1.5, 0, 0], "frame": "gps"}))


@pytest.mark.parametrize("rpy", TIPPED)
@pytest.mark.parametrize("told", ["configuration", "tf", "nobody"])
def test_an_imu_may_be_mounted_any_way_up(rpy, told):
    config = None if told == "configuration" else FROM_TF
    run = spoiled(None if told == "tf" else without_tf, config=config, gyro={"rpy": rpy})
    assert_unharmed(run)
    assert bool(run.said("gravity shows")) == (told == "nobody")


def test_mountings_may_arrive_late():
    def late(records):
        return by_arrival([(r[0] + 5 * 10**9 * (r[1] == "/tf_static"), *r[1:]) for r in records])

    mounted = {"gnss": {"xyz": [1.5, 0, 0]}, "gyro": {"rpy": TIPPED[0]}}
    assert_unharmed(spoiled(late, config=FROM_TF, **mounted), start=25)


@pytest.mark.parametrize("orientation", [True, False])
def test_tilt_corrects_a_mast_on_slopes(orientation):
    run = spoiled(
        None, terrain=SLOPES, gnss={**RTK, "xyz": [0, 0, 1.5]}, gyro={"orientation": orientation}
    )
    assert run.distances[run.during(10)].max() < 0.1
    assert run.coverage() > 0.85


def test_without_an_imu_the_covariance_allows_for_the_slope():
    run = spoiled(None, terrain=SLOPES, gnss={**RTK, "xyz": [0, 0, 1.5]}, gyro=None)
    assert 0.1 < run.rmse() < 0.45
    assert run.coverage() > 0.85


@pytest.mark.parametrize("gyro", [{}, None])
def test_the_yaw_rate_of_skid_steering_is_calibrated(gyro):
    run = spoiled(None, duration=90, wheels={"yaw_rate_scale_error": 0.4}, gyro=gyro)
    scale, _ = run.sensors["wheels"].quantities["yaw_rate"].calibration["scale"]
    assert scale == pytest.approx(0.4, abs=0.04)
    assert_unharmed(run, clean(90, gyro=gyro), start=10 if gyro == {} else 40)


@pytest.mark.parametrize(
    "datum", [[48.0, 11.99999, 500], [-17.0, 179.99999, 0], [89.9999, 40, 0], [0.00001, 0.001, 0]]
)
def test_the_map_is_continuous_anywhere_on_the_globe(datum):
    run = spoiled(None, datum=datum)
    np.testing.assert_allclose(run.rows[:, :3], clean().rows[:, :3], atol=1e-4)


@pytest.mark.parametrize("parked", [[20, 140], [0, 120]])
@pytest.mark.parametrize("quiet_wheels", [True, False])
def test_the_yaw_holds_while_parked(parked, quiet_wheels):
    run = spoiled(
        None,
        duration=parked[1],
        motion={"parked": [parked]},
        gyro={"gyro_bias": [0, 0, 0.005], "rate": 10},
        wheels={"zero_when_parked": quiet_wheels, "rate": 10},
    )
    assert np.ptp(np.unwrap(run.rows[run.during(parked[0] + 1), YAW])) < math.radians(1)
    bias, _ = run.sensors["gyro"].quantities["yaw_rate"].calibration["offset"]
    assert bias == pytest.approx(0.005, abs=0.0005)
