"""Scores of trajectories whose errors are known."""

import math

import numpy as np
import pytest

from kalman_estimator.offline.results.result import RAW
from kalman_estimator.offline.scoring.errors import Rules, score, score_sensor
from kalman_estimator.offline.scoring.trajectory import make_poses, moved

SECOND = 10**9


def circle(t, **columns):
    """2 m/s round a circle of 20 m, whose heading passes ±π."""
    t = np.asarray(t, dtype=float)
    yaw = np.angle(np.exp(1j * t / 10))
    pose = {"x": 20 * np.sin(yaw), "y": 20 - 20 * np.cos(yaw), "yaw": yaw}
    return make_poses(np.rint(t * SECOND).astype(np.int64), 0, **pose | columns)


def scored(poses, truth, axes=2, **rules):
    return score(poses, truth, [0], axes, Rules(**rules))


TIMES = np.arange(0, 100, 0.02)
TRUTH = circle(np.arange(0.013, 99, 0.1))


def test_a_perfect_estimate_is_perfect_between_its_ticks_too():
    found = scored(circle(TIMES), TRUTH)
    assert found.position.max < 2e-5 and found.yaw.max < 1e-9
    assert (found.scored.sum(), found.missed) == (890, 0)
    assert found.position.nees is None


def test_a_shift_is_an_absolute_error_but_no_relative_one():
    found = scored(moved(circle(TIMES, var_x=9.0, cov_xy=0.0, var_y=16.0), 3, 4, 0), TRUTH)
    assert found.position == pytest.approx((5, 5, 5, 5, 1, 1), abs=1e-3)
    assert [each.distance for each in found.relative] == [1, 10, 100]
    assert max(each.rmse for each in found.relative) < 1e-3


def test_a_scale_error_is_that_share_of_any_distance():
    truth = circle(TIMES, x=2 * TIMES, y=0.0)
    found = scored(circle(TIMES, x=2.06 * TIMES, y=0.0), truth)
    assert [each.percent for each in found.relative] == pytest.approx([3, 3, 3], rel=0.02)


def test_the_first_seconds_do_not_count_unless_asked():
    poses = circle(TIMES)
    poses["x"][TIMES < 9.9] += 100
    assert scored(poses, TRUTH).position.max < 1e-3
    assert scored(poses, TRUTH, skip=0).position.max == pytest.approx(100)
    assert scored(poses, TRUTH, skip=200) is None


def test_alignment_finds_the_frame_and_turns_the_covariance_with_it():
    poses = circle(TIMES, var_x=4.0, cov_xy=0.5, var_y=1.0)
    found = scored(moved(moved(poses, -7, 2, 0), 0, 0, -2.5), TRUTH, align=True)
    assert found.alignment == pytest.approx((7, -2, 2.5, 0), abs=1e-4)
    assert found.position.max < 1e-4 and found.yaw.max < 1e-4
    assert found.poses[["var_x", "cov_xy", "var_y"]][0].item() == pytest.approx((4, 0.5, 1), 1e-3)


@pytest.mark.parametrize(("wander", "true_wander"), [(0, 0), (0.5, 0), (0.01, 0.01), (1, 1)])
def test_alignment_only_shifts_a_robot_that_never_moves(wander, true_wander):
    x, y, true_x, true_y = np.random.default_rng(0).normal(size=(4, len(TIMES)))
    truth = circle(TIMES, x=3.1 + true_wander * true_x, y=-2.3 + true_wander * true_y, yaw=2.0)
    found = scored(circle(TIMES, x=0.1 + wander * x, y=wander * y, yaw=0.0), truth, align=True)
    assert found.alignment == pytest.approx((3, -2.3, 0, 0), abs=0.06)
    assert (found.alignment.yaw, found.yaw, found.turned) == (0, None, False)


@pytest.mark.parametrize("scale", [0.3, 1, 3])
def test_a_short_straight_drive_determines_the_turn_whatever_the_scale(scale):
    truth = circle(TIMES, x=TIMES / 60 * min(1 / scale, 1) + 3, y=0.0)
    poses = circle(TIMES, x=scale * truth["x"], y=0.0)
    found = scored(moved(poses, 1, 2, -2.0), truth, align=True)
    assert found.turned and found.alignment.yaw == pytest.approx(2) and found.yaw.max < 1e-9


@pytest.mark.parametrize(("axes", "halved"), [(1, 0.673), (2, 0.527)])
def test_an_honest_covariance_covers_95_percent_and_a_bold_one_less(axes, halved):
    covariance = np.array([[4.0, 1.5], [1.5, 1.0]])
    noise = np.random.default_rng(0).multivariate_normal([0, 0], covariance, len(TIMES))
    truth = circle(TIMES)

    def claiming(share):
        xx, xy, _, yy = share**2 * covariance.ravel()
        x, y = truth["x"] + noise[:, 0], truth["y"] + noise[:, 1]
        return scored(circle(TIMES, x=x, y=y, var_x=xx, cov_xy=xy, var_y=yy), truth, axes)

    honest, bold = claiming(1).position, claiming(0.5).position
    assert honest.coverage == pytest.approx(0.95, abs=0.01)
    assert honest.nees == pytest.approx(1, abs=0.05)
    assert honest.claimed == pytest.approx(math.sqrt(3 + axes))
    assert honest.rmse == pytest.approx(honest.claimed, rel=0.03)
    assert bold.coverage == pytest.approx(halved, abs=0.02)
    assert (claiming(1).yaw is None) == (axes == 1)


def test_truth_without_a_heading_gives_no_yaw_error():
    assert scored(circle(TIMES), circle(TIMES, yaw=math.nan)).yaw is None


def test_truth_in_a_gap_of_the_estimate_is_counted_as_missed():
    found = scored(circle(TIMES[(TIMES < 40) | (TIMES > 60)]), TRUTH)
    assert found.missed == pytest.approx(200, abs=1) and found.position.max < 1e-4


def test_a_sensor_is_scored_at_the_base_and_not_at_its_antenna():
    poses, raw = circle(TIMES[::10]), np.zeros(len(TIMES) // 10, RAW)
    raw["time"], raw["lever_x"], raw["variance"], raw["variance_y"] = poses["time"], 1.5, 1, 1
    raw["value"] = poses["x"] + 1.5 * np.cos(poses["yaw"]) + 0.25
    raw["value_y"] = poses["y"] + 1.5 * np.sin(poses["yaw"])
    found = score_sensor(raw, TRUTH, [0], 2, Rules())
    assert found.position.rmse == pytest.approx(0.25, abs=1e-3)
