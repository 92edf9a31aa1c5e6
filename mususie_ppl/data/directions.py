"""From the probabilities of directed edges to pairs, and back to an acyclic graph."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    import networkx as nx


def either_way(array: xr.DataArray) -> np.ndarray:
    """An order allows only one direction, so the two directions' probabilities add."""
    return np.minimum(array.to_numpy() + array.to_numpy().swapaxes(-1, -2), 1.0)


def oriented(pairs: np.ndarray, directed: np.ndarray) -> "nx.DiGraph":
    """Orient the marked pairs (p, p) from the surest down, turning one that would close a cycle."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(pairs)))
    for i, j in sorted(np.argwhere(pairs).tolist(), key=lambda e: -abs(directed[*e] - directed[*e[::-1]])):
        i, j = (i, j) if directed[i, j] >= directed[j, i] else (j, i)
        graph.add_edge(*((j, i) if nx.has_path(graph, j, i) else (i, j)))
    return graph
