"""Plots that set a fit beside both of its references."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mususie_ppl.report.style import GREY, label, legend, new_figure, task_colour

# By an answer's place in the order given. Each has its own shape, for readers who cannot tell the colours.
_MARKERS = "osD"
_PANELS_ACROSS = 4


def _entry(task: str, variable: str, longest: int = 24) -> str:
    return f"{label(variable, longest)} in {label(task, longest)}"


def plot_gaps(table: pd.DataFrame, *, ax: Any = None) -> Figure:
    """Plot a line per row, with a mark for each column of PIPs that follows `task` and `variable`."""
    figure, (axis,) = new_figure(height=1.2 + 0.25 * len(table), ax=ax)
    pips, place = table.iloc[:, 2:], np.arange(len(table))
    axis.axvline(0.5, color=GREY, linewidth=0.6, linestyle=":")
    axis.hlines(place, pips.min(axis=1), pips.max(axis=1), color="#C5CBD1", linewidth=2, zorder=1)
    for i, (name, values) in enumerate(pips.items()):
        axis.scatter(values, place, s=70 - 24 * i, marker=_MARKERS[i], color=task_colour(i), label=name)
    axis.set_yticks(place, list(map(_entry, table["task"], table["variable"])), fontsize=9)
    axis.set(xlim=(-0.02, 1.02), ylim=(len(table) - 0.4, -0.6), xlabel="PIP")
    legend(axis, ncols=3)
    return figure


def plot_intervals(table: pd.DataFrame, *, ax: Any = None) -> Figure:
    """Plot a panel per task and variable, with each `answer`'s `mean` and interval, `low` to `high`."""
    panels = table.groupby(["task", "variable"], sort=False)
    across = min(len(panels), _PANELS_ACROSS)
    down = math.ceil(len(panels) / across)
    figure, axes = new_figure(down, across, height=0.5 + 1.15 * down, ax=ax)
    keys = {}
    for axis, ((task, variable), rows) in zip(axes, panels, strict=False):
        for i, row in enumerate(rows.itertuples()):
            axis.plot([row.low, row.high], [i, i], color=task_colour(i), linewidth=2)
            keys[row.answer] = axis.plot(row.mean, i, _MARKERS[i], color=task_colour(i), markersize=5)[0]
        axis.axvline(0, color=GREY, linewidth=0.6, linestyle=":")
        axis.set(yticks=[], ylim=(len(rows) - 0.4, -0.6))
        axis.set_title(_entry(task, variable, 14), loc="left", fontsize=9)
        axis.locator_params(axis="x", nbins=4)
        axis.tick_params(labelsize=8)
        axis.spines["left"].set_visible(False)
    for axis in axes[len(panels) :]:
        axis.set_visible(False)
    legend(axes[0], keys.values(), keys, ncols=3)
    return figure
