"""Turns the filter's and the sensors' health into statuses for /diagnostics."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from kalman_estimator.estimator.findings import Findings
from kalman_estimator.estimator.health import FilterHealth, SensorHealth


def filter_status(node: str, health: FilterHealth) -> DiagnosticStatus:
    values = {
        "located": health.located,
        "heading_known": health.heading_known,
        "parked": health.parked,
        "dead_reckoning": health.dead_reckoning,
        "resets": health.resets,
        "wheel_slip": health.wheel_slip,
    }
    return status(node, "filter", health.level, health.summary, values)


def sensor_status(node: str, key: str, health: SensorHealth) -> DiagnosticStatus:
    values: dict[str, Any] = {
        "rate": health.rate,
        "delay": health.delay,
        "received": health.received,
        "fused": health.fused,
        "restamped": health.restamped,
        "refused": sum(health.refused.values()),
        **{f"refused.{reason}": count for reason, count in sorted(health.refused.items())},
    }
    for fault in health.faults[-1:]:
        values["fault"], values["fault.start"] = fault.kind, f"{fault.start / 1e9:.3f}"
        values["fault.end"] = "" if fault.is_on else f"{fault.end / 1e9:.3f}"
    for quantity, found in health.quantities.items():
        values.update({f"{quantity}.{name}": value for name, value in learned(found).items()})
    return status(node, key, health.level, health.summary, values)


def learned(found: Findings) -> dict[str, Any]:
    values = found._asdict()
    for name, (value, sigma) in values.pop("calibration").items():
        values.update({name: value, f"{name}_sigma": sigma})
    return values


def status(
    node: str, part: str, level: int, summary: str, values: Mapping[str, Any]
) -> DiagnosticStatus:
    return DiagnosticStatus(
        level=bytes([level]),
        name=f"{node.lstrip('/')}: {part}",
        message=summary,
        hardware_id=node,
        values=[KeyValue(key=key, value=text(value)) for key, value in values.items()],
    )


def text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
