"""How each sensor and the filter are doing: the source of /diagnostics, the log and the metrics."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

from kalman_estimator.estimator.fault_reports import (
    FaultReport,
    disagreements,
    disputes,
    fault_reports,
    miscalibrations,
)
from kalman_estimator.estimator.faults import MOTION, WRONG_SIGN, fault_probability
from kalman_estimator.estimator.feed import Feed
from kalman_estimator.estimator.findings import Findings, findings, fused_at
from kalman_estimator.estimator.fusion import UNREPORTED, Fusion
from kalman_estimator.estimator.inertial.series import LONGEST_GAP
from kalman_estimator.estimator.output import KNOWN_YAW, YAW
from kalman_estimator.estimator.reckoning import TURN_COAST
from kalman_estimator.notices import ERROR, OK, WARN
from kalman_estimator.sensors.channels.channel import INPUTS, NEVER, PLACING, Kind, seconds
from kalman_estimator.sensors.sensor import REASONS, Source

SILENCE = 2.0  # s, or five periods if that is longer
DEAD_RECKONING = 3.0  # s without a position
TF_PATIENCE = 3_000_000_000  # ns by which /tf_static may come after a sensor's first message
IN_USE = "in use"


class SensorHealth(NamedTuple):
    name: str
    level: int
    summary: str
    rate: float  # Hz
    delay: float  # s from stamp to arrival
    received: int
    fused: int
    restamped: int
    refused: dict[str, int]  # by the keys of REASONS
    quantities: dict[str, Findings]
    faults: list[FaultReport]  # the latest, with those that are still on last


class FilterHealth(NamedTuple):
    level: int
    summary: str
    located: bool
    heading_known: bool
    parked: bool
    dead_reckoning: float  # s since the last position
    resets: int
    wheel_slip: float  # the probability that wheels do not give the speed
    faults: list[FaultReport]  # of the motion itself


class Watch:
    """Turns changes of health into notices. Call `look` about once a second."""

    def __init__(self, fusion: Fusion) -> None:
        self._fusion = fusion
        self._counts: Counter[tuple[str, str]] = Counter()
        self._faults: dict[tuple[str, str], FaultReport] = {}  # the last told of each kind
        self._frames: dict[str, int] = {}  # the level at which each sensor's was told
        self._levels: dict[str | None, int] = {}

    def look(self, now: int) -> tuple[FilterHealth, list[SensorHealth]]:
        fusion = self._fusion
        fusion.notices.now = now
        sensors = [sensor_health(fusion, source, now) for source in fusion.sources]
        for sensor, source in zip(sensors, fusion.sources, strict=True):
            self._tell_events(sensor)
            told = any(each.is_on for each in sensor.faults) or sensor.summary == source.complaint
            if sensor.received and not told:
                self._tell_level(sensor.name, sensor.level, f"{sensor.name}: {sensor.summary}.")
        self._tell_frames(now)
        overall = filter_health(fusion, sensors, now)
        self._tell_faults(
            [*overall.faults, *(each for sensor in sensors for each in sensor.faults)]
        )
        if overall.located:
            self._tell_level(None, overall.level, f"{overall.summary}.")
        return overall, sensors

    def _tell_events(self, sensor: SensorHealth) -> None:
        fusion, name = self._fusion, sensor.name
        source = next(each for each in fusion.sources if each.name == name)
        events = {
            "too_old": (
                sensor.refused.get("too_old", 0),
                f"{name}: dropped a message because {REASONS['too_old']}.",
            ),
        }
        for index in range(source.channel, source.channel + len(source.channels)):
            if own := fusion.engine.state.channels.get(index):
                events[f"recoveries {index}"] = (
                    fusion.engine.earlier[index, "recoveries"] + own.recoveries,
                    f"The pose was reset by {own.moved_by:.2f} m and "
                    f"{math.degrees(own.turned_by):.0f}°, after {name} had kept disagreeing with "
                    "it: the estimate now follows it.",
                )
        for key, (count, text) in events.items():
            if count > self._counts[name, key]:
                self._counts[name, key] = count
                fusion.notices.throttled((name, key), text)
        engine, first = fusion.engine, source.channel
        apart = *disagreements(engine, first), *disputes(engine, first)
        for key, text in (*miscalibrations(sensor.quantities), *apart):
            fusion.notices.once((name, key), f"{name}: {text}.")

    def _tell_frames(self, now: int) -> None:
        """The sensor is not at fault, so it is not named. A robot without TF gets only a note."""
        fusion, base = self._fusion, self._fusion.config.base_frame
        for feed in fusion.feeds:
            source, frame = feed.source, feed.source.unresolved
            if frame and fusion.steady(now) - feed.first_heard_at > TF_PATIENCE:
                level = WARN if fusion.transforms.in_use or source.settings.frame else OK
                if self._frames.get(source.name, -1) < level:
                    self._frames[source.name] = level
                    fusion.notices.say(
                        level,
                        f"/tf_static does not tie the frame '{frame[:60]}' to '{base}', so they "
                        f"are taken to be the same.{fusion.transforms.hint(frame, base)} If they "
                        "differ, publish the transform there, or set 'frame', or 'xyz' and 'rpy'.",
                    )

    def _tell_faults(self, faults: list[FaultReport]) -> None:
        notices, steady = self._fusion.notices, self._fusion.steps.to_steady
        latest = {(each.subject, each.text): each for each in faults}
        self._faults = {key: each for key, each in self._faults.items() if key in latest}
        for key, fault in latest.items():
            told = self._faults.get(key)
            if told and (told.start, told.is_on) == (fault.start, fault.is_on):
                continue
            if not (told and told.is_on):
                ago = seconds(steady(notices.now) - steady(fault.start))
                text = f"{fault.subject}: {fault.text}, since {ago:.0f} s ago."
                if not notices.throttled(key, text):
                    continue  # it is told later, so that the last word in the log stays true
            if not fault.is_on:
                lasted = seconds(steady(fault.end) - steady(fault.start))
                text = f"{fault.subject}: back to normal, after {lasted:.0f} s of {fault.kind}."
                notices.say(OK, text)
            self._faults[key] = fault

    def _tell_level(self, name: str | None, level: int, text: str) -> None:
        # A change that is held back is told later, so that the last word in the log stays true.
        notices = self._fusion.notices
        if level != self._levels.get(name, OK) and notices.throttled((name, level), text, level):
            self._levels[name] = level


def sensor_health(fusion: Fusion, source: Source[Any], now: int) -> SensorHealth:
    engine, now = fusion.engine, fusion.steady(now)
    feeds = [feed for feed in fusion.feeds if feed.source is source]
    channels = range(source.channel, source.channel + len(source.channels))
    kind = engine.setup.kind
    shown = [each for each in channels if kind(each) not in INPUTS or kind(each) == Kind.INERTIAL]
    found = {engine.quantities[channel].name: findings(engine, channel) for channel in shown}
    refused: Counter[str] = sum((feed.refused for feed in feeds), Counter())
    for reason in ("too_old", "repeated"):
        # A message yields a reading for each channel, and counts once.
        refused[reason] += max(engine.dropped[channel, reason] for channel in channels)
    refused["outlier"] = max((each.outliers for each in found.values()), default=0)
    received = sum(feed.received for feed in feeds)
    fused = max((each.fused for each in found.values()), default=received - refused.total())

    latest = max(feeds, key=lambda feed: feed.heard_at)
    silent = seconds(now - latest.heard_at)
    patience = max(SILENCE, 5 * seconds(round(latest.period)))
    is_slow = min(latest.period, latest.interval) > LONGEST_GAP  # an outage lengthens the period
    faults = faults_of(fusion, channels, source.name)
    used = [fused_at(engine, channel) for channel in shown]
    unused = (
        seconds(now - max([*used, latest.first_heard_at] if used else [now]))
        - latest.guard.lag / 1e9
    )
    if latest.heard_at == NEVER:
        level, summary = WARN, f"no message yet on {latest.topic}"
    elif silent > patience:
        level, summary = OK if source.intermittent else ERROR, f"silent for {silent:.0f} s"
    elif on := [f"{each.text} ({each.probability:.0%})" for each in faults if each.is_on]:
        level, summary = WARN, "; ".join(on)
    elif unused > patience and latest.last_refusal == "no_echo":
        level, summary = OK, REASONS["no_echo"]
    elif unused > patience:
        level, summary = WARN, f"not being used, as {why_unused(fusion, source, latest)}"
    elif kind(source.channel) == Kind.INERTIAL and is_slow:
        level, summary = (
            WARN,
            f"it is too slow to drive the model, which needs {1e9 / LONGEST_GAP:.0f} Hz",
        )
    elif source.complaint:
        level, summary = WARN, source.complaint
    elif latest.guard.trouble:
        level, summary = WARN, f"its stamps {latest.guard.trouble}, so arrival times are used"
    else:
        level, summary = OK, IN_USE
    return SensorHealth(
        name=source.name,
        level=level,
        summary=summary,
        rate=sum(1e9 / feed.period for feed in feeds if feed.period > 0),
        delay=latest.guard.lag / 1e9,
        received=received,
        fused=fused,
        restamped=sum(feed.restamped for feed in feeds),
        refused=dict(+refused),
        quantities=found,
        faults=faults,
    )


def faults_of(fusion: Fusion, channels: Collection[int], subject: str) -> list[FaultReport]:
    """With their times as the clock read them."""
    clock = fusion.steps.to_clock
    return [
        each._replace(start=clock(each.start), end=clock(each.end))
        for each in fault_reports(fusion.engine, channels, subject)
    ]


def why_unused(fusion: Fusion, source: Source[Any], feed: Feed) -> str:
    state = fusion.engine.state
    if feed.last_refusal:
        return REASONS[feed.last_refusal]
    if feed.guard.lag > fusion.engine.history.span:
        return REASONS["too_old"]
    if not state.located and fusion.engine.quantities[source.channel].kind == Kind.DISTANCE:
        return "too few beacons agree on a position"
    return REASONS["outlier"]


def is_resting(fusion: Fusion, source: Source[Any]) -> bool:
    """Whether it is intermittent, and the robot is still about where it last said."""
    latest = fusion.engine.state.channels[source.channel].latest
    if not source.intermittent or latest is None:
        return False
    here = fusion.engine.summary.mean[:2]
    axes = zip(here, latest.value, latest.variances, strict=False)
    apart = math.hypot(*(ours - its for ours, its, variance in axes if variance < math.inf))
    return apart < UNREPORTED + math.hypot(*latest.lever[:2])


def filter_health(fusion: Fusion, sensors: list[SensorHealth], now: int) -> FilterHealth:
    engine, now = fusion.engine, fusion.steady(now)
    state, setup = engine.state, engine.setup
    placing = {
        source.name
        for source in fusion.sources
        if engine.quantities[source.channel].kind in PLACING
    }
    located = state.located and fusion.heard
    since = max([state.located_at, *(state.channels[each].fused_at for each in setup.sources)])
    reckoning = seconds(now - since) if located else 0.0
    speeds = [index for index in setup.rates if setup.kind(index) == Kind.SPEED]
    measured_at = max([state.measured_at, *(fused_at(engine, index) for index in speeds)])
    has_had_speed = any(fused_at(engine, index) != NEVER for index in speeds)
    known = bool(engine.summary.covariance[YAW, YAW] < KNOWN_YAW)
    faults = faults_of(fusion, [MOTION], "motion")
    in_use = [each for each in sensors if each.summary == IN_USE and each.name in placing]
    resting = any(is_resting(fusion, source) for source in fusion.sources if source.name in placing)
    if not located:
        wanted = [each for each in sensors if each.name in placing] or sensors
        reasons = "; ".join(f"{each.name}: {each.summary}" for each in wanted)
        level, summary = WARN, f"Waiting for a position ({reasons})"
    elif now - measured_at > TURN_COAST and not in_use and (has_had_speed or not resting):
        silence = seconds(now - measured_at)
        level, summary = ERROR, f"No measurement for {silence:.0f} s: the estimate has stopped"
        if any(each.summary == IN_USE and each.quantities for each in sensors):
            summary = f"No speed or position for {silence:.0f} s: only the yaw is followed"
    elif placing and not in_use and not resting and reckoning > DEAD_RECKONING:
        level, summary = WARN, f"Dead reckoning for {reckoning:.0f} s"
    elif on := [each.text for each in faults if each.is_on]:
        level, summary = WARN, on[0].capitalize()
    elif engine.summary.ambiguous and state.circles:
        level, summary = WARN, "The ranges fit two places: the robot may be on either side"
    elif setup.model.steers and not known and setup.finds_heading:
        drifts = setup.inertial and not setup.inertial.in_body
        until = "has changed its level velocity" if drifts else "has moved some way"
        level, summary = WARN, f"The heading is unknown until the robot {until}"
    else:
        level, summary = OK, "Tracking"
    slip = max((fault_probability(setup, state, each, WRONG_SIGN) for each in speeds), default=0.0)
    return FilterHealth(
        level, summary, located, known, state.parked, reckoning, fusion.resets, slip, faults
    )
