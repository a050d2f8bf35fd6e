"""Each sensor over time: its innovations, its refusals, and what the filter learned about it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from kalman_estimator.estimator.findings import Findings
from kalman_estimator.filters.arrays import Array
from kalman_estimator.offline.report import chart as colours
from kalman_estimator.offline.report.chart import Chart
from kalman_estimator.offline.report.series import TimeAxis, usual_range
from kalman_estimator.offline.report.verdict.finding import IMU_ERRORS, spoken
from kalman_estimator.offline.results.result import ChannelResult, Result
from kalman_estimator.offline.results.tables import AXES
from kalman_estimator.sensors.channels.channel import Kind

ALL_POINTS = 40_000  # shared by the channels, so that many sensors do not swell the page
MOST_POINTS, LEAST_POINTS = 4000, 200
USUAL = 0.95  # the share of a band, or of the outliers, that the first view holds
FARTHEST_VIEW = 5  # times the range of the fused innovations


def sensor_charts(result: Result, index: int, time: TimeAxis) -> list[Chart]:
    """`index` is the sensor's place in each look."""
    looks = [look.sensors[index] for look in result.looks]
    t = time.at([look.time for look in result.looks], [look.lap for look in result.looks])
    points = int(np.clip(ALL_POINTS // max(len(result.channels), 1), LEAST_POINTS, MOST_POINTS))
    channels = [each for each in result.channels if each.sensor == looks[-1].name]
    charts = [chart for each in channels for chart in innovation_charts(each, time, points)]

    refusals = Chart("Messages refused so far", "", time, "small", points // 4)
    reasons = sorted({reason for look in looks for reason in look.refused})
    for reason, colour in zip(reasons, cycle((colours.REFUSED, *colours.OTHERS))):
        counts = np.array([look.refused.get(reason, 0) for look in looks], dtype=float)
        refusals.line(reason, t, counts, colour, shape="hv")
    refusals.y_axis["rangemode"] = "tozero"
    charts.append(refusals)

    for name in looks[-1].quantities:
        found = [look.quantities[name] for look in looks]
        charts += learning_charts(spoken(name), t, found, time, points // 4)
    return [chart for chart in charts if chart.traces]


def innovation_charts(channel: ChannelResult, time: TimeAxis, points: int) -> Iterator[Chart]:
    quantity, fused, outliers = channel.quantity, channel.trace, channel.outliers
    t = time.of(fused)
    is_vector = quantity.kind in (Kind.POSITION, Kind.VELOCITY)
    for suffix, axis in zip(AXES, "xyz" if is_vector else "x", strict=False):
        words = f" in {axis}" * is_vector
        chart = Chart(
            f"Innovation of {spoken(quantity.name)}{words}", quantity.unit, time, points=points
        )
        errors, refused = fused[f"innovation{suffix}"], outliers[f"innovation{suffix}"]
        known = np.isfinite(errors)
        half = 2 * np.sqrt(np.maximum(fused[f"variance{suffix}"][known], 0))
        chart.band("±2σ expected", t[known], 0.0, half, colours.ESTIMATE)
        if known.sum() > points * colours.MARKERS_PER_POINT:
            chart.line("fused", t[known], errors[known], colours.ESTIMATE, width=0.5)
        else:
            chart.dots("fused", t, errors, colours.ESTIMATE, size=3)
        bound = np.quantile(half, USUAL) if len(half) else 0.0
        view = usual_range([errors, np.array([-bound, bound])], 0.998)
        if view:
            # So that a wild reading neither flattens the rest nor goes unseen.
            limit = FARTHEST_VIEW * max(map(abs, view))
            beyond = np.abs(refused) > limit
            edge = {"symbol": "diamond-open", "size": 7, "opacity": 1}
            at_edge = np.copysign(limit, refused[beyond])
            t_beyond = time.of(outliers[beyond])
            chart.dots("refused, off the scale", t_beyond, at_edge, colours.REFUSED, **edge)
            refused = np.where(beyond, np.nan, refused)
            chart.y_axis["range"] = usual_range([np.array(view), refused, at_edge])
        chart.crosses("refused", time.of(outliers), refused)
        yield chart


def learning_charts(
    quantity: str, t: Array, found: list[Findings], time: TimeAxis, points: int
) -> Iterator[Chart]:
    unit = found[-1].unit
    heard = np.where([each.fused > 0 for each in found], 1.0, np.nan)
    errors = {name: own for name, own in IMU_ERRORS.items() if f"{name}_x" in found[-1].calibration}
    noise = Chart(
        f"Noise of {'the z gyro' if errors else quantity}, as σ", unit, time, "small", points
    )
    claimed, white, drift = (
        heard
        * np.array([(each.claimed_sigma, each.white_sigma, each.drift_sigma) for each in found]).T
    )
    if not errors:  # all of an IMU's noise is learned
        noise.line("claimed", t, claimed, colours.OTHERS[2], dash="dot")
    noise.line("learned", t, white, colours.ESTIMATE)
    if unit == "m" and (drift > 0).any():
        noise.line("drift", t, drift, colours.SENSORS[0])
    noise.y_axis["rangemode"] = "tozero"
    yield noise

    for error, own in errors.items():
        chart = Chart(spoken(error).capitalize(), own, time, "small", points)
        for axis, colour in zip("xyz", colours.AXES, strict=True):
            learned = np.array([each.calibration[f"{error}_{axis}"] for each in found]).T
            value, sigma = (100 if own == "%" else 1) * heard * learned
            chart.band(f"±2σ of {axis}", t, value, 2 * sigma, colour, showlegend=False)
            chart.line(axis, t, value, colour)
        yield chart

    for name in (each for each in found[-1].calibration if not each.startswith((*errors,))):
        shown_in, factor = {"scale": ("%", 100), "delay": ("s", 1)}.get(name, (unit, 1))
        chart = Chart(f"{name.capitalize()} of {quantity}", shown_in, time, "small", points)
        value, sigma = factor * heard * np.array([each.calibration[name] for each in found]).T
        chart.band("±2σ", t, value, 2 * sigma, colours.ESTIMATE)
        chart.line("learned", t, value, colours.ESTIMATE)
        yield chart
