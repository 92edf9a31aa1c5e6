"""Plots of a summary table."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from validation.reporting.summary import setting_columns


def by_setting(summary: pd.DataFrame, metrics: Sequence[str] | None = None) -> Figure:
    """A panel for each metric and a row for each setting: our means, with the paper's as crosses."""
    metrics = metrics or [metric for metric in summary["metric"].unique() if metric][:4]
    if (drawn := summary["metric"].isin(metrics)).any():
        summary = summary[drawn]
    settings = setting_columns(summary)
    varying = [name for name in settings if summary[name].nunique() > 1] or settings
    labels = summary[varying].astype(str).agg(", ".join, axis=1)
    rows = {label: position for position, label in enumerate(labels.unique())}
    methods = list(summary["method"].unique())
    colours = colormaps["tab10" if len(methods) <= 10 else "tab20"]

    height = 2.2 + len(rows) * max(0.3, 0.05 * len(methods))
    figure = Figure(figsize=(3 + 3.2 * len(metrics), height), layout="constrained")
    panels = figure.subplots(1, len(metrics), sharey=True, squeeze=False)[0]
    for panel, metric in zip(panels, metrics, strict=True):
        for index, method in enumerate(methods):
            own = summary[(summary["method"] == method) & (summary["metric"] == metric)]
            y = labels[own.index].map(rows).astype(float) + 0.8 * ((index + 0.5) / len(methods) - 0.5)
            error, colour = 2 * own["se"].fillna(0), colours(index % colours.N)
            panel.errorbar(own["mean"], y, xerr=error, fmt="o", ms=3, lw=0.8, c=colour, label=method)
            if "paper_quoted" in own:
                panel.plot(own["paper_quoted"], y, "x", ms=5, c=colour)
        for position in range(0, len(rows), 2):
            panel.axhspan(position - 0.5, position + 0.5, color="0.94", zorder=0)
        panel.set_xlabel(metric)
    panels[0].set_yticks(range(len(rows)), list(rows), fontsize=8)
    panels[0].set(ylabel=textwrap.fill(", ".join(varying), int(10 * height)), ylim=(len(rows) - 0.5, -0.5))
    crosses = "; crosses: the paper (quoted)" if "paper_quoted" in summary else ""
    figure.suptitle(f"Dots: our mean ± 2 standard errors{crosses}", fontsize=10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def by_parameter(summary: pd.DataFrame, metric: str) -> Figure:
    """For methods named FAMILY_VALUE, a panel for each family, with a curve for each setting."""
    own = summary[summary["metric"] == metric]
    settings = setting_columns(own)
    varying = [name for name in settings if own[name].nunique() > 1] or settings
    labels = own[varying].astype(str).agg(", ".join, axis=1)
    parts = own["method"].str.rpartition("_")
    families = parts[0].unique()
    figure = Figure(figsize=(2 + 3.6 * len(families), 4.2), layout="constrained")
    panels = figure.subplots(1, len(families), sharey=True, squeeze=False)[0]
    for panel, family in zip(panels, families, strict=True):
        for index, label in enumerate(labels.unique()):
            rows = own[(labels == label) & (parts[0] == family)]
            values, error = parts.loc[rows.index, 2].tolist(), 2 * rows["se"].fillna(0)
            panel.errorbar(
                values, rows["mean"], yerr=error, fmt="o-", ms=3, lw=0.8, c=f"C{index}", label=label
            )
            panel.plot(values, rows["paper_quoted"], "x", ms=5, c=f"C{index}")
        panel.set_xlabel(family)
    panels[0].set_ylabel(metric)
    figure.suptitle("Dots: our mean ± 2 standard errors; crosses: the paper (quoted)", fontsize=10)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, title=", ".join(varying), loc="outside lower center", ncols=3, frameon=False)
    return figure


def curves(summary: pd.DataFrame, metrics: Sequence[str], x: str, line: str, log_x: bool = False) -> Figure:
    """A panel for each metric against the setting ``x``, with a curve for each value of ``line``."""
    figure = Figure(figsize=(4.5 * len(metrics), 3.6), layout="constrained")
    panels = figure.subplots(1, len(metrics), squeeze=False)[0]
    for panel, metric in zip(panels, metrics, strict=True):
        for (method, value), own in summary[summary["metric"] == metric].groupby(["method", line]):
            label = f"{line} = {value} ({method})"
            panel.errorbar(own[x], own["mean"], yerr=2 * own["se"].fillna(0), fmt="o-", ms=3, label=label)
        panel.set(xlabel=x, ylabel=metric, xscale="log" if log_x else "linear", ylim=(-0.03, 1.03))
    panels[0].legend(frameon=False, fontsize=8)
    figure.suptitle("Mean ± 2 standard errors", fontsize=10)
    return figure


def heat_maps(
    summary: pd.DataFrame, panels: Sequence[tuple[str, str]], rows: Sequence[str], column: str
) -> Figure:
    """For each method, a map of each (metric, statistic) in ``panels`` over the settings."""
    methods = list(summary["method"].unique())
    figure = Figure(figsize=(1.5 + 2.6 * len(panels), 3.6 * len(methods)), layout="constrained")
    grid = figure.subplots(len(methods), len(panels), squeeze=False)
    for method, axes in zip(methods, grid, strict=True):
        for panel, (metric, statistic) in zip(axes, panels, strict=True):
            own = summary[(summary["method"] == method) & (summary["metric"] == metric)]
            if own.empty:
                panel.set_axis_off()
                continue
            cells = own.pivot(index=list(rows), columns=column, values=statistic)
            values = cells.to_numpy()
            # The scale runs past the largest value, so that black figures stay readable on every cell.
            panel.imshow(values, cmap="Oranges", vmin=0, vmax=1.4 * max(1, np.nanmax(values)), aspect="auto")
            for (i, j), value in np.ndenumerate(values):
                if np.isfinite(value):
                    text = f"{value:.0f}" if value >= 10 else f"{value:.2f}"
                    panel.text(j, i, text, ha="center", va="center", fontsize=8)
            panel.set_xticks(range(cells.shape[1]), [f"{value:g}" for value in cells.columns])
            labels = [", ".join(map(str, key)) for key in cells.index] if panel is axes[0] else []
            panel.set_yticks(range(len(labels)), labels)
            panel.set_title(f"{method}\n" * (len(methods) > 1) + f"{statistic} {metric}", fontsize=9)
            panel.set_xlabel(column)
        axes[0].set_ylabel(", ".join(rows), labelpad=10)
    return figure
