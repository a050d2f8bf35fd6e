"""One chart, as the plain data that plotly.js draws. All text passes through `label` here."""

from __future__ import annotations

import html
from typing import Any

import numpy as np

from kalman_estimator.filters.arrays import Array
from kalman_estimator.offline.report.series import TimeAxis, evenly, numbers, thinned
from kalman_estimator.offline.results.metrics import Json
from kalman_estimator.terminal import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
ESTIMATE, SMOOTHED, TRUTH, REFUSED, BEACON = "#0072b2", "#009e73", "#a3abb5", "#d55e00", "#7b3294"
SENSORS = ("#e69f00", "#56b4e9", "#999933", "#882255")
OTHERS = ("#cc79a7", "#8c6d31", "#777777", "#44aa99")
AXES = (ESTIMATE, SENSORS[0], SMOOTHED)  # x, y and z
MARKERS_PER_POINT = 0.5  # a marker costs the browser far more than a point of a line


def label(text: str) -> str:
    """plotly.js reads tags and entities in any label, and fills in %{...} in some."""
    return html.escape(printable(text), quote=False).replace("%{", "%&#123;")


class Chart:
    """`title` is plain text. `size` is a class of page.css. A line keeps about `points` points.

    A chart with `rows` is as tall as that many bars need.
    """

    def __init__(
        self,
        title: str,
        unit: str,
        time: TimeAxis | None,
        size: str = "wide",
        points: int = 4000,
        rows: int = 0,
    ) -> None:
        self.title, self.size, self._points = title, size, points
        self.rows = rows
        self.traces: list[Json] = []
        self.x_axis: Json = {"title": {"text": "s" if time else f"x, {unit}"}}
        self.y_axis: Json = {"title": {"text": unit if time else f"y, {unit}"}}
        self.shapes: list[Json] = []
        self._timed = time is not None
        if time:
            self.x_axis["range"] = [0, time.length or 1]
        else:
            self.y_axis["scaleanchor"] = "x"

    def add(self, name: str, x: Array, y: Array, **style: Any) -> None:
        if np.isfinite(y).any():
            self.traces.append({"name": label(name), "x": numbers(x), "y": numbers(y), **style})

    def line(self, name: str, t: Array, y: Array, colour: str, **line: Any) -> None:
        self.add(name, *thinned(t, [y], self._points), **line_style(colour, **line))

    def path(self, name: str, t: Array, x: Array, y: Array, colour: str, **line: Any) -> None:
        t, x, y = thinned(t, [x, y], 3 * self._points)
        hover = {"customdata": numbers(t), "hovertemplate": "%{x}, %{y} at %{customdata:.1f} s"}
        self.add(name, x, y, **hover, **line_style(colour, **line))

    def dots(self, name: str, x: Array, y: Array, colour: str, **marker: Any) -> None:
        """An even sample, and the outermost."""
        known = np.isfinite(x) & np.isfinite(y)
        if known.any():
            x, y = x[known], y[known]
            sample = np.arange(len(x))[evenly(len(x), int(MARKERS_PER_POINT * self._points))]
            kept = np.union1d(sample, [x.argmin(), x.argmax(), y.argmin(), y.argmax()])
            marker = {"color": colour, "size": 4, "opacity": 0.6, **marker}
            self.add(name, x[kept], y[kept], mode="markers", marker=marker)

    def crosses(self, name: str, x: Array, y: Array) -> None:
        edge = {"color": REFUSED, "width": 1.5}
        self.dots(name, x, y, REFUSED, symbol="x-thin", size=7, opacity=0.9, line=edge)

    def band(
        self, name: str, t: Array, centre: Array | float, half: Array, colour: str, **style: Any
    ) -> None:
        """Each unbroken part is a polygon, so that nothing is filled across a gap."""
        t, low, high = thinned(t, [centre - half, centre + half], self._points // 2)
        known = np.flatnonzero(np.isfinite(low) & np.isfinite(high))
        parts = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
        x = np.concatenate([np.r_[t[part], t[part[::-1]], np.nan] for part in parts])
        y = np.concatenate([np.r_[low[part], high[part[::-1]], np.nan] for part in parts])
        self.area(name, x, y, colour, edge=0, **style)

    def area(self, name: str, x: Array, y: Array, colour: str, edge: float, **style: Any) -> None:
        red, green, blue = bytes.fromhex(colour[1:])
        fill = {"fill": "toself", "fillcolor": f"rgba({red},{green},{blue},0.16)"}
        self.add(name, x, y, hoverinfo="skip", **fill, **style, **line_style(colour, width=edge))

    def shade(self, start: float, end: float) -> None:
        span = {"x0": start, "x1": end, "yref": "paper", "y0": 0, "y1": 1}
        look = {"fillcolor": "rgba(0,0,0,0.05)", "line": {"width": 0}, "layer": "below"}
        self.shapes.append({"type": "rect", **span, **look})

    def figure(self) -> Json:
        layout = {"xaxis": self.x_axis, "yaxis": self.y_axis, "shapes": self.shapes}
        return {"data": self.traces, "layout": layout, "timed": self._timed}


def line_style(colour: str, **line: Any) -> Json:
    return {"mode": "lines", "line": {"color": colour, "width": 1.5, "simplify": False, **line}}
