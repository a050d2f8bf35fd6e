"""The picture that the `filter` command draws: a panel per state."""

from __future__ import annotations

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kalman_estimator.errors import InputError
from kalman_estimator.filters.arrays import Array
from kalman_estimator.linear.data_file import Data
from kalman_estimator.linear.model_file import Model
from kalman_estimator.linear.series import Estimates, Series

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
MOST_PANELS = 100  # a taller picture is beyond what viewers open
SENSOR_COLOURS = ("tab:red", "tab:purple", "tab:brown", "tab:pink", "tab:olive", "tab:cyan")


def save_plot(
    path: Path, model: Model, data: Data, series: Series, smoothed: Estimates | None
) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"Cannot draw {path}. End its name with one of {', '.join(FORMATS)}.")
    with matplotlib.rc_context({"text.parse_math": False}):  # a $ in a name is just a $
        try:
            draw(model, data, series, smoothed).savefig(path, dpi=120)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Check the path.") from None


def draw(model: Model, data: Data, series: Series, smoothed: Estimates | None) -> Figure:
    """A measurement of one state is drawn in that state's unit; any other gets its own panel."""
    H = model.matrices["H"]
    direct = np.count_nonzero(H, axis=1) == 1
    quantities = [
        *zip(model.states, np.eye(len(model.states)), strict=True),
        *((model.measurements[j], H[j]) for j in np.flatnonzero(~direct)),
    ]
    if len(quantities) > MOST_PANELS:
        raise InputError(f"A plot holds at most {MOST_PANELS} panels. Leave out --plot.")
    figure = Figure(figsize=(10, 0.5 + 2.8 * len(quantities)), layout="constrained")
    panels = figure.subplots(len(quantities), sharex=True, squeeze=False)[:, 0]
    steps = np.arange(1.0, len(data.z) + 1)
    size = 5 if len(steps) <= 100 else 2.5

    for panel, (name, weights) in zip(panels, quantities, strict=True):
        panel.set_ylabel(name)
        prediction = series.prior.x @ weights
        panel.plot(steps, prediction, "x", color="tab:orange", ms=size, label="prediction")
        _draw_band(panel, steps, series.posterior, weights, "estimate ±2σ", "tab:blue")
        if smoothed:
            _draw_band(panel, steps, smoothed, weights, "smoothed ±2σ", "tab:green")
    own_panels = iter(panels[len(model.states) :])
    for j, name in enumerate(model.measurements):
        state = np.argmax(abs(H[j]))
        panel, scale = (panels[state], H[j, state]) if direct[j] else (next(own_panels), 1)
        label = f"measured: {name}" + ("" if scale == 1 else f" / {scale:g}")
        colour = SENSOR_COLOURS[j % len(SENSOR_COLOURS)]
        panel.plot(steps, data.z[:, j] / scale, "o", color=colour, ms=size, label=label)
    for name, truth in data.truth.items():
        known = ~np.isnan(truth)
        panel = panels[model.states.index(name)]
        panel.plot(steps[known], truth[known], "k--", linewidth=1, label="truth")

    for panel in panels:
        panel.grid(alpha=0.3)
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    panels[-1].set_xlabel("step")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return figure


def _draw_band(
    panel: Axes, steps: Array, estimates: Estimates, weights: Array, label: str, colour: str
) -> None:
    mean = estimates.x @ weights
    margin = 2 * np.sqrt(np.maximum(estimates.P @ weights @ weights, 0))
    # A vague start may run off the panel, or it would flatten everything after it.
    view = panel.dataLim.frozen()
    panel.fill_between(steps, mean - margin, mean + margin, color=colour, alpha=0.2, linewidth=0)
    panel.dataLim.set(view)
    shown = np.minimum(margin, 4 * np.median(margin))
    for edge in (mean - shown, mean + shown):
        panel.update_datalim(np.column_stack([steps, edge]))
    panel.plot(steps, mean, color=colour, label=label)
