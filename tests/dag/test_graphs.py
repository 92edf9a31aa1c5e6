"""From edge probabilities to acyclic graphs, counts and tables."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import mususie_ppl as ms

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


def cyclic_result():
    names = ["<b>a</b>", "b & c", "=d"]
    result = ms.fit_dags(
        ms.Tasks({t: pd.DataFrame(np.random.default_rng(0).normal(size=(9, 3)), columns=names) for t in "uv"})
    )
    result.edge_probability[:] = [
        [[0, 0.9, 0.4], [0.1, 0, 0.8], [0.6, 0.2, 0]],
        [[0, 0.9, 0], [0.1, 0, 0], [0, 0, 0]],
    ]
    result.shared_probability[:] = result.edge_probability[1].to_numpy()
    result.differential_probability[:] = (result.edge_probability[0] - result.edge_probability[1]).to_numpy()
    return result, names


def test_a_thresholded_graph_is_acyclic_and_graphml_keeps_names_as_text(tmp_path):
    result, (a, b, d) = cyclic_result()
    assert set(result.to_networkx("u").edges) == {(a, b), (b, d), (a, d)}  # The least sure edge is turned.
    assert set(result.to_networkx("v").edges) == {(a, b)}
    result.write_graphml(tmp_path / "g.graphml")
    graph = nx.read_graphml(tmp_path / "g.graphml")
    assert {edge: graph.edges[edge]["tasks"] for edge in graph.edges} == {
        (a, b): "u, v",
        (b, d): "u",
        (a, d): "u",
    }


def test_counts_and_the_differential_table():
    result, (a, b, d) = cyclic_result()
    assert result.counts() == {"edges": [3, 1], "shared": 1, "total": 3, "ratio": 1 / 3}
    table = result.differential_edges()
    assert set(zip(table["parent"], table["child"], table["direction"].round(6), strict=True)) == {
        (d, a, 0.6),
        (b, d, 0.8),
    }
