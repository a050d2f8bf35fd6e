"""The scales, offsets and delays that the filter has learned, and each beacon's own error."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator

import numpy as np

from kalman_estimator.estimator.findings import Findings
from kalman_estimator.estimator.output import KNOWN_YAW
from kalman_estimator.notices import OK
from kalman_estimator.offline.report.series import TimeAxis, evenly
from kalman_estimator.offline.report.timeline import Timeline
from kalman_estimator.offline.report.verdict.causes import Advice
from kalman_estimator.offline.report.verdict.exclusions import MOST_OF_THE_RUN, share_of
from kalman_estimator.offline.report.verdict.finding import (
    LEAST_READINGS,
    Finding,
    acts,
    figure,
    mend_scale,
    metres,
    set_key,
    spoken,
)
from kalman_estimator.offline.report.verdict.imu import about_the_imu_errors
from kalman_estimator.offline.report.verdict.readings import scale_against_twin
from kalman_estimator.offline.report.verdict.sizes import SIZES, level_of
from kalman_estimator.offline.results.result import ChannelResult, Result
from kalman_estimator.offline.results.tables import LEVER
from kalman_estimator.offline.scoring.attitude import in_map
from kalman_estimator.sensors.beacon_range import BeaconSettings
from kalman_estimator.sensors.mounts import frame_name
from kalman_estimator.sensors.orientation import OrientationSettings

WHEEL_SCALES = {
    "speed": "The wheel radius is off.",
    "yaw_rate": "The wheel separation is off, or the wheels skid in turns.",
}


def about_the_calibration(result: Result, timeline: Timeline, index: int) -> Iterator[Finding]:
    health = result.end.sensors[index]
    excluded = {  # what was learned of these rests on readings that were wrong
        fault.quantity
        for fault, spans in timeline.faults(index)
        if share_of(spans, timeline) > MOST_OF_THE_RUN
    }
    used = {k: found for k, found in health.quantities.items() if found.fused and k not in excluded}
    for found in [*used.values()][:1]:  # a sensor's quantities share its delay
        yield from about_the_delay(result, health.name, found)
    for quantity, found in used.items():
        direct = scale_against_twin(result, timeline, index, quantity)
        yield from about_the_readings(result, health.name, quantity, found, direct)
        yield from about_the_imu_errors(result, health.name, found)
    for channel in result.channels:
        settings = result.config.sensors[channel.sensor]
        if channel.sensor == health.name and isinstance(settings, BeaconSettings):
            yield from about_the_beacons(result, timeline.axis, channel, settings)


def about_the_delay(result: Result, name: str, found: Findings) -> Iterator[Finding]:
    value, sigma = found.calibration.get("delay", (0.0, 0.0))
    if (level := level_of(value, sigma, "s")) is None:
        return
    size = f"{figure(abs(value))} s {'late' if value > 0 else 'early'} (±{figure(2 * sigma)} s)"
    seen = f"The stamps of {name} are {size}, which the filter allows for."
    if value > 0:
        line = f"delay: {round(result.config.sensors[name].delay + value, 3)}"
        cause = "The driver filters its readings, or stamps them when they arrive."
        yield Finding(level, seen, cause, f"To start from that, {set_key(name, line)}.", name)
    else:
        yield Finding(
            level,
            seen,
            "Only differences can be seen, so more likely the position source is that late.",
            f"If so, add {figure(-value)} to that source's 'delay'.",
        )


def about_the_readings(
    result: Result, name: str, quantity: str, found: Findings, direct: tuple[float, float] | None
) -> Iterator[Finding]:
    for kind, unit in (("scale", "%"), ("offset", found.unit)):
        value, sigma = found.calibration.get(kind, (0.0, 0.0))
        how = "which the filter allows for"
        if kind == "scale" and direct and direct[1] < sigma:
            if abs(direct[0] - value) > 2 * direct[1]:
                how = f"by a direct comparison; the filter itself learned {value:+.1%}"
            value, sigma = direct
        if (level := level_of(value, sigma, unit)) is None:
            continue
        factor, shown = (100, "%") if kind == "scale" else (1, f" {unit}")
        size, doubt = (f"{figure(factor * each)}{shown}" for each in (abs(value), 2 * sigma))
        seen = (
            f"{acts(result.config, name, 'read')} {size} {'high' if value > 0 else 'low'} in "
            f"{spoken(quantity)} (±{doubt}), {how}."
        )
        if kind == "scale":
            rolls = result.config.sensors[name].type == "wheel_odometry"
            cause = (rolls and WHEEL_SCALES.get(quantity)) or "Its scale factor is off."
            yield Finding(
                level, seen, cause, mend_scale(result.config, name, quantity, value), name
            )
        else:
            yield Finding(level, seen, *offset_advice(result, name, quantity, value, level), name)


def offset_advice(result: Result, name: str, quantity: str, offset: float, level: int) -> Advice:
    settings = result.config.sensors[name]
    if isinstance(settings, BeaconSettings):
        line = f"offset: {round(settings.offset + (1 + settings.scale_error) * offset, 3)}"
        cause = "The tag's antenna delay is not calibrated."
    elif isinstance(settings, OrientationSettings) and quantity == "yaw":
        line = f"yaw_offset: {round(settings.yaw_offset - offset, 3)}"
        cause = "It is mounted at that angle, or it points to magnetic north."
    elif level == OK:
        return "", ""
    else:
        cause = "It has a large bias, which may change as it warms up."
        return cause, "Calibrate its zero when it is warm."
    return cause, f"To start from that, {set_key(name, line)}."


def about_the_beacons(
    result: Result, time: TimeAxis, channel: ChannelResult, settings: BeaconSettings
) -> Iterator[Finding]:
    """By the residuals of the ranges, since the filter's error states absorb their innovations."""
    ranges, poses = channel.trace, result.estimate[evenly(len(result.estimate), 200_000)]
    if not (len(ranges) and len(poses)):
        return
    beacons = sorted((frame_name(name), place) for name, place in settings.beacons.items())
    t, at = time.of(ranges), time.of(poses)
    attitudes = poses[np.minimum(np.searchsorted(at, t), len(at) - 1)]
    tag, height = in_map(attitudes, *(ranges[name] for name in LEVER))
    tag += np.interp(t, at, poses["x"] + 1j * poses["y"])
    height += np.interp(t, at, poses["z"])
    x, y, z = np.array([place for _, place in beacons])[ranges["beacon"]].T
    index = [each.name for each in result.end.sensors].index(channel.sensor)
    common = result.end.sensors[index].quantities[channel.quantity.name].calibration
    scale, offset = (common.get(kind, (0.0, 0.0))[0] for kind in ("scale", "offset"))
    distance = np.hypot(np.abs(tag - x - 1j * y), height - z)
    residuals = ranges["value"] - (1 + scale) * distance - offset
    # Without the heading, a tag that is off the base's centre could be on any side of it.
    is_centred = np.hypot(ranges[LEVER[0]], ranges[LEVER[1]]) == 0
    is_known = is_centred | (attitudes["var_yaw"] < KNOWN_YAW)
    errors = []
    for number in np.unique(ranges["beacon"]).tolist():
        if len(own := residuals[is_known & (ranges["beacon"] == number)]) >= LEAST_READINGS:
            # The ranges' errors are correlated, so each tenth of the run counts as one sample.
            parts = [np.median(part) for part in np.array_split(own, 10)]
            errors.append((float(np.mean(parts)), np.std(parts) / math.sqrt(9), beacons[number][0]))
    # One bad beacon shifts the estimate, and so the others' residuals too.
    off = [each for each in errors if level_of(each[0], each[1], "m") is not None]
    if off and abs((worst := max(off, key=lambda each: abs(each[0])))[0]) > SIZES["m"][1]:
        value, sigma, beacon = worst
        seen = (
            f"{channel.sensor}: the ranges to '{beacon}' are {metres(abs(value))} "
            f"{'longer' if value > 0 else 'shorter'} than the other beacons imply "
            f"(±{metres(2 * sigma)}), the most of any."
        )
        total = settings.own_offsets.get(beacon, 0.0) + (1 + settings.scale_error) * value
        line = f"{json.dumps(beacon, ensure_ascii=False)}: {round(total, 3)}"
        yield Finding(
            level_of(value, sigma, "m") or OK,
            seen,
            "It has a delay of its own or a blocked line of sight, or is not where it is listed.",
            f"If its place is right, {set_key(channel.sensor, line)}.beacon_offsets. "
            "'kalman-estimator tune' tells an offset from a wrong place.",
            channel.sensor,
        )
