"""Draw the tasks' networks."""

import math
from typing import TYPE_CHECKING, Any

import networkx as nx
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mususie_ppl.report.layout import spread_out
from mususie_ppl.report.style import GREY, ORANGE, label, legend, new_figure

if TYPE_CHECKING:
    from mususie_ppl import Dags

# More panels than this do not fit a page, and more names cannot be read.
_MOST_PANELS = 12
_MOST_NAMES = 120


def plot_networks(
    result: "Dags", threshold: float = 0.5, tasks: list[str] | None = None, *, ax: Any = None
) -> Figure:
    """Draw a panel per task on one layout, with the edges that are likely to differ in orange.

    Variables with no edge are left out. By default the first twelve tasks are drawn.
    """
    tasks = result.tasks[:_MOST_PANELS] if tasks is None else tasks
    union = result.to_networkx(threshold=threshold).to_undirected()
    union.remove_nodes_from(list(nx.isolates(union)))
    columns = min(len(tasks), 2 if len(union) <= 25 else 1)
    rows = math.ceil(len(tasks) / columns)
    figure, axes = new_figure(rows, columns, height=0.4 + rows * (4.0 if len(union) <= 25 else 6.5), ax=ax)
    position = spread_out(union)
    measure, meaning = "differs", "likely lost, gained or changed"
    if result.differs_probability is None:
        measure, meaning = "differential", "likely in some tasks only"
    for axis in axes:
        axis.set_axis_off()
    for axis, task in zip(axes, tasks, strict=False):
        graph = result.to_networkx(task, threshold).subgraph(union)
        axis.set_title(f"{label(task)}: {graph.number_of_edges()} edges", loc="left")
        if not union:
            continue
        nx.draw_networkx_nodes(graph, position, ax=axis, node_size=90, node_color="#DCE9F3")
        for shared, colour, width in ((True, GREY, 0.8), (False, ORANGE, 1.4)):
            edges = [edge for edge in graph.edges if (graph.edges[edge][measure] < 0.5) == shared]
            nx.draw_networkx_edges(graph, position, edges, width, colour, ax=axis, arrowsize=8, node_size=160)
        if len(union) <= _MOST_NAMES:
            names = {name: label(name) for name in graph}
            nx.draw_networkx_labels(graph, position, names, font_size=7, ax=axis)
    keys = [Line2D([], [], color=GREY, linewidth=0.8), Line2D([], [], color=ORANGE, linewidth=1.4)]
    legend(axes[0], keys, ["no likely difference", meaning], ncols=2)
    return figure
