"""A row for each sensor and one for the filter, coloured by their health over time."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from kalman_estimator.offline.report import chart as colours
from kalman_estimator.offline.report.chart import Chart, label, line_style
from kalman_estimator.offline.report.timeline import MOTION, Span, Timeline
from kalman_estimator.offline.results.result import Result

STATES = {  # in the order in which they are painted over each other
    "normal": "#b5dcc8",
    "degraded": "#f0d878",
    "silent": "#6b7480",
    "refused": colours.BEACON,
    "fault mode": colours.REFUSED,
}
LONGEST_NAME = 16  # characters, so that a narrow page keeps room for the bars


def health_chart(result: Result) -> Chart:
    timeline = Timeline(result)
    names = [each.name for each in result.end.sensors]
    bars: dict[str, list[tuple[int, Span]]] = defaultdict(list)
    for row, index in enumerate([*range(len(names)), MOTION]):
        states = {
            "normal": [(0.0, timeline.axis.length)],
            "fault mode": [span for each in timeline.faults(index) for span in each.spans],
        }
        if index == MOTION:
            states["degraded"] = timeline.not_tracking()
        else:
            states |= {"silent": timeline.silent(index), "refused": timeline.refused(index)}
        for state, spans in states.items():
            bars[state] += [(row, span) for span in spans]

    chart = Chart("Health", "", timeline.axis, rows=len(names) + 1)
    for state, colour in STATES.items():
        x = np.ravel([(*span, math.nan) for _, span in bars[state]])
        y = np.ravel([(row, row, math.nan) for row, _ in bars[state]])
        chart.add(state, x, y, hoverinfo="x+name", **line_style(colour, width=16))
    short = [each if len(each) <= LONGEST_NAME else f"{each[:LONGEST_NAME]}…" for each in names]
    chart.y_axis |= {
        "tickvals": list(range(len(names) + 1)),
        "ticktext": [*map(label, short), "the estimate"],
        "range": [len(names) + 0.5, -0.5],
        **{"fixedrange": True, "showgrid": False, "zeroline": False},
    }
    return chart
