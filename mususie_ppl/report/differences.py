"""One picture of what differs between the tasks' networks."""

from typing import TYPE_CHECKING, Any, NamedTuple

import networkx as nx
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.patheffects import withStroke

from mususie_ppl.data.directions import either_way, oriented
from mususie_ppl.data.metrics import THRESHOLD
from mususie_ppl.options import fraction
from mususie_ppl.report.layout import FONT_SIZE, readable_layout
from mususie_ppl.report.style import ORANGE, PURPLE, label, legend, new_figure

if TYPE_CHECKING:
    from mususie_ppl import Dags

# As many names, and labels on edges, as can be read on a page.
_MOST_NODES, _MOST_NOTES, _LONGEST_NOTE = 110, 12, 24
# In inches: the network's width, and the room for the keys above and below it.
_WIDTH, _KEYS_HEIGHT = 8.4, 1.5
# The bias of a uniform prior over orders alone can give a direction 0.7, so an arrow needs more.
_SURE = 0.8
_DASHED = 0, (3, 1.5)
# Grey until a difference is a real possibility, and fully orange only once it is likely.
_SHADES = LinearSegmentedColormap.from_list(
    "differential", [(0, "#B8BEC4"), (0.3, "#B8BEC4"), (0.5, "#F0BE8C"), (0.8, ORANGE), (1, ORANGE)]
)


class _Contrast(NamedTuple):
    """What the colours and the labels of the edges say."""

    probability: np.ndarray  # (p, p), symmetric
    meaning: str
    notes: dict[frozenset[int], str]  # By pair.
    noted: str  # What the notes are.
    sign_change: np.ndarray  # (p, p), symmetric


def _by_differs(result: "Dags") -> _Contrast:
    differs, place = np.zeros(result.in_any_task().shape), result.variables.index
    notes: dict[frozenset[int], str] = {}
    table, noted = result.reported(), "the weight in " + " | in ".join(map(label, result.tasks))
    for (parent, child), rows in table.groupby(["parent", "child"], sort=False):
        i, j, likely = place(parent), place(child), rows[rows["differs"] >= THRESHOLD]
        differs[i, j] = differs[j, i] = rows["differs"].max()
        if len(likely) and len(notes) < _MOST_NOTES:
            if len(result.tasks) == 2:
                note = _side_by_side(likely[[f"weight in {task}" for task in result.tasks]].to_numpy()[0])
            elif "task" in likely:
                note, noted = _few(list(likely["task"])), "the tasks that differ from the control"
            else:
                apart, noted = likely["apart"].iloc[0], "the tasks that stand apart"
                note = label(apart) if len(apart) <= _LONGEST_NOTE or apart in result.tasks else "several"
            notes[frozenset((i, j))] = note
    meaning = "Probability that the edge is lost, gained or changed"
    return _Contrast(differs, meaning, notes, noted, np.zeros_like(differs))


def _few(tasks: list[str]) -> str:
    """Name some tasks if that is short, and otherwise count them."""
    names = ", ".join(tasks)
    return label(names) if len(tasks) < 2 or len(names) <= _LONGEST_NOTE else f"{len(tasks)} tasks"


def _side_by_side(weights: np.ndarray) -> str:
    """Write weights to the place that gives the largest two figures."""
    places = max(1 - int(np.floor(np.log10(np.abs(weights).max() or 1.0))), 0)
    return " | ".join(f"{weight:z.{places}f}".replace("-", "−") for weight in weights)


def _by_presence(result: "Dags") -> _Contrast:
    differential = either_way(result.differential_probability)
    undirected = either_way(result.edge_probability)
    likely, notes = np.argwhere(np.triu(differential >= THRESHOLD, 1)).tolist(), {}
    for i, j in sorted(likely, key=lambda pair: -differential[*pair])[:_MOST_NOTES]:
        having = [task for task, p in zip(result.tasks, undirected[:, i, j], strict=True) if p >= THRESHOLD]
        notes[frozenset((i, j))] = _few(having)
    flips = result.sign_change_probability
    sign_change = np.zeros_like(differential) if flips is None else either_way(flips)
    meaning = "Probability that the edge is in some tasks but not all"
    return _Contrast(differential, meaning, notes, "the tasks that have it", sign_change)


def _drawn_pairs(result: "Dags", interest: np.ndarray, threshold: float) -> tuple[np.ndarray, bool]:
    """The pairs to draw and whether that is all of them. A crowded network keeps the most interesting."""
    pairs = result.selected(threshold).any(axis=0) | np.triu(interest >= max(threshold, 1e-9), 1)
    kept, nodes = np.zeros_like(pairs), set[int]()
    for i, j in sorted(np.argwhere(pairs).tolist(), key=lambda pair: -interest[*pair]):
        if len(nodes | {i, j}) <= _MOST_NODES:
            kept[i, j] = True
            nodes |= {i, j}
    return kept, bool((kept == pairs).all())


def plot_differences(result: "Dags", threshold: float = 0.5, *, ax: Any = None) -> Figure:
    """Draw one network of the edges that some task has with probability `threshold`.

    For the differential model, colour is the probability that an edge differs, and the likeliest are labelled
    with the two tasks' weights, or with the tasks that stand apart. For the others it is the probability that
    the edge is in some tasks but not all, the label names those, and purple is an edge whose sign differs.
    Width is the largest weight, and a dashed line a negative one. A cross marks an edge on which the chains
    disagree. An arrow marks a direction with probability 0.8 or more.
    """
    contrast = _by_presence(result) if result.differs_probability is None else _by_differs(result)
    interest = np.maximum(contrast.probability, contrast.sign_change)
    pairs, whole = _drawn_pairs(result, interest, fraction("threshold", threshold))
    graph = oriented(pairs, result.in_any_task())
    graph.remove_nodes_from(list(nx.isolates(graph)))
    height = float(np.clip(1.1 + 0.85 * len(graph) ** 0.5, 2.1, 9.0))
    figure, (axis,) = new_figure(height=height + _KEYS_HEIGHT, ax=ax)
    axis.set(xlim=(0, _WIDTH), ylim=(0, height))
    axis.set_axis_off()
    names = {j: label(result.variables[j]) for j in graph}
    place: Any = readable_layout(graph, names, _WIDTH, height)
    box = {"boxstyle": "round,pad=0.2", "facecolor": "#EEF4F9", "edgecolor": "#9DB4C6", "linewidth": 0.5}
    texts = {
        j: axis.text(*place[j], names[j], fontsize=FONT_SIZE, ha="center", va="center", bbox=box, zorder=5)
        for j in graph
    }
    _draw_edges(axis, result, contrast, sorted(graph.edges, key=lambda edge: interest[edge]), texts)
    if not graph:
        axis.text(_WIDTH / 2, height / 2, f"No edge has probability {threshold:g}.", ha="center")
    _add_keys(figure, axis, contrast, whole, bool(result.disputed()[pairs].any()))
    return figure


def _strongest_weights(result: "Dags") -> np.ndarray:
    """(p, p): an edge's largest weight given that it is there, over the tasks that are likely to have it."""
    probability = result.edge_probability.to_numpy()
    likely = (probability > 0) & (probability >= 0.5 * probability.max(axis=0))
    weights = np.divide(result.edge_weight.to_numpy(), probability, np.zeros(likely.shape), where=likely)
    return np.take_along_axis(weights, np.abs(weights).argmax(axis=0)[None], axis=0)[0]


def _draw_edges(
    axis: Any, result: "Dags", contrast: _Contrast, edges: list[tuple[int, int]], texts: dict[int, Any]
) -> None:
    """Draw edges between the nodes' texts, the last on top."""
    strongest, directed, disputed = _strongest_weights(result), result.in_any_task(), result.disputed()
    scale = np.quantile([abs(strongest[edge]) for edge in edges] or [1.0], 0.95) or 1.0
    for i, j in edges:
        start, end = np.array(texts[i].get_position()), np.array(texts[j].get_position())
        flips = contrast.sign_change[i, j] >= THRESHOLD
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            arrowstyle="-|>" if directed[i, j] >= _SURE * (directed[i, j] + directed[j, i]) else "-",
            mutation_scale=8,
            patchA=texts[i].get_bbox_patch(),
            patchB=texts[j].get_bbox_patch(),
            color=PURPLE if flips else _SHADES(contrast.probability[i, j]),
            linewidth=0.5 + 2.5 * min(abs(strongest[i, j]) / scale, 1.0),
            linestyle=_DASHED if strongest[i, j] < 0 and not flips else "solid",
        )
        axis.add_patch(arrow)
        if disputed[i, j]:
            axis.plot(*(start + end) / 2, "x", color="black", markersize=6, zorder=6)
        if note := contrast.notes.get(frozenset((i, j))):
            _write_beside(axis, note, start, end)


def _write_beside(axis: Any, note: str, start: np.ndarray, end: np.ndarray) -> None:
    """Put a note above a flat edge, or to the right of a steeper one and clear of its slope."""
    across, up = end - start
    flat, rising = abs(up) < 0.25 * abs(across), across * up > 0
    axis.annotate(
        note,
        (start + end) / 2,
        (0, 5) if flat else (3, 0),
        textcoords="offset points",
        ha="center" if flat else "left",
        va="top" if rising and not flat else "bottom",
        fontsize=FONT_SIZE,
        color="#8A3D00",
        path_effects=[withStroke(linewidth=2, foreground="white")],
        zorder=7,
    )


def _add_keys(figure: Figure, axis: Any, contrast: _Contrast, whole: bool, disputes: bool) -> None:
    keys = {
        "positive; wider is stronger": Line2D([], [], color="#555555"),
        "negative": Line2D([], [], color="#555555", linestyle=_DASHED),
        "likely direction": Line2D([], [], color="#555555", marker=">", linestyle=""),
    }
    if (contrast.sign_change >= THRESHOLD).any():
        keys["sign differs"] = Line2D([], [], color=PURPLE)
    if disputes:
        keys["chains disagree"] = Line2D([], [], color="black", marker="x", linestyle="")
    title = None if whole else f"The {_MOST_NODES} variables nearest the likeliest differences"
    legend(axis, keys.values(), keys, loc="outside upper center", ncols=5, fontsize=8, title=title)
    bar = figure.colorbar(
        ScalarMappable(cmap=_SHADES), ax=axis, location="bottom", shrink=0.5, aspect=40, pad=0.01
    )
    bar.set_label(contrast.meaning + f"\nLabels: {contrast.noted}" * bool(contrast.notes), fontsize=8)
    bar.ax.tick_params(labelsize=7)
