"""Puts the page together. Whatever came from a bag or a configuration passes through `text`."""

from __future__ import annotations

import base64
import functools
import gzip
import html
import importlib.util
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from string import Template

from kalman_estimator.offline.report.chart import Chart
from kalman_estimator.offline.report.health_chart import health_chart
from kalman_estimator.offline.report.sensor_charts import sensor_charts
from kalman_estimator.offline.report.series import TimeAxis
from kalman_estimator.offline.report.trajectory_charts import (
    drift_chart,
    error_charts,
    line_chart,
    map_chart,
    spatial_charts,
)
from kalman_estimator.offline.results.metrics import LEVELS, Json, metrics_of
from kalman_estimator.offline.results.summary import drift_rows, error_rows, sensor_rows
from kalman_estimator.offline.scoring.evaluation import Study
from kalman_estimator.terminal import printable

HERE = Path(__file__).parent
QUICK = 2  # gzip's level: half the time of its default, for a tenth more bytes
NO_PLOTLY = "The charts need plotly. Run: pip install plotly, then replay again."


def write_report(study: Study, path: Path) -> None:
    path.write_text(Page(study).html(), encoding="utf-8")


class Page:
    def __init__(self, study: Study) -> None:
        self._study, self._metrics = study, metrics_of(study)
        self._time = TimeAxis(study.result)
        self._figures: list[Json] = []

    def html(self) -> str:
        study, result = self._study, self._study.result
        headline, *findings = self._metrics["verdict"]
        draw = line_chart if result.config.model == "track" else map_chart
        return Template(asset("page.html")).substitute(
            name=text(study.name),
            facts=text(f"{result.duration:.0f} s, model {result.config.model}"),
            start=f"{self._time.start:.3f}",
            level=headline["level"],
            headline=text(headline["seen"]),
            advice=advice(headline),
            findings="".join(
                f'<li class="{each["level"]}">{text(each["seen"])}{advice(each)}</li>'
                for each in findings
            ),
            trouble="" if plotly_bundle() else NO_PLOTLY,
            trajectory=self._charts([draw(study, self._time)]),
            spatial=self._spatial(),
            health=self._charts([health_chart(result)]),
            outages=self._outages(),
            score=self._score(),
            errors=self._charts(error_charts(study, self._time)),
            overview=table(list(sensor_rows(self._metrics["sensors"])), "sensors"),
            sensors="\n".join(self._sensors()),
            notices=self._notices(),
            figures=packed(json.dumps(self._figures, separators=(",", ":")).encode()),
            plotly=plotly_bundle(),
            style=asset("page.css"),
            script=asset("page.js"),
        )

    def _charts(self, charts: Sequence[Chart]) -> str:
        """page.js draws the figures into these places, in order."""
        self._figures += [chart.figure() for chart in charts]
        places = (
            f'<figure class="{"rows" if each.rows else each.size}" style="--rows: {each.rows}">'
            f"{tag('figcaption', each.title)}<div></div></figure>"
            for each in charts
        )
        return f'<div class="charts">{"".join(places)}</div>'

    def _spatial(self) -> str:
        if self._study.result.config.model != "inertial":
            return ""
        note = "Fixes are drawn at their antenna's height. A positive pitch is nose down."
        body = tag("p", note) + self._charts(spatial_charts(self._study, self._time))
        return f'<section id="spatial"><h2>Height and attitude</h2>{body}</section>'

    def _outages(self) -> str:
        drift = self._study.drift
        if not (drift and drift.outages):
            return ""
        method = (
            f"A second replay did without {' and '.join(drift.withheld)} for {drift.length:g} s "
            f"at a time. Its error is the distance to the withheld fixes of {drift.reference}, "
            "and includes their own."
        )
        rows = table(drift_rows(self._metrics["outages"]), "scores")
        chart = self._charts([drift_chart(drift)])
        return f'<section id="outages"><h2>Outages</h2>{tag("p", method)}{rows}{chart}</section>'

    def _score(self) -> str:
        errors = self._metrics["errors"]
        if not (errors and errors["estimate"]):
            return tag("p", "There is no truth to measure them against. See --truth.")
        method = (
            f"In metres against {errors['truth']}, {'' if errors['aligned'] else 'un'}aligned, "
            f"after the first {errors['skip']:g} s (shaded). “Claimed” is the RMSE that the "
            "covariance predicts. If that is right, NEES is 1 and the truth is in the 95% bound "
            "95% of the time."
        )
        return tag("p", method) + table(error_rows(errors), "scores")

    def _sensors(self) -> Iterator[str]:
        for index, (name, sensor) in enumerate(self._metrics["sensors"].items()):
            if charts := sensor_charts(self._study.result, index, self._time):
                facts = f"{sensor['type']} on {sensor['topic']}, {sensor['rate'] or 0:.3g} Hz"
                yield f"<h3>{text(name)} {tag('small', facts)}</h3>{self._charts(charts)}"

    def _notices(self) -> str:
        result = self._study.result
        times = self._time.of_notices(result.notices)
        items = [
            f'<li class="{LEVELS[notice.level]}"><time>{t:.1f} s</time> {text(notice.text)}</li>'
            for t, notice in zip(times, result.notices, strict=True)
        ]
        if result.notices_left_out:
            items.append(tag("li", f"{result.notices_left_out} more like these are left out."))
        return "\n".join(items) or tag("li", "None.")


def text(words: str) -> str:
    return html.escape(printable(words))


def tag(name: str, words: str, style: str = "") -> str:
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{text(words)}</{name}>"


def advice(finding: Json) -> str:
    words = f"{finding['cause']} {finding['remedy']}".strip()
    return tag("p", words, "advice") if words else ""


def table(rows: Sequence[Iterable[str]], style: str) -> str:
    lines = (
        f"<tr>{''.join(tag('td' if index else 'th', cell) for cell in row)}</tr>"
        for index, row in enumerate(rows)
    )
    return f'<div class="scrolls"><table class="{style}">{"".join(lines)}</table></div>'


def asset(name: str) -> str:
    return (HERE / name).read_text(encoding="utf-8")


def packed(data: bytes) -> str:
    """Base64 also keeps anything in the data from ending its element."""
    return base64.b64encode(gzip.compress(data, QUICK, mtime=0)).decode()


@functools.cache
def plotly_bundle() -> str:
    """Read from plotly's folder, because importing it is slow. Empty if it is not installed."""
    spec = importlib.util.find_spec("plotly")
    bundle = spec and spec.origin and Path(spec.origin).parent / "package_data" / "plotly.min.js"
    return packed(bundle.read_bytes()) if bundle and bundle.is_file() else ""
