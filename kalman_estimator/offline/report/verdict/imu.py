"""The IMU that drives `model: inertial`. As an input it has no innovations to judge it by."""

from __future__ import annotations

from collections.abc import Iterator

from kalman_estimator.estimator.findings import Findings
from kalman_estimator.notices import OK, WARN
from kalman_estimator.offline.report.verdict.finding import (
    IMU_ERRORS,
    Finding,
    figure,
    mend_scale,
    spoken,
)
from kalman_estimator.offline.report.verdict.sizes import level_of
from kalman_estimator.offline.results.result import Result
from kalman_estimator.sensors.six_axes import MISTAKES

ADVICE = {
    "gyro_bias": ("That is large, and may change as it warms up.", "Calibrate it when it is warm."),
    "accelerometer_bias": (
        "That is large, or the IMU leans otherwise than its mounting says.",
        "Check its 'rpy' or its frame in /tf_static, then calibrate it.",
    ),
    "gyro_scale": (
        "Its sign, range or unit is wrong.",
        "Make the driver publish rad/s, anticlockwise positive.",
    ),
}


def about_the_driver(result: Result, name: str) -> Iterator[Finding]:
    """Mistakes that gravity showed. Their notices say what mends them."""
    told = {notice.text for notice in result.notices}
    for text in (f"{name}: {each}." for each in MISTAKES.values()):
        if text in told:
            yield Finding(WARN, text, sensor=name)


def wrong_gyro(result: Result) -> str | None:
    """The IMU, if its scale had to go far beyond a sound gyro's for it to agree with the rest."""
    for health in result.end.sensors:
        for found in health.quantities.values():
            if any(level_of(*each, "%") == WARN for each in axes_of(found, "gyro_scale")):
                return health.name
    return None


def axes_of(found: Findings, error: str) -> list[tuple[float, float]]:
    """The value and σ for x, y and z; zeros for any other sensor."""
    return [found.calibration.get(f"{error}_{axis}", (0.0, 0.0)) for axis in "xyz"]


def about_the_imu_errors(result: Result, name: str, found: Findings) -> Iterator[Finding]:
    for error, unit in IMU_ERRORS.items():
        axes = axes_of(found, error)
        levels = {level_of(value, sigma, unit) for value, sigma in axes}
        if levels == {None}:
            continue
        factor, shown = (100, "%") if unit == "%" else (1, f" {unit}")
        x, y, z = (
            f"{figure(factor * value)} ±{figure(2 * factor * sigma)}" for value, sigma in axes
        )
        seen = (
            f"{name}: its {spoken(error)} in the base's x, y and z is {x}, {y} and {z}{shown}, "
            "which the filter allows for."
        )
        level = max(each for each in levels if each is not None)
        cause, remedy = ADVICE[error] if level == WARN else ("", "")
        if error == "gyro_scale" and level == OK and level_of(*axes[2], unit) is not None:
            remedy = mend_scale(result.config, name, "yaw_rate", axes[2][0])
        yield Finding(level, seen, cause, remedy, name)
