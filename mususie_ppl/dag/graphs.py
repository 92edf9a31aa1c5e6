"""Turn edge probabilities into acyclic graphs, and write those out."""

import io
from typing import TYPE_CHECKING

import networkx as nx

from mususie_ppl.data.directions import oriented
from mususie_ppl.data.labels import positions_of
from mususie_ppl.errors import InputError

if TYPE_CHECKING:
    from mususie_ppl.dag.result import Dags


def to_networkx(result: "Dags", task: str | None, threshold: float) -> nx.DiGraph:
    """See `Dags.to_networkx`."""
    selected, columns = result.selected(threshold), result.columns()
    names, tasks = result.variables, result.tasks
    of_pairs = [name for name in ("shared", "differential", "differs") if name in columns]
    k = None if task is None else positions_of(task, tasks, "task")[0]
    graph = nx.DiGraph()
    graph.add_nodes_from(names)
    for i, j in oriented(selected.max(axis=0), result.in_any_task()).edges:
        present = selected[:, min(i, j), max(i, j)]
        values: dict[str, float] = {
            name: columns[name][0, i, j] + columns[name][0, j, i] for name in of_pairs
        }
        if k is None:
            values |= {
                f"undirected in {name}": columns["undirected"][t, i, j] for t, name in enumerate(tasks)
            }
            values |= {f"weight in {name}": columns["weight"][t, i, j] for t, name in enumerate(tasks)}
        elif present[k]:
            values |= {name: columns[name][k, i, j] for name in ("probability", "undirected", "weight")}
        else:
            continue
        where = ", ".join(name for name, inside in zip(tasks, present, strict=True) if inside)
        attributes = {name: float(value) for name, value in values.items()}
        graph.add_edge(names[i], names[j], tasks=where, in_every_task=bool(present.all()), **attributes)
    return graph


def graphml(graph: nx.DiGraph, tasks: list[str]) -> bytes:
    """Return a graph as the contents of a GraphML file."""
    for name in [*graph, *tasks]:
        if any(mark < " " and mark not in "\t\n\r" for mark in name):
            raise InputError(f"The name {name!r} holds a control character, which GraphML cannot; rename it.")
    buffer = io.BytesIO()
    nx.write_graphml(graph, buffer)
    return buffer.getvalue()
