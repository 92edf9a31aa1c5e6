"""Plots of selection results. Each function returns a Matplotlib figure, and touches no global state."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mususie_ppl.data.answers import labelled_values
from mususie_ppl.data.labels import positions_of
from mususie_ppl.report.style import (
    BLUE,
    GREY,
    ORANGE,
    label,
    legend,
    new_figure,
    plain_log_ticks,
    task_colour,
    task_marker,
    upright_height,
)

if TYPE_CHECKING:
    from mususie_ppl import (
        Calibration,
        Comparison,
        DagSample,
        Fit,
        ImportanceCheck,
        Sample,
        Selection,
        Validation,
    )

# The most variables whose names fit along an axis, and the most tasks that fit on a page as panels.
_NAMED_AXIS, _STACKED_TASKS = 40, 6
# Names with more letters than this between them are turned upright.
_LETTERS_ACROSS = 70
# Bars reach as many Monte Carlo errors as a verdict allows for.
_BAR_ERRORS = 3
_TRUE = "#D7191C"
# By an answer's place in a validation. Each has its own shape, for readers who cannot tell the colours.
_MARKERS = "osD"
_PANELS_ACROSS = 4


def plot_pips(result: "Selection", truth: Any = None, *, ax: Any = None) -> Figure:
    """Plot each task's PIPs, with a coloured ring around the members of each credible set.

    `truth` is the true coefficients over (task, variable); those that are not zero get a red diamond. Past
    six tasks this is `plot_sharing`.
    """
    pip, names = result.pip.to_numpy(), [label(name) for name in result.variables]
    if len(pip) > _STACKED_TASKS:
        return plot_sharing(result, truth, ax=ax)
    upright = len(names) <= _NAMED_AXIS and sum(map(len, names)) > _LETTERS_ACROSS
    height = 1.1 + 1.5 * len(pip) + upright * upright_height(names)
    figure, axes = new_figure(rows=len(pip), height=height, sharex=True, ax=ax)
    position, acts, keys = np.arange(1, len(names) + 1), _acting(result, truth), {}
    for k, (axis, task) in enumerate(zip(axes, result.tasks, strict=True)):
        axis.axhline(0.5, color=GREY, linewidth=0.6, linestyle=":")
        stems = pip[k] > 0.01
        axis.vlines(position[stems], 0, pip[k, stems], color="#C5CBD1", linewidth=0.8, zorder=1)
        marks = partial(axis.scatter, clip_on=False)
        marks(position, pip[k], s=4 + 12 * pip[k], color="#1C2329", zorder=3)
        for i, found in enumerate(result.credible_sets):
            if task in found.tasks:
                members = positions_of(found.variables, result.variables, "variable")
                ring = {"s": 85, "facecolors": "none", "edgecolors": task_colour(i % 6), "linewidths": 1.5}
                keys["in a credible set, a colour for each"] = marks(members + 1, pip[k, members], **ring)
        if acts[k].any():
            diamond = {"s": 16, "marker": "D", "color": _TRUE, "zorder": 4}
            keys["really acts"] = marks(position[acts[k]], pip[k, acts[k]], **diamond)
        axis.set(ylim=(0, 1.05), ylabel="PIP")
        axis.set_title(label(task), loc="left", pad=14)
        if len(names) > _NAMED_AXIS:
            _name_peaks(axis, pip[k], names)
    if len(names) <= _NAMED_AXIS:
        axes[-1].set_xticks(position, names, rotation=90 * upright)
    else:
        axes[-1].set_xlabel("variable, by column")
    if keys:
        legend(axes[0], keys.values(), keys, ncols=2, fontsize=8)
    return figure


def _name_peaks(axis: Any, pip: np.ndarray, names: list[str]) -> None:
    placed: list[int] = []
    for j in np.argsort(-pip, kind="stable")[:30]:
        if pip[j] >= 0.5 and all(abs(j - other) > len(names) * 0.01 * len(names[j]) for other in placed):
            placed.append(j)
            axis.annotate(
                names[j], (j + 1, pip[j]), (0, 7), textcoords="offset points", ha="center", fontsize=7
            )


def _acting(result: "Selection", truth: Any) -> np.ndarray:
    if truth is None:
        return np.zeros(result.pip.shape, bool)
    axes = {"task": result.tasks, "variable": result.variables}
    return labelled_values(getattr(truth, "coef", truth), axes, "truth", ("coef",)) != 0


def plot_sharing(result: "Selection", truth: Any = None, *, ax: Any = None) -> Figure:
    """Plot the likeliest variables by task, the most widely shared first, with likely effects' signs."""
    pip, acts = result.pip.to_numpy(), _acting(result, truth)
    best = np.maximum(pip.max(axis=0), acts.any(axis=0))
    shown = np.argsort(-best, kind="stable")[: np.clip((best >= 0.1).sum(), 5, _NAMED_AXIS)]
    shown = shown[np.argsort(-pip[:, shown].sum(axis=0), kind="stable")]
    rows, tasks = pip[:, shown], [label(task) for task in result.tasks]
    if len(pip) > 1 and (everywhere := result.in_every_task()) is not None:
        rows, tasks = np.vstack([rows, everywhere.to_numpy()[shown]]), [*tasks, "in every task"]
    names = [label(result.variables[j]) for j in shown]
    figure, (axis,) = new_figure(height=0.9 + upright_height(names) + min(0.3 * len(rows), 8), ax=ax)
    image = axis.imshow(rows, vmin=0, vmax=1, cmap="Blues", aspect="auto")
    figure.colorbar(image, ax=axis, label="probability")
    axis.axhline(len(pip) - 0.5, color="white", linewidth=4)
    if result.coef is not None and len(pip) <= 30:
        signs = np.where(result.coef.to_numpy()[:, shown] > 0, "+", "−")
        for k, i in np.argwhere(pip[:, shown] >= 0.5):
            axis.text(i, k, signs[k, i], color="white", ha="center", va="center")
    for k, i in np.argwhere(acts[:, shown]):
        axis.plot(i + 0.3, k - 0.3, "D", color=_TRUE, markersize=3)
    axis.set_xticks(range(len(shown)), names, rotation=90)
    axis.set_yticks(range(len(rows)), tasks, fontsize=min(10, 400 / len(rows)))
    return figure


def plot_edge_matrices(result: "Selection", *, ax: Any = None) -> Figure:
    """Plot the first tasks' edge probabilities as matrices."""
    figure, axes = new_figure(columns=min(len(result.tasks), 3), height=3.6, ax=ax)
    for axis, task, values in zip(axes, result.tasks, result.pip.to_numpy(), strict=False):
        image = axis.imshow(values, vmin=0, vmax=1, cmap="Blues")
        axis.set(title=label(task), xlabel="child, by column", ylabel="parent")
    figure.colorbar(image, ax=axes, label="probability")
    return figure


def plot_reweighting(check: "ImportanceCheck", *, ax: Any = None) -> Figure:
    """Plot the fit's PIPs against those of its reweighted draws."""
    figure, (axis,) = new_figure(height=4.0, ax=ax)
    axis.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    axis.scatter(check.pip, check.reweighted_pip, s=16, color=BLUE)
    ylabel = "reweighted PIP" if check.reliable else "reweighted PIP (unreliable)"
    axis.set(xlabel="the fit's PIP", ylabel=ylabel, aspect="equal")
    return figure


def plot_comparison(comparison: "Comparison", *, ax: Any = None) -> Figure:
    """Plot one result's probabilities against the reference's, with bars of 3 Monte Carlo errors.

    A second panel shows the coefficients' spreads, or for validated graphs the two parts of each difference.
    """
    table, tolerance, (ours, theirs) = comparison.table, comparison.tolerance, comparison.pair
    second_panel = _draw_parts if "node_fits" in table else _draw_spreads if "coef_sd" in table else None
    figure, (axis, *others) = new_figure(columns=2 if second_panel else 1, height=4.0, ax=ax)
    diagonal = np.array([0, 1])
    axis.fill_between(diagonal, diagonal - tolerance, diagonal + tolerance, color=GREY, alpha=0.15, lw=0)
    # In a large table, the points that pile up at the origin are left out.
    shown = (table[[ours, theirs]].max(axis=1) > 0.005) | (len(table) < 2000)
    by_task = {task: table[shown & (table["task"] == task)] for task in table["task"].unique()}
    for k, (task, rows) in enumerate(by_task.items()):
        _draw_points(axis, k, rows[theirs], rows[ours], xerr=_BAR_ERRORS * rows["mcse"], label=label(task))
    if "variable" in table:
        _name_differences(axis, comparison.highlights(8), tolerance)
    ylabel, xlabel = (label(engine, 45) for engine in comparison.engines)
    axis.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), xlabel=xlabel, ylabel=ylabel)
    subject = "PIPs" if "variable" in table else "Undirected edges"
    axis.set_title(f"{subject}; the band is ±{tolerance:g}", loc="left")
    if len(by_task) <= 10:
        legend(axis, ncols=5)
    if second_panel:
        second_panel(others[0], list(by_task.values()))
    return figure


def _draw_points(axis: Any, k: int, x: Any, y: Any, **options: Any) -> None:
    axis.errorbar(x, y, fmt=task_marker(k), ms=4, alpha=0.7, color=task_colour(k), elinewidth=0.6, **options)


def _name_differences(axis: Any, rows: pd.DataFrame, tolerance: float) -> None:
    placed: list[np.ndarray] = []
    for row in rows[rows["difference"].abs() > tolerance / 2].itertuples():
        point = np.array([row.pip_reference, row.pip])
        if all(np.abs(point - other).max() > 0.08 for other in placed):
            placed.append(point)
            axis.annotate(label(row.variable), point, (4, 5), textcoords="offset points", fontsize=8)


def _draw_parts(axis: Any, by_task: list[pd.DataFrame]) -> None:
    for k, rows in enumerate(by_task):
        _draw_points(axis, k, rows["node_fits"], rows["orders"])
    axis.set(xlim=(-1.05, 1.05), xlabel="from the node fits")
    axis.set(ylim=(-1.05, 1.05), ylabel="from how orders are weighed")
    axis.set_title("The two parts of each difference", loc="left")


def _draw_spreads(axis: Any, by_task: list[pd.DataFrame]) -> None:
    for k, rows in enumerate(by_task):
        rows = rows[(rows["pip_reference"] >= 0.5) & (rows["coef_sd_reference"] > 0)]
        spread = rows["coef_sd_reference"]
        _draw_points(axis, k, rows.get("coef_reference", 0 * spread).abs() / spread, rows["coef_sd"] / spread)
    axis.axhline(1, color=GREY, linewidth=0.8)
    axis.set_ylim(0, max(1.2, axis.get_ylim()[1]))
    axis.set(xlabel="reference's |mean| / sd", ylabel="sd / reference's sd")
    axis.set_title("Spread of the selected coefficients", loc="left")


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


def plot_intervals(validation: "Validation", *, ax: Any = None) -> Figure:
    """Plot a panel per task and variable, with each answer's mean and interval."""
    panels = validation.intervals().groupby(["task", "variable"], sort=False)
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


def plot_elbo(fit: "Fit", *, ax: Any = None) -> Figure:
    """Plot the winning start's ELBO by sweep, and every start's final ELBO."""
    figure, (left, right) = new_figure(columns=2, height=2.6, ax=ax)
    left.plot(np.arange(1, len(fit.elbo_trace) + 1), fit.elbo_trace, marker=".", color=BLUE)
    left.set(xlabel="sweep", ylabel="ELBO")
    left.ticklabel_format(axis="y", useOffset=False)
    gaps = np.array(fit.start_elbos) - fit.elbo_trace[-1]
    right.plot(np.arange(1, len(gaps) + 1), gaps, "o", color=ORANGE)
    right.set(xlabel="start", ylabel="final ELBO − best")
    right.set_ylim(1.1 * min(gaps.min(), -1.0), 0.1 * max(-gaps.min(), 1.0))
    for axis in (left, right):
        axis.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return figure


def plot_trace(result: "Sample | DagSample", *, ax: Any = None) -> Figure:
    """Plot each chain's path through the quantities that certification watches."""
    series = result.watched()
    figure, axes = new_figure(rows=len(series), height=0.8 + 1.3 * len(series), sharex=True, ax=ax)
    for axis, (name, values) in zip(axes, series.items(), strict=True):
        for chain, path in enumerate(values):
            axis.plot(path, linewidth=0.6, alpha=0.7, color=task_colour(chain))
        axis.ticklabel_format(axis="y", useOffset=False)
        axis.set(ylabel=name)
        if name == "slab variance":
            axis.set(yscale="log")
            plain_log_ticks(axis.yaxis)
    axes[-1].set_xlabel("draw, with a colour per chain")
    return figure


def plot_calibration(calibration: "Calibration", *, ax: Any = None) -> Figure:
    """Plot how far each quantity's ranks are from uniform, and the reliability curve of the PIPs."""
    figure, (left, right) = new_figure(columns=2, height=4.0, ax=ax)
    grid, count = np.linspace(0, 1, 101), len(calibration.ranks)
    band = 2.576 * np.sqrt(grid * (1 - grid) / count)
    left.fill_between(grid, -band, band, color=GREY, alpha=0.2, linewidth=0)
    for i, name in enumerate(calibration.ranks):
        below = np.searchsorted(np.sort(calibration.ranks[name]), grid) / count
        left.plot(grid, below - grid, linewidth=1, label=name, color=task_colour(i))
    left.set(xlabel="rank", ylabel="empirical CDF − uniform")
    left.set_title("Ranks, with a pointwise 99% band", loc="left")
    left.legend(frameon=False, fontsize=7, ncols=2)
    table = calibration.reliability
    right.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    # A bin with a few PIPs, whose variables all act or all do not, has no spread of its own to go by.
    error = np.maximum(table["error"], np.sqrt(table["pip"] * (1 - table["pip"]) / table["count"]))
    right.errorbar(table["pip"], table["frequency"], 2 * error, fmt="o", markersize=4, color=BLUE)
    right.set(xlabel="PIP", ylabel="share that really act", ylim=(-0.05, 1.05))
    right.set_title("Reliability, with 2 standard errors", loc="left")
    return figure
