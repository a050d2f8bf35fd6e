"""Where the robot went, and how far the estimate was from the truth."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.offline.report import chart as colours
from kalman_estimator.offline.report.chart import Chart, label, line_style
from kalman_estimator.offline.report.series import TimeAxis, evenly, usual_range
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.attitude import ANGLES
from kalman_estimator.offline.scoring.drift import Drift
from kalman_estimator.offline.scoring.errors import CHI_SQUARE_95, Score, errors_in
from kalman_estimator.offline.scoring.evaluation import Study
from kalman_estimator.offline.scoring.trajectory import given, moved
from kalman_estimator.sensors.beacon_range import BeaconSettings
from kalman_estimator.sensors.channels.channel import Kind

ELLIPSES = 60
MOST_OUTAGES = 50
MOST_NAMED_BEACONS = 40
USUAL = 0.98  # the share of fixes, or of a band, that the first view holds; the rest may be wild


class Track(NamedTuple):
    name: str
    colour: str
    poses: Table  # in the estimate's map
    score: Score | None


def tracks(study: Study) -> list[Track]:
    """The estimate comes last, to be drawn on top."""
    evaluation = study.evaluation
    own = evaluation.estimate if evaluation else None
    compared = evaluation.compared if evaluation else {}
    found = [
        Track(topic, colour, unaligned(score.poses, own), score)
        for (topic, score), colour in zip(compared.items(), cycle(colours.OTHERS))
        if score
    ]
    if study.smoothed is not None:
        score = evaluation.smoothed if evaluation else None
        found.append(Track("smoothed", colours.SMOOTHED, study.smoothed, score))
    return [*found, Track("estimate", colours.ESTIMATE, study.result.estimate, own)]


def true_poses(study: Study) -> Table:
    score = study.evaluation.estimate if study.evaluation else None
    return unaligned(score.truth, score) if score else study.result.estimate[:0]


def unaligned(poses: Table, estimate: Score | None) -> Table:
    """From the truth's frame into the estimate's, where the fixes and beacons are."""
    if not (estimate and estimate.alignment):
        return poses
    x, y, yaw, z = estimate.alignment
    shift = -complex(x, y) * cmath.exp(-1j * yaw)
    return moved(poses, shift.real, shift.imag, -yaw, -z)


def refused_positions(study: Study) -> Iterator[tuple[str, Table]]:
    for channel in study.result.channels:
        if channel.quantity.kind == Kind.POSITION:
            yield f"{channel.sensor}, refused", channel.outliers


def map_chart(study: Study, time: TimeAxis) -> Chart:
    result, truth = study.result, true_poses(study)
    chart = Chart("Trajectory", "m", None, "map")
    places = []
    for (name, raw), colour in zip(result.positions.items(), cycle(colours.SENSORS)):
        raw = raw[evenly(len(raw), 50_000)]
        raw = raw[np.isfinite(raw["variance"]) & np.isfinite(raw["variance_y"])]
        chart.dots(name, raw["value"], raw["value_y"], colour)
        places.append((raw["value"], raw["value_y"]))
    for name, rows in refused_positions(study):
        chart.crosses(name, rows["value"], rows["value_y"])
    chart.area("95% ellipses", *ellipses(result.estimate), colours.ESTIMATE, edge=0.5)
    chart.path("truth", time.of(truth), truth["x"], truth["y"], colours.TRUTH, width=5)
    for name, colour, poses, _ in tracks(study):
        chart.path(name, time.of(poses), poses["x"], poses["y"], colour)
    if study.drift and study.drift.outages:
        poses = np.concatenate([each.poses for each in study.drift.outages])
        chart.path("in outages", time.of(poses), poses["x"], poses["y"], colours.OTHERS[0])
    first = result.estimate[:1]
    ring = {"symbol": "circle-open", "size": 13, "opacity": 1, "line": {"width": 2.5}}
    chart.dots("start", first["x"], first["y"], colours.ESTIMATE, **ring)
    beacons = add_beacons(chart, study)

    for index, (name, axis) in enumerate((("x", chart.x_axis), ("y", chart.y_axis))):
        fixes = np.array(usual_range([each[index] for each in places], USUAL) or [])
        axis["range"] = usual_range([result.estimate[name], truth[name], beacons[index], fixes])
    return chart


def add_beacons(chart: Chart, study: Study) -> Array:
    """Returns their x and y."""
    places: list[Sequence[float]] = []
    for name, settings in study.result.config.sensors.items():
        if isinstance(settings, BeaconSettings):
            places += settings.beacons.values()
            x, y, _ = np.array([*settings.beacons.values()]).T
            chart.add(
                f"{name} beacons",
                x,
                y,
                mode="markers+text" if len(x) <= MOST_NAMED_BEACONS else "markers",
                text=[*map(label, settings.beacons)],
                textposition="top center",
                marker={"color": colours.BEACON, "symbol": "triangle-up", "size": 11},
            )
    return np.array(places).reshape(-1, 3).T


def ellipses(poses: Table) -> tuple[Array, Array]:
    """The outlines of a few, evenly spaced in time after the start, with NaN between them."""
    poses = poses[len(poses) // ELLIPSES :][evenly(len(poses), ELLIPSES)][:, None]
    angles = np.r_[np.linspace(0, math.tau, 41), np.nan]
    radius = math.sqrt(CHI_SQUARE_95[2])
    cos, sin = radius * np.cos(angles), radius * np.sin(angles)
    sigma_x = np.sqrt(np.maximum(poses["var_x"], 1e-30))  # the covariance's Cholesky factor
    shear = poses["cov_xy"] / sigma_x
    rest = np.sqrt(np.maximum(poses["var_y"] - shear**2, 0))
    return (poses["x"] + sigma_x * cos).ravel(), (poses["y"] + shear * cos + rest * sin).ravel()


def line_chart(study: Study, time: TimeAxis) -> Chart:
    """The trajectory of `track`."""
    return axis_chart("Position along the track", "x", study, time, "tall")


def spatial_charts(study: Study, time: TimeAxis) -> list[Chart]:
    """What the map does not show of a 3-D pose."""
    titles = {"z": "Height", "roll": "Roll", "pitch": "Pitch"}
    charts = (axis_chart(title, axis, study, time) for axis, title in titles.items())
    return [chart for chart in charts if chart.traces]


def axis_chart(title: str, axis: str, study: Study, time: TimeAxis, size: str = "wide") -> Chart:
    """One axis of the pose over time, with its ±2σ, the truth, and any fixes that measure it."""
    estimate, truth, (unit, factor) = study.result.estimate, true_poses(study), shown_in(axis)
    chart, measured = Chart(title, unit, time, size), []
    if (suffix := {"x": "", "z": "_z"}.get(axis)) is not None:
        for (name, raw), colour in zip(study.result.positions.items(), cycle(colours.SENSORS)):
            raw = raw[np.isfinite(raw[f"variance{suffix}"])]
            measured.append(raw[f"value{suffix}"])
            chart.dots(name, time.of(raw), measured[-1], colour)
        for name, rows in refused_positions(study):
            rows = rows[np.isfinite(rows[f"innovation{suffix}"])]
            chart.crosses(name, time.of(rows), rows[f"value{suffix}"])
    for channel in study.result.channels if axis == "z" else ():
        if channel.quantity.kind == Kind.HEIGHT:
            measured.append(channel.trace["value_z"])
            chart.dots(channel.sensor, time.of(channel.trace), measured[-1], colours.OTHERS[-1])
    centre, half = factor * given(estimate, axis), factor * two_sigma(estimate, axis)
    chart.band("±2σ", time.of(estimate), centre, half, colours.ESTIMATE)
    chart.line("truth", time.of(truth), factor * truth[axis], colours.TRUTH, width=5)
    for name, colour, poses, _ in tracks(study):
        chart.line(name, time.of(poses), factor * given(poses, axis), colour)
    fixes = np.array(usual_range(measured, USUAL) or [])
    margin = np.median(half)  # the band starts far wider
    extents = [centre - margin, centre + margin, factor * truth[axis], fixes]
    chart.y_axis["range"] = usual_range(extents)
    return chart


def error_charts(study: Study, time: TimeAxis) -> list[Chart]:
    """Without truth, there is only the error that the estimate claims."""
    evaluation = study.evaluation
    if not (evaluation and evaluation.estimate):
        return [claim_chart(study, time)]
    own, charts = evaluation.estimate, []
    others = {"z": own.height, "roll": own.tilt, "pitch": own.tilt, "yaw": own.yaw}
    for axis in (*"xy"[: evaluation.axes], *(name for name, each in others.items() if each)):
        unit, factor = shown_in(axis)
        chart = Chart(f"Error in {'height' if axis == 'z' else axis}", unit, time)
        half = factor * two_sigma(own.poses, axis)
        chart.band("±2σ", time.of(own.poses), 0.0, half, colours.ESTIMATE)
        bound = np.quantile(half[own.scored], USUAL)
        scored = [np.array([-bound, bound])]
        for name, colour, _, score in tracks(study):
            if score and (axis != "yaw" or score.yaw):
                errors = factor * errors_in(axis, score.poses, score.truth)
                chart.line(name, time.of(score.poses), errors, colour, width=1.2)
                scored.append(errors[score.scored])
        chart.y_axis["range"] = usual_range(scored)
        chart.shade(0, evaluation.rules.skip)
        charts.append(chart)
    return charts


def claim_chart(study: Study, time: TimeAxis) -> Chart:
    estimate = study.result.estimate
    chart = Chart("The 2σ that the estimate claims", "m", time)
    axes = {"track": "x", "planar": "xy", "inertial": "xyz"}[study.result.config.model]
    for axis, colour in zip(axes, colours.AXES, strict=False):
        chart.line(axis, time.of(estimate), two_sigma(estimate, axis), colour)
    chart.y_axis["rangemode"] = "tozero"
    return chart


def drift_chart(drift: Drift) -> Chart:
    chart = Chart("Error in each outage", "m", None)
    chart.x_axis = {"title": {"text": "s since the last fix"}, "rangemode": "tozero"}
    chart.y_axis = {"title": {"text": "m"}, "rangemode": "tozero"}
    shown = drift.outages[evenly(len(drift.outages), MOST_OUTAGES)]

    def strokes(field: str) -> Array:
        series = (getattr(each, field) for each in shown)
        return np.concatenate([np.r_[each[evenly(len(each), 200)], np.nan] for each in series])

    ages = strokes("age")
    chart.add("claimed", ages, strokes("claimed"), **line_style(colours.TRUTH, dash="dot"))
    chart.add("error", ages, strokes("error"), **line_style(colours.ESTIMATE))
    return chart


def shown_in(axis: str) -> tuple[str, float]:
    """A unit, and the factor that gives it."""
    return ("degrees", math.degrees(1)) if axis in ANGLES else ("m", 1.0)


def two_sigma(poses: Table, axis: str) -> Array:
    return np.asarray(2 * np.sqrt(np.maximum(poses[f"var_{axis}"], 0)))
