"""What a replay prints, made from its metrics."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from kalman_estimator.offline.report.verdict.finding import IMU_ERRORS, spoken
from kalman_estimator.offline.results.metrics import Json
from kalman_estimator.terminal import printable

CALIBRATIONS = {"scale": "reads {:+.1%}", "offset": "offset {:+.3g} {}", "delay": "delay {:+.2f} s"}
SIGNIFICANT = 2  # σ by which a learned error must stand clear of zero to be worth a word
MARKS = {"ok": "-", "warning": "- WARNING:", "error": "- ERROR:"}
ERROR_TITLES = ("RMSE", "p95", "max", "claimed", "NEES", "in 95%", "yaw RMSE")
SPATIAL_TITLES = ("height RMSE", "tilt RMSE")


def summary(metrics: Json) -> str:
    state = metrics["filter"]
    resets = {0: "", 1: ", 1 reset"}.get(state["resets"], f", {state['resets']} resets")
    head = (
        f"{metrics['bag']}: {metrics['duration']:.1f} s, {state['rows']} estimates{resets}. "
        f"At the end: {state['status']}."
    )
    parts = [printable(head), table(list(sensor_rows(metrics["sensors"])), "<>>><><")]
    if metrics["errors"] and metrics["errors"]["estimate"]:
        parts.append(errors_text(metrics["errors"]))
    if metrics["outages"] and metrics["outages"]["growth"]:
        parts.append(table(drift_rows(metrics["outages"]), ">"))
    parts.append(verdict_text(metrics["verdict"]))
    return "\n\n".join(parts)


def verdict_text(findings: Sequence[Json]) -> str:
    """A finding is one line, which the terminal wraps, so that it can be searched and copied."""
    lines = (f"  {MARKS[each['level']]} {printable(each['text'])}" for each in findings)
    return "\n".join(["Verdict, gravest first:", *lines])


def drift_rows(outages: Json) -> list[list[str]]:
    titles = {"mean": "mean error", "max": "worst", "claimed": "claimed"}
    if outages["growth"][-1]["height"] is not None:
        titles["height"] = "height error"
    rows = [
        [f"{each['age']:g} s", *(f"{number(each[key])} m" for key in titles)]
        for each in outages["growth"]
    ]
    return [["without fixes", *titles.values()], *rows]


def sensor_rows(sensors: Json) -> Iterator[list[str]]:
    yield ["sensor", "received", "fused", "refused", "quantity", "NIS", "learned"]
    for name, sensor in sensors.items():
        counts = [name, *map(str, (sensor["received"], sensor["fused"]))]
        counts.append(str(sum(sensor["refused"].values())))
        for quantity, found in sensor["quantities"].items():
            nis = found["innovations"] and found["innovations"]["nis"]
            yield [*counts, quantity, number(nis, "{:.2f}"), learned_text(found)]
            counts = [""] * 4
        if counts[0]:
            yield [*counts, "", "", ""]


def learned_text(found: Json) -> str:
    if not found["fused"]:
        return ""
    sigma, unit = found["sigma"], found["unit"]
    words = [f"noise {number(sigma['white'], '{:.2g}')} {unit}"]
    if sigma["drift"] and unit == "m":
        words.append(f"drift {number(sigma['drift'])} {unit}")
    learned = {
        name: each["value"]
        for name, each in found["calibration"].items()
        if abs(each["value"] or 0) > SIGNIFICANT * (each["sigma"] or math.inf)
    }
    words += [
        CALIBRATIONS[k].format(value, unit) for k, value in learned.items() if k in CALIBRATIONS
    ]
    for error, own_unit in IMU_ERRORS.items():  # the verdict gives each axis
        if values := [value for name, value in learned.items() if name.startswith(error)]:
            size = math.hypot(*values)
            shown = f"{size:.1%}" if own_unit == "%" else f"{size:.2g} {own_unit}"
            words.append(f"{spoken(error)} {shown}")
    return ", ".join(words)


def error_rows(errors: Json) -> list[list[str]]:
    scores = [(name, errors[name]) for name in ("estimate", "smoothed") if errors[name]]
    scores += errors["compared"].items()
    scores += [(f"{name} alone", score) for name, score in errors["sensors"].items()]
    names = ["", *(name for name, _ in scores)]
    cells = error_columns([score for _, score in scores])
    return [[name, *row] for name, row in zip(names, cells, strict=True)]


def errors_text(errors: Json) -> str:
    lines = [
        printable(
            f"Error in m against {errors['truth']}, after the first {errors['skip']:g} s, "
            f"{'aligned' if errors['aligned'] else 'unaligned'}:"
        ),
        table(error_rows(errors), "<>"),
    ]
    if relative := errors["estimate"]["relative"]:
        shares = (f"{number(each['percent'])}% over {each['distance']:g} m" for each in relative)
        lines.append(f"Relative error: {', '.join(shares)}.")
    return "\n".join(lines)


def error_columns(scores: Sequence[Json | None]) -> list[list[str]]:
    """The titles, then a row for each score. Height and tilt are left out if none has them."""
    is_spatial = any(score and (score["height"] or score["tilt"]) for score in scores)
    titles = [*ERROR_TITLES, *SPATIAL_TITLES * is_spatial]
    return [titles, *(error_cells(score or {})[: len(titles)] for score in scores)]


def error_cells(score: Json) -> list[str]:
    position = score.get("position", {})
    yaw, height, tilt = ((score.get(key) or {}).get("rmse") for key in ("yaw", "height", "tilt"))
    return [
        *(number(position.get(key)) for key in ("rmse", "p95", "max", "claimed", "nees")),
        number(position.get("coverage"), "{:.0%}"),
        number(yaw and math.degrees(yaw), "{:.1f}°"),
        number(height),
        number(tilt and math.degrees(tilt), "{:.2f}°"),
    ]


def number(value: float | None, layout: str = "") -> str:
    if value is None:
        return "-"
    return (layout or ("{:.3g}" if not 1e3 <= value < 1e9 else "{:.0f}")).format(value)


def table(rows: Sequence[Sequence[str]], sides: str) -> str:
    """`sides` has a < or > for each column. Its last also holds for any further ones."""
    sides = sides.ljust(len(rows[0]), sides[-1])
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True))
    return "\n".join(layout.format(*row).rstrip() for row in rows)
