"""metrics.json. Every key is spelt out here, so that renaming a field cannot change the format."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kalman_estimator.estimator.fault_reports import FaultReport
from kalman_estimator.estimator.findings import Findings
from kalman_estimator.estimator.health import SensorHealth
from kalman_estimator.notices import ERROR, OK, WARN
from kalman_estimator.offline.bags.scanning.streams import absolute
from kalman_estimator.offline.report.verdict import Finding, verdict
from kalman_estimator.offline.results.result import Result
from kalman_estimator.offline.scoring.drift import Drift
from kalman_estimator.offline.scoring.errors import Errors, Score
from kalman_estimator.offline.scoring.evaluation import Evaluation, Study
from kalman_estimator.offline.scoring.innovations import Innovations

FORMAT_VERSION = 1
LEVELS = {OK: "ok", WARN: "warning", ERROR: "error"}

Json = dict[str, Any]


def metrics_of(study: Study) -> Json:
    result, end = study.result, study.result.end
    times = result.estimate["time"]
    notices = [(None, WARN, text) for text in study.warnings]
    metrics = {
        "format_version": FORMAT_VERSION,
        "bag": study.name,
        "model": result.config.model,
        "datum": result.config.datum,
        "duration": result.duration,
        "clock_offset": result.clock_offset,
        "verdict": [finding_metrics(each) for each in verdict(study)],
        "filter": {
            "level": LEVELS[end.filter.level],
            "status": end.filter.summary,
            "rows": len(times),
            "start": int(times[0]) / 1e9 if len(times) else None,
            "end": int(times[-1]) / 1e9 if len(times) else None,
            "resets": end.filter.resets,
            "heading_known": end.filter.heading_known,
            "faults": fault_metrics(end.filter.faults),
        },
        "sensors": {health.name: sensor_metrics(result, health) for health in end.sensors},
        "errors": study.evaluation and error_metrics(study.evaluation),
        "outages": study.drift and drift_metrics(study.drift),
        "checks": {
            check.name: {"limit": check.limit, "value": check.value, "passed": check.passed}
            for check in study.checks
        },
        "notices": [
            {"time": None if time is None else time / 1e9, "level": LEVELS[level], "text": text}
            for time, level, text in [*notices, *result.notices]
        ],
        "notices_left_out": result.notices_left_out,
    }
    return dict(only_finite(metrics))


def finding_metrics(finding: Finding) -> Json:
    return {
        "level": LEVELS[finding.level],
        "text": finding.text,
        "sensor": finding.sensor,
        "seen": finding.seen,
        "cause": finding.cause,
        "remedy": finding.remedy,
    }


def drift_metrics(drift: Drift) -> Json:
    return {
        "length": drift.length,
        "withheld": drift.withheld,
        "reference": drift.reference,
        "growth": [
            {
                "age": each.age,
                "mean": each.mean,
                "max": each.max,
                "claimed": each.claimed,
                "height": each.height,
            }
            for each in drift.growth()
        ],
        "spans": [
            {
                "start": int(each.poses["time"][0]) / 1e9 - float(each.age[0]),
                "distance": each.distance,
                "error": float(np.interp(drift.length, each.age, each.error)),
                "claimed": float(np.interp(drift.length, each.age, each.claimed)),
            }
            for each in drift.outages
        ],
    }


def sensor_metrics(result: Result, health: SensorHealth) -> Json:
    settings = result.config.sensors.get(health.name, result.config.control)
    innovations = {
        channel.quantity.name: channel.innovations
        for channel in result.channels
        if channel.sensor == health.name
    }
    return {
        "type": settings.type,
        "topic": absolute(settings.topic or ""),
        "level": LEVELS[health.level],
        "status": health.summary,
        "rate": health.received / result.duration if result.duration else None,
        "latency": health.delay,
        "received": health.received,
        "fused": health.fused,
        "restamped": health.restamped,
        "refused": dict(sorted(health.refused.items())),
        "faults": fault_metrics(health.faults),
        "quantities": {
            name: quantity_metrics(found, innovations.get(name))
            for name, found in health.quantities.items()
        },
    }


def fault_metrics(faults: list[FaultReport]) -> list[Json]:
    return [
        {
            "kind": each.kind,
            "quantity": each.quantity,
            "text": each.text,
            "start": each.start / 1e9,
            "end": each.end / 1e9,
            "ongoing": each.is_on,
        }
        for each in faults
    ]


def quantity_metrics(found: Findings, innovations: Innovations | None) -> Json:
    return {
        "unit": found.unit,
        "fused": found.fused,
        "outliers": found.outliers,
        "recoveries": found.recoveries,
        "slips": found.slips,
        "sigma": {
            "claimed": found.claimed_sigma,
            "white": found.white_sigma,
            "drift": found.drift_sigma,
        },
        "calibration": {
            name: {"value": value, "sigma": sigma}
            for name, (value, sigma) in found.calibration.items()
        },
        "innovations": innovations
        and {
            "samples": innovations.samples,
            "mean": innovations.mean,
            "rms": innovations.rms,
            "nis": innovations.nis,
            "coverage": innovations.coverage,
            "autocorrelation": innovations.autocorrelation,
            "white": innovations.white,
        },
    }


def error_metrics(evaluation: Evaluation) -> Json:
    return {
        "truth": evaluation.source,
        "skip": evaluation.rules.skip,
        "aligned": evaluation.rules.align,
        "estimate": score_metrics(evaluation.estimate),
        "smoothed": score_metrics(evaluation.smoothed),
        "sensors": {name: score_metrics(each) for name, each in evaluation.sensors.items()},
        "compared": {name: score_metrics(each) for name, each in evaluation.compared.items()},
    }


def score_metrics(score: Score | None) -> Json | None:
    if score is None:
        return None
    fit = score.alignment
    return {
        "samples": int(score.scored.sum()),
        "missed": score.missed,
        "position": size_metrics(score.position),
        "yaw": score.yaw and size_metrics(score.yaw),
        "height": score.height and size_metrics(score.height),
        "tilt": score.tilt and size_metrics(score.tilt),
        "relative": [
            {"distance": each.distance, "rmse": each.rmse, "percent": each.percent}
            for each in score.relative
        ],
        "alignment": fit and {**fit._asdict(), "turned": score.turned},
    }


def size_metrics(errors: Errors) -> Json:
    return {
        "rmse": errors.rmse,
        "p95": errors.p95,
        "max": errors.max,
        "claimed": errors.claimed,
        "nees": errors.nees,
        "coverage": errors.coverage,
    }


def only_finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: only_finite(each) for key, each in value.items()}
    if isinstance(value, (list, tuple)):
        return [only_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
