"""Plots of a race and of a benchmark."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mususie_ppl.report.style import GREY, label, legend, new_figure, plain_log_ticks, task_colour


def plot_race(table: pd.DataFrame, reference_error: float, chain: str, *, ax: Any = None) -> Figure:
    """Plot each engine's largest PIP error against its time. The engine `chain` is a line."""
    figure, (axis,) = new_figure(height=4.2, ax=ax)
    floor = max(reference_error, 1e-4)
    for i, (name, runs) in enumerate(table.groupby("engine", sort=False)):
        style = {"color": "black", "marker": "."}
        if name != chain:
            style = {"color": task_colour(i), "marker": "o", "linestyle": ""}
        axis.plot(runs["seconds"], np.maximum(runs["max_error"], floor / 2), label=label(name), **style)
    axis.axhline(0.1, color=GREY, linewidth=0.8, linestyle=":")
    axis.axhspan(
        floor / 3, 3 * floor, color=GREY, alpha=0.15, linewidth=0, label="within the reference's error"
    )
    axis.set(xscale="log", yscale="log", ylim=(floor / 3, 1.3), xlabel="seconds", ylabel="largest PIP error")
    plain_log_ticks(axis.xaxis)
    plain_log_ticks(axis.yaxis)
    legend(axis, loc="outside right upper")
    return figure


def plot_benchmark(table: pd.DataFrame, engines: list[str], *, ax: Any = None) -> Figure:
    """Plot the largest error of every engine on every problem."""
    problems = table["problem"].unique()
    by_engine = table.pivot(index="problem", columns="engine", values="max_error")
    errors = by_engine.loc[problems, engines].to_numpy()
    figure, (axis,) = new_figure(height=1.2 + 0.24 * len(problems), ax=ax)
    image = axis.imshow(np.nan_to_num(errors, nan=1.0), vmin=0, vmax=1, cmap="Oranges", aspect="auto")
    for (row, column), error in np.ndenumerate(errors):
        text = "failed" if np.isnan(error) else f"{error:.2f}"
        colour = "black" if error < 0.6 else "white"
        axis.text(column, row, text, ha="center", va="center", fontsize=8, color=colour)
    slanted = {"rotation": 20, "ha": "left"} if len(engines) > 5 else {}
    axis.set_xticks(range(len(engines)), map(label, engines), fontsize=8, **slanted)
    axis.set_yticks(range(len(problems)), problems, fontsize=8)
    axis.xaxis.tick_top()
    figure.colorbar(image, ax=axis, label="largest error", shrink=min(1.0, 12 / len(problems)))
    return figure
