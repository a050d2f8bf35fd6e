"""How each sensor and the filter are doing: the source of /diagnostics, the log and the metrics."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

from kalman_estimator.estimator.feed import Feed
from kalman_estimator.estimator.findings import Findings, findings
from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.history import REPEATED, TOO_OLD
from kalman_estimator.maths.models import PLANAR
from kalman_estimator.maths.prediction import TURN_COAST
from kalman_estimator.maths.records import DISTANCE, HEADING, NEVER, POSITION, seconds
from kalman_estimator.notices import ERROR, OK, WARN
from kalman_estimator.sensors.commands import Commands
from kalman_estimator.sensors.sensor import REASONS, Source

SILENCE = 2.0  # s, or five periods if that is longer
DEAD_RECKONING = 3.0  # s without a position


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


class FilterHealth(NamedTuple):
    level: int
    summary: str
    located: bool
    heading_known: bool
    parked: bool
    dead_reckoning: float  # s since the last position
    resets: int


class Watch:
    """Turns changes of health into notices. Call `look` about once a second."""

    def __init__(self, fusion: Fusion) -> None:
        self._fusion = fusion
        self._counts: Counter[tuple[str, str]] = Counter()
        self._levels: dict[str | None, int] = {}

    def look(self, now: int) -> tuple[FilterHealth, list[SensorHealth]]:
        fusion = self._fusion
        fusion.notices.now = now
        sensors = [sensor_health(fusion, source, now) for source in fusion.sources]
        for sensor in sensors:
            self._tell_events(sensor)
            if sensor.received:
                self._tell_level(sensor.name, sensor.level, f"{sensor.name}: {sensor.summary}.")
        overall = filter_health(fusion, sensors, now)
        if overall.located:
            self._tell_level(None, overall.level, f"{overall.summary}.")
        return overall, sensors

    def _tell_events(self, sensor: SensorHealth) -> None:
        found = sensor.quantities.values()
        events = {
            "it disagreed with the estimate for long, yet agreed with itself, "
            "so the estimate now follows it": sum(each.recoveries for each in found),
            "the wheels seem to slip, so other sensors lead": sum(each.slips for each in found),
            f"dropped a message because {REASONS['too_old']}": sensor.refused.get("too_old", 0),
        }
        for text, count in events.items():
            key = (sensor.name, text)
            if count > self._counts[key]:
                self._counts[key] = count
                self._fusion.notices.throttled(key, f"{sensor.name}: {text}.")

    def _tell_level(self, name: str | None, level: int, text: str) -> None:
        if level != self._levels.get(name, OK):
            self._levels[name] = level
            self._fusion.notices.throttled((name, level), text, level)


def sensor_health(fusion: Fusion, source: Source[Any], now: int) -> SensorHealth:
    engine = fusion.engine
    feeds = [feed for feed in fusion.feeds if feed.source is source]
    channels = range(source.channel, source.channel + len(source.quantities()))
    found = {
        engine.quantities[channel].name: findings(engine, channel)
        for channel in channels
        if engine.quantities[channel].kind <= HEADING
    }
    refused: Counter[str] = sum((feed.refused for feed in feeds), Counter())
    # A message yields a reading for each channel, and counts once.
    dropped = engine.history.dropped[channels].max(axis=0)
    refused["too_old"] += int(dropped[TOO_OLD])
    refused["repeated"] += int(dropped[REPEATED])
    refused["outlier"] = max((each.outliers for each in found.values()), default=0)
    received = sum(feed.received for feed in feeds)
    fused = max((each.fused for each in found.values()), default=received - refused.total())

    latest = max(feeds, key=lambda feed: feed.heard_at)
    silent = seconds(now - latest.heard_at)
    patience = max(SILENCE, 5 * seconds(round(latest.period)))
    fused_at = [engine.state.learned[channel].fused_at for channel in channels[: len(found)]]
    unused = seconds(now - max(fused_at, default=now)) - latest.guard.lag / 1e9
    if latest.heard_at == NEVER:
        level, summary = WARN, f"no message yet on {latest.topic}"
    elif silent > patience:
        # Commands stop whenever the robot is not being driven.
        level, summary = OK if isinstance(source, Commands) else ERROR, f"silent for {silent:.0f} s"
    elif dispute := describe_dispute(fusion, channels):
        level, summary = WARN, dispute
    elif unused > patience:
        level, summary = WARN, f"not being used, as {why_unused(fusion, source, latest)}"
    elif latest.guard.trouble:
        level, summary = WARN, f"its stamps {latest.guard.trouble}, so arrival times are used"
    else:
        level, summary = OK, "in use"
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
    )


def describe_dispute(fusion: Fusion, channels: range) -> str:
    for axis in fusion.engine.state.axes:
        if axis.benched in channels and axis.leader != axis.benched:
            rival = [source for source in fusion.sources if source.channel <= axis.leader][-1]
            return (
                f"its {fusion.engine.quantities[axis.benched].name} is not used, as it contradicts "
                f"that of {rival.name}. Check the sign, unit and mounting of both"
            )
    return ""


def why_unused(fusion: Fusion, source: Source[Any], feed: Feed) -> str:
    state = fusion.engine.state
    if feed.last_refusal:
        return REASONS[feed.last_refusal]
    if feed.guard.lag > fusion.engine.history.span:
        return REASONS["too_old"]
    if not state.memory.located and fusion.engine.quantities[source.channel].kind == DISTANCE:
        return "too few beacons agree on a position"
    return REASONS["outlier"]


def filter_health(fusion: Fusion, sensors: list[SensorHealth], now: int) -> FilterHealth:
    engine = fusion.engine
    memory = engine.state.memory
    placing = {
        source.name
        for source in fusion.sources
        if engine.quantities[source.channel].kind in (POSITION, DISTANCE)
    }
    located = bool(memory.located) and fusion.heard
    since = max(memory.anchored_at, memory.located_at)
    reckoning = seconds(now - since) if located and since != NEVER else 0.0
    in_use = [each for each in sensors if each.level == OK and each.name in placing]
    if not located:
        wanted = [each for each in sensors if each.name in placing] or sensors
        reasons = "; ".join(f"{each.name}: {each.summary}" for each in wanted)
        level, summary = WARN, f"Waiting for a position ({reasons})"
    elif now - memory.measured_at > TURN_COAST and not in_use:
        silence = seconds(now - memory.measured_at)
        level, summary = ERROR, f"No measurement for {silence:.0f} s: the estimate has stopped"
    elif placing and not in_use and (reckoning > DEAD_RECKONING or since == NEVER):
        level, summary = WARN, f"Dead reckoning for {reckoning:.0f} s"
    elif memory.mirrored:
        level, summary = WARN, "The beacons lie on one line: the robot may be on either side of it"
    elif engine.setup.model == PLANAR and not memory.heading_known:
        level, summary = WARN, "The heading is unknown until the robot has moved some way"
    else:
        level, summary = OK, "Tracking"
    known, parked = bool(memory.heading_known), bool(memory.parked)
    return FilterHealth(level, summary, located, known, parked, reckoning, fusion.resets)
