"""What the readings themselves show, where the filter's own account is missing or biased."""

from __future__ import annotations

import math

import numpy as np

from kalman_estimator.filters.arrays import Array, Mask
from kalman_estimator.offline.report.series import TimeAxis, evenly
from kalman_estimator.offline.report.timeline import Episodes, Span, Timeline, within
from kalman_estimator.offline.report.verdict.causes import RATES, beside_the_estimate, channel_of
from kalman_estimator.offline.report.verdict.finding import LEAST_READINGS, SIGNIFICANT, WORST_SCALE
from kalman_estimator.offline.results.result import ChannelResult, Result
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.scoring.attitude import in_map
from kalman_estimator.sensors.channels.channel import Kind

WINDOW = 3.0  # s: longer than a vibration or a driver's filter, and shorter than a manoeuvre
MOVING = 0.5  # m/s


def scale_against_twin(
    result: Result, timeline: Timeline, index: int, quantity: str
) -> tuple[float, float] | None:
    """A rate's scale error and its σ, by regression on the best calibrated sensor of that rate.

    It compares means over a few seconds. The filter compares shorter ones, in which vibration
    that only one sensor feels dilutes the regression, and passes for a scale error.
    """
    calibrations = {
        number: found.calibration
        for number, health in enumerate(result.end.sensors)
        if (found := health.quantities.get(quantity)) and "scale" in found.calibration
    }
    twin = min(calibrations, key=lambda number: calibrations[number]["scale"][1], default=index)
    channels = {each.sensor: each for each in result.channels if each.quantity.name == quantity}
    if twin == index or channels[result.end.sensors[index].name].quantity.kind not in RATES:
        return None

    def means(number: int) -> Array:
        trace = channels[result.end.sensors[number].name].trace
        t = timeline.axis.of(trace) - calibrations[number].get("delay", (0.0, 0.0))[0]
        faults = [each for each in timeline.faults(number) if each.fault.quantity == quantity]
        sound = ~within(t, [span for each in faults for span in each.spans])
        edges = np.arange(0, timeline.axis.length + WINDOW, WINDOW)
        counts = np.histogram(t[sound], edges)[0]
        sums = np.histogram(t[sound], edges, weights=trace["value"][sound])[0]
        return np.asarray(sums / np.where(counts > 0.8 * counts.max(initial=0), counts, math.nan))

    if index not in calibrations:
        return None
    own, other = means(index), means(twin)
    known = np.isfinite(own + other)
    if known.sum() < LEAST_READINGS or not np.ptp(other[known]):
        return None
    (slope, _), covariance = np.polyfit(other[known], own[known], 1, cov=True)
    scale, sigma = calibrations[twin]["scale"]
    return slope * (1 + scale) - 1, math.hypot(math.sqrt(covariance[0, 0]), sigma)


def is_evident(result: Result, time: TimeAxis, episodes: Episodes) -> bool:
    """Whether a speed, however briefly, added a distance that the position rules out."""
    channel = channel_of(result, episodes)
    if not channel or channel.quantity.kind != Kind.SPEED or not len(result.estimate):
        return False
    t, v, z = beside_the_estimate(result, time, channel)
    at, poses = time.of(result.estimate), result.estimate
    for start, end in episodes.spans:
        during, seen = within(t, [(start, end)]), poses[slice(*np.searchsorted(at, [start, end]))]
        if during.any() and len(seen):
            excess = abs(np.mean((z - v)[during])) - WORST_SCALE * np.mean(np.abs(v[during]))
            variance = seen["var_x"] + (result.config.model != "track") * seen["var_y"]
            if excess * (end - start) > SIGNIFICANT * math.sqrt(variance.max()):
                return True
    return False


def are_repeats(trace: Table) -> Mask:
    """For each reading but the first. Not exactly: a velocity is turned into the map anew."""
    steps = np.hypot(np.diff(trace["value"]), np.diff(trace["value_y"]))
    return np.asarray(steps < 1e-3 * np.sqrt(trace["claimed"][1:]))


def repeated_share(result: Result, time: TimeAxis, channel: ChannelResult) -> float:
    """Of the positions that came while the robot moved."""
    trace, poses = channel.trace, result.estimate[evenly(len(result.estimate), 200_000)]
    if not (len(trace) and len(poses)):
        return 0.0
    speeds = np.interp(time.of(trace), time.of(poses), np.hypot(poses["vx"], poses["vy"]))
    if not np.ptp(trace["value"] + trace["value_y"]):  # a sensor of the height alone
        return 0.0
    repeats = are_repeats(trace)[speeds[1:] > MOVING]
    return float(repeats.mean()) if len(repeats) >= LEAST_READINGS else 0.0


def frozen_spans(result: Result, time: TimeAxis, channel: ChannelResult) -> list[Span]:
    """The filter passes over repeats, and does not always report them as a fault."""
    kind, trace = channel.quantity.kind, channel.trace
    if kind not in (Kind.POSITION, Kind.VELOCITY, Kind.HEADING) or not (
        len(trace) and len(result.estimate)
    ):
        return []
    poses = result.estimate[evenly(len(result.estimate), 200_000)]
    estimated = np.exp(1j * poses["yaw"])
    if kind == Kind.VELOCITY:
        estimated, _ = in_map(poses, poses["vx"], poses["vy"], poses["vz"])
    elif kind == Kind.POSITION:
        estimated = poses["x"] + 1j * poses["y"]
    t = time.of(trace)
    estimated = np.interp(t, time.of(poses), estimated)
    repeats = are_repeats(trace)
    runs = np.flatnonzero(np.diff(np.r_[False, repeats, False])).reshape(-1, 2)
    # The filter may have followed a frozen velocity. But a noisy one repeats only at rest.
    is_noisy = kind == Kind.VELOCITY and 2 * repeats.sum() < len(repeats)
    speeds = is_noisy * np.hypot(trace["value"], trace["value_y"])
    return [
        (float(t[first]), float(t[last]))
        for first, last in runs.tolist()
        if t[last] - t[first] > WINDOW
        and max(np.std(estimated[first:last]), speeds[first])
        > SIGNIFICANT * math.sqrt(trace["claimed"][first])
    ]
