"""Twists, GNSS velocity and visual odometry, on a robot with no wheels."""

import cmath
import math
from types import SimpleNamespace

import numpy as np
import pytest
from support.faults import spoiled
from support.lone_sensors import feed_of, quaternion

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.output import LOCAL_X, LOCAL_Y, YAW
from kalman_estimator.wire import messages as msg

ASKEW = {"xyz": [0.6, 0.3, 0.4], "rpy": [0, 0, 0.7]}
WEST = {"start": [3, -2, 2.0]}
CAMERA = {"type": "odometry", "scale_error": 0.01, "xyz": [0.6, 0.3, 0.4], "rpy": [-1.6, 0, -1.6]}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", ["twist", "gnss_velocity"])
def test_a_velocity_of_3_cm_a_second_stands_in_for_wheels(kind, seed):
    run = spoiled(None, 40, seed=seed, wheels=None, motion=WEST, a={"type": kind, **ASKEW})
    assert run.rmse() < 0.5
    assert np.degrees(run.errors[run.during(10), YAW].std()) < 5
    assert run.coverage() > 0.85


@pytest.mark.parametrize("seed", [0, 1])
def test_odometry_carries_the_estimate_through_an_outage(seed):
    gnss = {"outages": [[25, 45]]}
    run = spoiled(None, 55, seed=seed, wheels=None, gyro=None, gnss=gnss, motion=WEST, a=CAMERA)
    assert run.rmse() < 0.6
    assert run.coverage() > 0.85


def test_lost_tracking_a_restart_and_loop_closures_do_not_reach_the_estimate():
    jumps = [{"at": 12, "xyz": [0, 0, 0.05]}, {"at": 14, "xyz": [2, 0, 1], "yaw": 0.3}]
    faults = {"lost": [[6, 6.5]], "restarts": [6.5, 9], "jumps": jumps}
    sound, faulty = (
        spoiled(None, 18, wheels=None, gnss=None, a=CAMERA | each) for each in ({}, faults)
    )
    apart = (faulty.rows - sound.rows)[:, [0, 1, LOCAL_X, LOCAL_Y]]
    assert np.abs(apart).max() < 0.1
    assert np.abs(np.diff(apart, axis=0))[sound.t[1:] > 8].max() < 0.02
    assert faulty.said("jumped by")
    assert faulty.said("lost track") or faulty.said("no unit quaternion")


def test_any_number_of_each_run_together():
    kinds = ("twist", "gnss_velocity", "odometry", "heading")
    sensors = {
        f"{kind}_{n}": {"type": kind, "topic": f"{kind}_{n}", "rate": 5, "xyz": [n, -n / 2, 0]}
        for kind in kinds
        for n in (0, 1)
    }
    run = spoiled(None, 15, motion=WEST, **sensors)
    assert run.rmse() < 0.4
    for name in sensors:
        assert (run.sensors[name].summary, run.sensors[name].faults) == ("in use", [])


def twist(*values, sigmas=(0.1,) * 6, frame=""):
    parts = msg.Twist(msg.Vector3(*values[:3]), msg.Vector3(*values[3:] or (0, 0, 0)))
    if sigmas is None:
        return msg.TwistStamped(msg.header(0, frame), parts)
    both = msg.TwistWithCovariance(parts, msg.covariance(*sigmas))
    return msg.TwistWithCovarianceStamped(msg.header(0, frame), both)


def values_of(readings):
    return [each.value[0] for each in readings]


def test_a_twist_is_turned_into_the_base_s_axes():
    axes = ["vx", "vy", "vz", "yaw_rate"]
    feed = feed_of("twist", {"drive": "omni"}, axes=axes, rpy=[math.pi, 0, math.pi / 2])
    readings = feed.read(twist(1, 2, 3, 0, 0, 0.5, sigmas=(0.1, 0.2, 1e3, 1, 1, 0.3)), 1)
    assert values_of(readings) == pytest.approx([2, 1, -0.5])
    assert [each.covariance[0] for each in readings] == pytest.approx([0.04, 0.01, 0.09])


@pytest.mark.parametrize("sigmas", [None, (0.1, 1e3, 1e3, 1e3, 1e3, 1e3)])
def test_a_single_beam_that_looks_down_and_aside_gives_the_whole_speed(sigmas):
    feed = feed_of("twist", rpy=[0, 0.6, 0.4], xyz=[1.0, 0.2, 0.5])
    speed, yaw_rate = 2.0, 0.5
    at_sensor = complex(speed - 0.2 * yaw_rate, yaw_rate) * cmath.exp(-0.4j)
    (reading,) = feed.read(twist(at_sensor.real * math.cos(0.6), 0, 0, sigmas=sigmas), 1)
    assert reading.value[0] + reading.lever[1] * yaw_rate == pytest.approx(speed)


def test_a_bad_or_marked_field_of_a_twist_costs_only_its_own_quantity():
    feed = feed_of("twist", axes=["vx", "yaw_rate"])
    assert values_of(feed.read(twist(1, math.nan, math.inf, 0, 0, math.nan), 1)) == [1]
    assert values_of(feed.read(twist(1e9, 0, 0, 0, 0, 0.5), 2)) == [0.5]
    assert feed.read(twist(0, 0, 0, sigmas=(100,) * 6), 3) == []
    assert feed.refused == {"unmeasured": 1}


def test_axes_that_the_model_lacks_are_refused():
    with pytest.raises(InputError, match="list any of: vx, yaw_rate"):
        feed_of("twist", axes=["vy", "vz"])


def test_gnss_velocity_turns_with_the_map_and_not_with_its_frame():
    feed = feed_of("gnss_velocity", {"map_yaw": math.pi / 2}, rpy=[0, 0, 1], xyz=[1, 2, 3])
    (reading,) = feed.read(twist(1, 2, math.nan, sigmas=(0.1, 0.2, 0, 0, 0, 0)), 1)
    assert reading.value == pytest.approx((2, -1))
    assert reading.covariance == pytest.approx((0.04, 0, 0, 0.01))
    assert reading.lever == (1, 2, 3)


def test_gnss_velocity_shares_the_only_receiver_s_antenna():
    gnss = {"gnss": {"type": "gnss", "topic": "fix", "xyz": [1, 0, 2]}}
    (reading,) = feed_of("gnss_velocity", {"sensors": gnss}).read(twist(1, 0, 0, frame="gps"), 1)
    assert reading.lever == (1, 0, 2)


def arc(t):
    """1 m/s and 0.5 rad/s."""
    return 5 + 2j - 2j * cmath.exp(0.5j * t), 0.5 * t


def odometry_readings(path, times):
    feed, readings = feed_of("odometry"), []
    for t in times:
        place, yaw = path(t)
        pose = msg.Pose(msg.Vector3(place.real, place.imag, 0), quaternion(0, 0, yaw))
        time = round((100 + t) * 1e9)
        readings += feed.read(SimpleNamespace(header=msg.header(time, ""), pose=pose), time)
    return [[each for each in readings if each.channel == channel] for channel in (0, 1)]


def shifted(start, end, step=0.0, turn=0.0):
    def path(t):
        (place, yaw), on = arc(t), start <= t < end
        return place + step * on, yaw + turn * on

    return path


@pytest.mark.parametrize(
    "path",
    [
        arc,
        shifted(3, 99, 0.03),
        shifted(3, 99, 50j),
        shifted(0.05, 99, 1),
        shifted(3, 3.05, 0.5, 0.1),
        lambda t: (arc(t)[0] + 0.2 * min(max(t - 3, 0), 0.2) / 0.1, arc(t)[1]),
        lambda t: arc(3 if 3 <= t < 4 else t),
    ],
    ids=["sound", "3 cm", "50 m", "at once", "lone pose", "in two steps", "frozen"],
)
def test_each_twist_of_an_arc_is_exact_whatever_the_poses_jump(path):
    speeds, turns = odometry_readings(path, np.arange(61) / 10)
    assert len(speeds) >= 48
    assert values_of(speeds) == pytest.approx([1.0] * len(speeds))
    assert values_of(turns) == pytest.approx([0.5] * len(turns))


def test_a_sudden_start_and_noisy_poses_keep_their_whole_distance():
    noise = np.random.default_rng(0)
    speeds, _ = odometry_readings(
        lambda t: (complex(1 + 2 * max(t - 3, 0) + noise.normal(0, 0.003)), 0.0),
        np.arange(301) / 30,
    )
    assert sum(values_of(speeds)) / 10 == pytest.approx(14, abs=0.02)
