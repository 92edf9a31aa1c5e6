"""Plots of selection results. Each function returns a Matplotlib figure, and touches no global state."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mususie_ppl.dag.result import DagSample
from mususie_ppl.diagnostics.calibration import Calibration
from mususie_ppl.diagnostics.comparison import MARGIN, Comparison
from mususie_ppl.reference.result import Sample
from mususie_ppl.report.style import BLUE, GREY, ORANGE, label, new_figure, task_colour
from mususie_ppl.results.selection import Selection
from mususie_ppl.variational.result import Fit

_NAMED_AXIS = 40
_STACKED_TASKS = 6


def plot_pips(result: Selection) -> Figure:
    """Plot each task's PIPs: a panel per task, or a heat map of the likeliest variables for many tasks."""
    pip, names = result.pip.to_numpy(), [label(name) for name in result.variables]
    if len(pip) > _STACKED_TASKS:
        shown = np.sort(np.argsort(-pip.max(axis=0), kind="stable")[:_NAMED_AXIS])
        figure, (axis,) = new_figure(height=1.6 + 0.16 * len(pip))
        figure.colorbar(axis.imshow(pip[:, shown], vmin=0, vmax=1, cmap="Blues", aspect="auto"), label="PIP")
        axis.set_xticks(range(len(shown)), [names[j] for j in shown], rotation=90)
        axis.set_yticks(range(len(pip)), [label(task) for task in result.tasks])
        return figure
    figure, axes = new_figure(rows=len(pip), height=0.8 + 1.5 * len(pip), sharex=True)
    position = np.arange(1, len(names) + 1)
    for k, (axis, task) in enumerate(zip(axes, result.tasks, strict=True)):
        axis.axhline(0.5, color=GREY, linewidth=0.6, linestyle=":")
        axis.vlines(position[pip[k] > 0.01], 0, pip[k, pip[k] > 0.01], color=task_colour(k), linewidth=1)
        axis.scatter(position, pip[k], s=4 + 18 * pip[k], color=task_colour(k), clip_on=False)
        axis.set(ylim=(0, 1.05), ylabel="PIP")
        axis.set_title(label(task), loc="left", pad=12)
        if len(names) > _NAMED_AXIS:
            _name_peaks(axis, pip[k], names)
    if len(names) <= _NAMED_AXIS:
        axes[-1].set_xticks(position, names, rotation=90 if sum(map(len, names)) > 70 else 0)
    else:
        axes[-1].set_xlabel("variable, by column")
    return figure


def _name_peaks(axis: Any, pip: np.ndarray, names: list[str]) -> None:
    placed: list[int] = []
    for j in np.argsort(-pip, kind="stable")[:30]:
        if pip[j] >= 0.5 and all(abs(j - other) > len(names) * 0.01 * len(names[j]) for other in placed):
            placed.append(j)
            axis.annotate(
                names[j], (j + 1, pip[j]), (0, 4), textcoords="offset points", ha="center", fontsize=7
            )


def plot_comparison(comparison: Comparison) -> Figure:
    """Plot one result's PIPs against the reference's, with bars of 3 Monte Carlo errors, and the spreads."""
    table, tolerance = comparison.table, comparison.tolerance
    figure, (left, right) = new_figure(columns=2, height=4.0)
    left.fill_between(
        [0, 1], [-tolerance, 1 - tolerance], [tolerance, 1 + tolerance], color=GREY, alpha=0.15, linewidth=0
    )
    tasks = table["task"].unique()
    for k, task in enumerate(tasks):
        rows = table[table["task"] == task]
        style = {"fmt": "o", "markersize": 4, "alpha": 0.8, "color": task_colour(k)}
        left.errorbar(
            rows["pip_reference"], rows["pip"], xerr=MARGIN * rows["mcse"], label=label(task), **style
        )
        rows = rows[(rows["pip_reference"] >= 0.5) & (rows["coef_sd_reference"] > 0)]
        right.errorbar(
            rows["coef_reference"].abs() / rows["coef_sd_reference"],
            rows["coef_sd"] / rows["coef_sd_reference"],
            **style,
        )
    placed: list[np.ndarray] = []
    for row in comparison.highlights(8).itertuples():
        point = np.array([row.pip_reference, row.pip])
        if abs(row.difference) > tolerance / 2 and all(
            np.abs(point - other).max() > 0.08 for other in placed
        ):
            placed.append(point)
            left.annotate(label(row.variable), point, (4, 5), textcoords="offset points", fontsize=8)
    left.set(
        xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), xlabel=comparison.engines[1], ylabel=comparison.engines[0]
    )
    left.set_title(f"PIPs; the band is ±{tolerance:g}", loc="left")
    if len(tasks) <= 10:
        left.legend(frameon=False, loc="upper left")
    right.axhline(1, color=GREY, linewidth=0.8)
    right.set(
        xlabel="reference's |mean| / sd",
        ylabel="sd / reference's sd",
        ylim=(0, max(1.2, right.get_ylim()[1])),
    )
    right.set_title("Spread of the selected coefficients", loc="left")
    return figure


def plot_elbo(fit: Fit) -> Figure:
    """Plot the winning start's ELBO by sweep, and every start's final ELBO."""
    figure, (left, right) = new_figure(columns=2, height=2.6)
    left.plot(np.arange(1, len(fit.elbo_trace) + 1), fit.elbo_trace, marker=".", color=BLUE)
    left.set(xlabel="sweep", ylabel="ELBO")
    left.ticklabel_format(axis="y", useOffset=False)
    gaps = np.array(fit.start_elbos) - fit.elbo
    right.plot(np.arange(1, len(gaps) + 1), gaps, "o", color=ORANGE)
    right.set(
        xlabel="start",
        ylabel="final ELBO − best",
        ylim=(1.1 * min(gaps.min(), -1.0), 0.1 * max(-gaps.min(), 1.0)),
    )
    for axis in (left, right):
        axis.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return figure


def plot_trace(result: Sample | DagSample) -> Figure:
    """Plot each chain's path through the quantities that certification watches."""
    if isinstance(result, DagSample):
        series = {"log score": result.score_draws}
    else:
        draws = result.draws
        named = {
            "log density": draws.log_density,
            "model size": draws.model_size(),
            "slab variance": draws.slab_variance,
        }
        series = {
            name: values
            for name, values in named.items()
            if values is not None and (np.ptp(values) or name != "slab variance")
        }
        if np.ptp(draws.noise_variance[:, :, 0]):
            series["noise variance"] = draws.noise_variance[:, :, 0]
    figure, axes = new_figure(rows=len(series), height=0.8 + 1.3 * len(series), sharex=True)
    for axis, (name, values) in zip(axes, series.items(), strict=True):
        for chain, path in enumerate(values):
            axis.plot(path, linewidth=0.6, alpha=0.7, color=task_colour(chain))
        axis.ticklabel_format(axis="y", useOffset=False)
        axis.set(ylabel=name, yscale="log" if name == "slab variance" else "linear")
    axes[-1].set_xlabel("draw, with a colour per chain")
    return figure


def plot_calibration(calibration: Calibration) -> Figure:
    """Plot how far each quantity's ranks are from uniform, and the reliability curve of the PIPs."""
    figure, (left, right) = new_figure(columns=2, height=4.0)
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
    right.errorbar(table["pip"], table["frequency"], 2 * table["error"], fmt="o-", markersize=4, color=BLUE)
    right.set(xlabel="PIP", ylabel="share that really act")
    right.set_title("Reliability, with 2 standard errors", loc="left")
    return figure
