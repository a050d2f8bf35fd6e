"""What is kept across restarts, as the text of a state file: the datum, pose and calibration."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kalman_estimator.errors import InputError
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.setup import Setup
from kalman_estimator.estimator.start import EXACT, initial_state, pose_reading, set_pose
from kalman_estimator.estimator.state import State
from kalman_estimator.filters.blocks import ABSENT
from kalman_estimator.models.inertial import Inertial
from kalman_estimator.models.planar import Planar
from kalman_estimator.models.strapdown import Z
from kalman_estimator.sensors.channels.channel import Channel, Kind
from kalman_estimator.sensors.channels.distance import DistanceChannel, DistanceState
from kalman_estimator.sensors.channels.rate import RateChannel
from kalman_estimator.sensors.sensor import FARTHEST

FORMAT, VERSION = "kalman_estimator state", 1
POSE = ("x", "y", "yaw", "position_sigma", "yaw_sigma")
HEIGHT = ("z", "z_sigma")  # of a pose in 3-D; the accelerometer tells its roll and pitch afresh


class Configured(NamedTuple):
    """What the configuration has taken off an error: whole error = factor × state + shift.

    The file holds whole errors, so it stays right when the configuration changes.
    """

    factor: float = 1.0
    shift: float = 0.0

    def whole(self, value: float, sigma: float) -> list[float]:
        return [float(self.factor * value + self.shift), float(self.factor * sigma)]

    def left(self, value: float, sigma: float) -> tuple[float, float]:
        return (value - self.shift) / self.factor, sigma / self.factor


def snapshot(fusion: Fusion) -> dict[str, Any]:
    """Plain values, which another thread may write."""
    setup, summary = fusion.engine.setup, fusion.engine.summary
    state, variances = summary.state, summary.covariance.diagonal()
    leader = state.bank.leader()
    x, sigmas = state.bank.x[leader], np.sqrt(np.abs(state.bank.variances[leader]))
    pose = *summary.mean[:3], math.sqrt(max(variances[:2])), math.sqrt(variances[2])
    if spatial := summary.spatial:
        pose += spatial.mean.item(2), math.sqrt(spatial.covariance.item(2, 2))
    calibration = {
        name: configured.whole(x[index], sigmas[index])
        for name, index, configured in calibration_states(setup)
    }
    for name, index, beacon, configured in beacons_of(setup):
        channel, channel_state = setup.channels[index], state.channels[index]
        assert isinstance(channel, DistanceChannel) and isinstance(channel_state, DistanceState)
        if known := channel.own_offset(state.bank, channel_state, beacon):
            calibration[name] = configured.whole(known[0], math.sqrt(abs(known[1])))
    return {
        "format": FORMAT,
        "version": VERSION,
        "robot": robot_of(fusion),
        "datum": fusion.map_frame.datum,
        "map_yaw": fusion.config.map_yaw,
        "pose": dict(zip(pose_keys(setup), pose, strict=True)) if state.located else None,
        "calibration": calibration,
    }


def restore(fusion: Fusion, text: str | bytes) -> list[str]:
    """Starts a new estimator from a state file, and names what it took.

    Raises InputError, with the cause, and then changes nothing.
    """
    saved, setup, config = parsed(text), fusion.engine.setup, fusion.config
    if saved.get("robot") != robot_of(fusion):
        raise InputError("it was made for other sensors or another model")
    try:
        datum = saved["datum"] and numbers(saved["datum"], 90, 360, 2e4)
        (map_yaw,) = numbers([saved["map_yaw"]], math.inf)
        pose = saved["pose"] and [saved["pose"][key] for key in pose_keys(setup)]
        pose = pose and numbers(pose, *[FARTHEST] * len(pose))
        calibration = {name: numbers(each, 1e3, 1e3) for name, each in saved["calibration"].items()}
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError("it is damaged") from None

    state, taken = initial_state(setup), ["calibration"]
    if datum and config.datum is None:
        fusion.map_frame.fix_datum((datum[0], datum[1], datum[2]))
        taken.append("datum")
    same_map = (datum or None) == fusion.map_frame.datum and map_yaw == config.map_yaw
    # With no position source, nothing could ever show that the robot was moved.
    if pose and same_map and setup.sources and config.initial_pose is None:
        sigmas = (max(abs(each), EXACT) for each in pose[3:5])
        set_pose(setup, state, pose_reading(0, 0, pose[:3], *sigmas))
        if setup.inertial:
            state.bank.reset(Z, pose[5], max(abs(pose[6]), EXACT) ** 2)
        state.start_place, state.restored = complex(*pose[:2]), True
        taken.append("pose")
    calibrate(setup, state, calibration)
    fusion.engine.restore(state)
    return taken


def pose_keys(setup: Setup) -> tuple[str, ...]:
    return POSE + HEIGHT if setup.inertial else POSE


def parsed(text: str | bytes) -> dict[str, Any]:
    try:
        saved = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError("it is damaged, or is no state file") from None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise InputError("it is no state file")
    if saved.get("version") != VERSION:
        raise InputError(f"its format version is not {VERSION}, which this release reads")
    return saved


def numbers(values: Any, *limits: float) -> tuple[float, ...]:
    if not all(abs(value) <= limit for value, limit in zip(values, limits, strict=True)):
        raise ValueError(values)
    return tuple(map(float, values))


def robot_of(fusion: Fusion) -> dict[str, Any]:
    config = fusion.config
    sensors = {name: [each.type, each.topic] for name, each in config.sensors.items()}
    return {"model": config.model, "drive": config.drive, "sensors": sensors}


def calibration_states(setup: Setup) -> Iterator[tuple[str, int, Configured]]:
    """The name of each, its place in the state, and what the configuration has taken off it."""
    if isinstance(setup.model, Planar) and not setup.textbook:
        yield "sideslip", setup.model.sideslip, Configured()
        yield "pivot", setup.model.pivot, Configured()
    if setup.inertial and setup.inertial.constraint:
        for name, state in setup.inertial.constraint.states.items():
            if state != ABSENT:
                yield name, state, Configured()
    for channel in setup.channels:
        for key, each in channel.calibration.items():
            yield f"{channel.name} {key}", each, configured_part(channel, key)
        if channel.source and channel.delay != ABSENT:
            yield (
                f"{channel.source.name} delay",
                channel.delay,
                Configured(shift=channel.settings.delay),
            )


def configured_part(channel: Channel, key: str) -> Configured:
    factor = scale_factor(channel)
    if key == "gyro_scale_z" and channel.source:
        return Configured(shift=channel.source.scale_factor(Kind.YAW_RATE) - 1)
    if key != "scale":
        return Configured(factor, getattr(channel.settings, key, 0.0))
    if isinstance(channel, RateChannel) and not isinstance(channel.model, Inertial):
        # A reference's state multiplies its readings, and a follower's is relative to those.
        factor = (1.0 if channel.is_reference else factor) / scale_factor(channel.reference)
    return Configured(factor, factor - 1)


def scale_factor(channel: Channel) -> float:
    return channel.source.scale_factor(channel.quantity.kind) if channel.source else 1.0


def beacons_of(setup: Setup) -> Iterator[tuple[str, int, int, Configured]]:
    """The name of each one's offset, its channel and its number. A new place makes a new name."""
    for index, channel in setup.absolutes.items():
        if isinstance(channel, DistanceChannel) and channel.room:
            for number, (name, place) in enumerate(channel.beacons):
                offset = channel.settings.own_offsets.get(name, 0.0)
                configured = Configured(scale_factor(channel), offset)
                yield f"{channel.name} offset of {name} at {list(place)}", index, number, configured


def calibrate(setup: Setup, state: State, saved: dict[str, tuple[float, ...]]) -> None:
    """Each may have changed while the robot was off, and a large one may have been repaired."""
    bank, priors, values = state.bank, setup.priors, np.zeros_like(state.bank.x)
    for name, index, configured in calibration_states(setup):
        if name in saved:
            values[0, index], sigma = configured.left(*saved[name])
            size = bank.stationary[0, index] + values[0, index] ** 2
            bank.reset(index, 0.0, sigma**2 + priors.restart_change**2 * size)
    setup.layout.plus(bank.x, values)
    for name, index, beacon, configured in beacons_of(setup):
        channel_state = state.channels[index]
        assert isinstance(channel_state, DistanceState)
        if name in saved:
            value, sigma = configured.left(*saved[name])
            variance = sigma**2 + priors.restart_change**2 * (priors.beacon_offset**2 + value**2)
            channel_state.out_of_view = {**channel_state.out_of_view, beacon: (value, variance)}
