"""Once a second, adds what only the node can know to the core's health, and reports it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray

from kalman_estimator.estimator.fusion import Fusion
from kalman_estimator.estimator.health import FilterHealth, SensorHealth, Watch, filter_health
from kalman_estimator.notices import ERROR, OK, WARN
from kalman_estimator.ros.clock import SIM_TIME, write_stamp
from kalman_estimator.ros.diagnostics import filter_status, sensor_status
from kalman_estimator.ros.endpoints import Endpoints
from kalman_estimator.ros.inputs import Input, key_of
from kalman_estimator.ros.log import Log
from kalman_estimator.sensors.sensor import REASONS

PAUSE = 2  # looks in a row at a clock that has not moved
NO_CLOCK = (
    "use_sim_time is true and no time has come on /clock. "
    "Play the bag with --clock, start the simulator, or set use_sim_time to false"
)


class Monitor:
    def __init__(self, fusion: Fusion, endpoints: Endpoints, log: Log) -> None:
        self._fusion, self._node, self._log = fusion, endpoints.node, log
        self._watch = Watch(fusion)
        self._publisher = endpoints.publisher(DiagnosticArray, "/diagnostics")
        self._looked_at = self._standstill = 0
        self._shed: Counter[str] = Counter()
        self._shedding: set[str] = set()
        self._obstacles: dict[str, str] = {}

    def look(
        self, now: int, active: bool, inputs: Sequence[Input], complaints: Mapping[str, str]
    ) -> None:
        """`complaints` are those about TF, by kind."""
        self._standstill = self._standstill + 1 if now == self._looked_at else 0
        self._looked_at = now
        _, sensors = self._watch.look(now)
        self._log.relay(self._fusion.notices)
        sensors = [self._with_obstacle(each, inputs) for each in sensors]
        overall = filter_health(self._fusion, sensors, now)
        sensors = [self._with_shedding(each) for each in sensors]
        if not active:
            self._log.explain_silence("the node is waiting to be activated")
            return
        overall = self._with_complaints(self._with_silence(overall, now), complaints)
        if self._publisher.get_subscription_count():
            self._publish(now, overall, sensors)

    def _with_obstacle(self, health: SensorHealth, inputs: Sequence[Input]) -> SensorHealth:
        name, obstacle = health.name, ""
        if health.level != OK and not self._log.patient:
            own = [each for each in inputs if each.feed.source.name == name]
            obstacle = max(own, key=lambda each: each.feed.heard_at).obstacle()
        if obstacle and obstacle != self._obstacles.get(name):
            self._log.throttled((name, obstacle.startswith("nobody")), f"{name}: {obstacle}.")
        self._obstacles[name] = obstacle
        return health._replace(summary=obstacle) if obstacle else health

    def _with_shedding(self, health: SensorHealth) -> SensorHealth:
        name, total = health.name, health.refused.get("shed", 0)
        shed, self._shed[name] = total - self._shed[name], total
        if shed:
            self._shedding.add(name)
            summary = f"{shed} old messages shed in the last second, as {REASONS['shed']}"
            return health._replace(level=max(health.level, WARN), summary=summary)
        if name in self._shedding:
            self._shedding.remove(name)
            self._log.throttled((name, "shed"), f"{name}: the node keeps up again.", OK)
        return health

    def _with_silence(self, health: FilterHealth, now: int) -> FilterHealth:
        if not now or self._standstill >= PAUSE:
            level, cause = (WARN, "/clock has stopped") if now else (ERROR, NO_CLOCK)
            self._log.explain_silence(cause)
            return health._replace(level=level, summary=f"No output, because {cause}")
        sim_time = self._node.get_parameter(SIM_TIME).value
        if (
            not sim_time
            and self._node.count_publishers("/clock")
            and any(feed.guard.trouble for feed in self._fusion.feeds)
        ):
            self._log.once("clock", "/clock is published, but use_sim_time is false. Set it true.")
        if not health.located:
            self._log.explain_silence("there is no position yet", health.summary)
        return health

    def _with_complaints(self, health: FilterHealth, complaints: Mapping[str, str]) -> FilterHealth:
        if not complaints or self._log.patient or not self._fusion.heard:
            return health
        for kind, complaint in complaints.items():
            self._log.throttled(kind, complaint)
        summary = " ".join([f"{health.summary}.", *complaints.values()])
        return health._replace(level=max(health.level, WARN), summary=summary)

    def _publish(self, now: int, overall: FilterHealth, sensors: list[SensorHealth]) -> None:
        node = self._node.get_fully_qualified_name()
        keys = [key_of(source) for source in self._fusion.sources]
        statuses = [sensor_status(node, *pair) for pair in zip(keys, sensors, strict=True)]
        message = DiagnosticArray(status=[filter_status(node, overall), *statuses])
        write_stamp(message.header.stamp, now)
        self._publisher.publish(message)
