"""Each task's weight for the edges that are most likely to differ."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from mususie_ppl.options import whole_number
from mususie_ppl.report.style import GREY, label, legend, new_figure, task_colour, task_marker

if TYPE_CHECKING:
    from mususie_ppl import Dags

# About how many letters fit across the figure. An entry of the key takes eight besides its name.
_LEGEND_LETTERS = 100


def plot_weights(result: "Dags", edges: int = 10, *, ax: Any = None) -> Figure:
    """Draw the pairs likeliest to differ: each task's posterior mean weight, and two sds either side."""
    table = result.reported().drop_duplicates(["parent", "child"]).head(whole_number("edges", edges))
    tasks = result.tasks
    ends = (np.array(list(map(result.variables.index, table[end])), int) for end in ("parent", "child"))
    mean, spread = result.weights_given_edge(*ends)
    figure, (axis,) = new_figure(height=1.2 + max(len(table), 1) * min(0.16 + 0.07 * len(tasks), 0.9), ax=ax)
    rows, shifts = np.arange(len(table)), np.linspace(-0.45, 0.45, len(tasks) + 2)[1:-1]
    for k, task in enumerate(tasks):
        style = {"fmt": task_marker(k), "ms": 4, "color": task_colour(k), "label": label(task)}
        axis.errorbar(mean[k], rows + shifts[k], xerr=2 * spread[k], **style)
    for row in rows[::2]:
        axis.axhspan(row - 0.5, row + 0.5, color="#F3F5F7", zorder=0)
    axis.axvline(0, color=GREY, linewidth=0.6, zorder=1)
    names = [f"{label(row.parent)} → {label(row.child)}  ({row.differs:.2f})" for row in table.itertuples()]
    axis.set_yticks(rows, names, fontsize=8)
    axis.set_ylim(max(len(table), 1) - 0.5, -0.5)
    axis.set(xlabel="Weight, ± 2 posterior sd", ylabel="Edge (probability that it differs)")
    columns = _LEGEND_LETTERS // (8 + max(len(label(task)) for task in tasks))
    legend(axis, loc="outside upper center", ncols=columns)
    return figure
