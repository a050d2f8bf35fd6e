"""Thinning hides no spike and bridges no gap, and long or looped runs still fit the page."""

import dataclasses

import numpy as np
import pytest
from support.replays import ROBOT, replayed

from kalman_estimator.offline.report import page
from kalman_estimator.offline.report.page import write_report
from kalman_estimator.offline.report.series import TimeAxis, numbers, thinned
from kalman_estimator.offline.report.trajectory_charts import ellipses, true_poses
from kalman_estimator.offline.scoring.errors import CHI_SQUARE_95, Rules
from kalman_estimator.offline.scoring.evaluation import Study, evaluate
from kalman_estimator.offline.scoring.trajectory import make_poses, moved
from kalman_estimator.sim import START_NS, load_scenario, simulate

TRUTH = "/ground_truth"


@pytest.fixture(scope="module")
def result():
    return replayed(simulate(load_scenario(ROBOT), 20))


def test_thinning_keeps_lone_spikes_and_breaks_the_line_at_a_gap():
    t = np.r_[np.arange(100_000), np.arange(150_000, 250_001)] / 100
    y = np.random.default_rng(0).normal(size=len(t))
    y[[12_345, 171_717]] = 50, -60
    few_t, few_y = thinned(t, [y], 1000)
    assert len(few_t) < 1010
    assert (few_t[np.nanargmax(few_y)], np.nanmax(few_y), np.nanmin(few_y)) == (123.45, 50, -60)
    (gap,) = np.flatnonzero(np.isnan(few_y))
    assert (few_t[gap - 1], few_t[gap + 1]) == (999.99, 1500)


def test_numbers_keep_their_millimetres_far_from_the_origin():
    far = np.array([5_800_000.123, 5_809_000.456, np.nan, np.inf])
    assert numbers(far) == [5_800_000.123, 5_809_000.456, None, None]
    assert numbers(np.array([1.5e-7, 3.25e-7])) == [1.5e-7, 3.25e-7]


def test_an_ellipse_is_the_95_percent_contour():
    pose = make_poses(np.array([0]), 0, x=3.0, y=-2.0, var_x=4.0, cov_xy=-1.5, var_y=1.0)
    outline = np.array(ellipses(pose))[:, :-1] - [[3], [-2]]
    distances = np.sum(outline * np.linalg.solve([[4, -1.5], [-1.5, 1]], outline), axis=0)
    assert distances == pytest.approx(CHI_SQUARE_95[2])


def test_an_aligned_truth_is_drawn_where_the_estimate_is(result):
    truth = result.references[TRUTH]
    evaluation = evaluate(result, TRUTH, moved(truth, 100, -50, 1.0), Rules(align=True))
    drawn = true_poses(Study("drive", result, evaluation))[-1]
    assert np.hypot(drawn["x"] - truth["x"][-1], drawn["y"] - truth["y"][-1]) < 3


def test_the_laps_of_a_looped_bag_follow_one_another():
    lap = list(simulate(load_scenario(ROBOT), 8))
    again = [(arrival + 8_000_000_000, *rest) for arrival, *rest in lap]
    result = replayed(lap + again)
    time = TimeAxis(result)
    assert len(result.lap_starts) == 2
    assert time.length == pytest.approx(16, abs=0.5)
    assert (np.diff(time.of(result.estimate)) >= 0).all()


def test_an_hour_of_forty_channels_fits_in_five_megabytes(result, tmp_path):
    random = np.random.default_rng(0)

    def hour_of(rows, count):
        """Noise, which compresses worst."""
        rows = np.resize(rows, count)
        for name in rows.dtype.names:
            if rows[name].dtype == float:
                rows[name] = random.random(count)
        rows["time"] = START_NS + np.arange(count) * (3600 * 10**9 // count)
        return rows

    channels = [
        each._replace(trace=hour_of(each.trace, 20_000), outliers=hour_of(each.trace, 20_000))
        for each in result.channels
    ]
    long = dataclasses.replace(
        result, estimate=hour_of(result.estimate, 180_000), channels=channels * 10
    )
    evaluation = evaluate(long, TRUTH, hour_of(result.estimate, 36_000), Rules())
    assert len(long.channels) == 40
    write_report(Study("hour", long, evaluation), tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 5e6


def test_without_plotly_the_verdict_still_stands(result, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "plotly_bundle", str)
    write_report(Study("drive", result), tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "pip install plotly" in text and "The estimate claims an error" in text
