"""The methods of `Dags` that turn edge probabilities into acyclic graphs, and write those out."""

import io
from os import PathLike
from typing import TYPE_CHECKING

from mususie_ppl.data.directions import oriented
from mususie_ppl.data.labels import positions_of
from mususie_ppl.errors import InputError
from mususie_ppl.report.writing import write_atomically

if TYPE_CHECKING:
    import networkx as nx

    from mususie_ppl.dag.result import Dags


def to_networkx(self: "Dags", task: str | None = None, threshold: float = 0.5) -> "nx.DiGraph":
    """Return an acyclic graph: one task's, or by default the union of all.

    It has the pairs whose undirected probability reaches `threshold`. Averaging over orders can
    favour directions that form a cycle, so pairs are oriented from the surest to the least sure, and
    one that would close a cycle is turned round. All tasks get the same orientation.
    """
    import networkx as nx  # It loads slowly.

    selected, columns, names = self.selected(threshold), self.columns(), self.variables
    k = None if task is None else positions_of(task, self.tasks, "task")[0]
    of_pairs = [name for name in ("shared", "differential", "differs") if name in columns]
    graph = nx.DiGraph()
    graph.add_nodes_from(names)
    for i, j in oriented(selected.max(axis=0), self.in_any_task()).edges:
        present = selected[:, min(i, j), max(i, j)]
        values: dict[str, float] = {
            name: columns[name][0, i, j] + columns[name][0, j, i] for name in of_pairs
        }
        if k is None:
            for name in ("undirected", "weight"):
                values |= {f"{name} in {own}": columns[name][t, i, j] for t, own in enumerate(self.tasks)}
        elif present[k]:
            values |= {name: columns[name][k, i, j] for name in ("probability", "undirected", "weight")}
        else:
            continue
        where = ", ".join(name for name, inside in zip(self.tasks, present, strict=True) if inside)
        attributes = {name: float(value) for name, value in values.items()}
        graph.add_edge(names[i], names[j], tasks=where, in_every_task=bool(present.all()), **attributes)
    return graph


def graphml(self: "Dags", task: str | None = None, threshold: float = 0.5) -> bytes:
    """Return `to_networkx` as the contents of a GraphML file."""
    import networkx as nx

    for name in [*self.variables, *self.tasks]:
        if any(mark < " " and mark not in "\t\n\r" for mark in name):
            raise InputError(f"The name {name!r} holds a control character, which GraphML cannot; rename it.")
    buffer = io.BytesIO()
    nx.write_graphml(self.to_networkx(task, threshold), buffer)
    return buffer.getvalue()


def write_graphml(
    self: "Dags",
    path: str | PathLike[str],
    task: str | None = None,
    threshold: float = 0.5,
    *,
    overwrite: bool = False,
) -> None:
    """Write `to_networkx` as GraphML, for Cytoscape, Gephi or igraph."""
    write_atomically(path, self.graphml(task, threshold), overwrite=overwrite)
