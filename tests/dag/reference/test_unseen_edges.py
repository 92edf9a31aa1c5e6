"""Edges that no chain would try by itself, so that all would agree on a wrong graph."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mususie_ppl as ms
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference import engine, pairs
from mususie_ppl.dag.reference.model import new_likelihood

PRIOR = ms.Prior([1e-5], slab_variance=0.5)
FAMILY, HUB = 20, 4


def masked_parents(seed, families):
    """Each hub has three strong parents that mask a fourth, and more children than its table has places."""
    X = np.random.default_rng(seed).standard_normal((80, families * FAMILY))
    for part in np.split(X, families, axis=1):
        part[:, HUB] = part[:, : HUB + 1] @ [1.0, 1.0, 1.0, 0.15, 0.1]
        part[:, HUB + 1 :] += part[:, [HUB]]
    return X


@pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
@pytest.mark.parametrize("seed", [0, 1])
def test_masked_parents_are_found_and_point_the_right_way(seed):
    X = masked_parents(seed, 8)
    brief = {"chains": 2, "tune": 400, "draws": 50, "max_sweeps": 0, "progress": False}
    found = np.asarray(
        ms.sample_dags(ms.Tasks([X]), PRIOR, model="mussvs", seed=seed, **brief).edge_probability
    )
    for first in range(0, X.shape[1], FAMILY):
        exact = ms.exact_dags(ms.Tasks([X[:, first : first + 8]]), PRIOR, model="mussvs")
        assert np.asarray(exact.edge_probability)[0, :HUB, HUB].min() > 0.999
        # With two chains, one that is stuck would leave a half.
        assert found[0, first : first + HUB, first + HUB].min() > 0.5


@given(st.integers(0, 1000), st.integers(1, 3))
def test_overlooked_edges_match_least_squares_and_close_no_cycle(seed, tasks):
    rng, count = np.random.default_rng(seed), 8
    network = Network(
        ms.Tasks(list(rng.normal(size=(tasks, 30, count)) @ rng.normal(size=(count, count)))), None
    )
    graph = engine.GraphEngine(network, rng.spawn(1)).chains[0].empty_at(rng.permutation(count))
    edges = np.less.outer(graph.order.position, graph.order.position) & (rng.random((count, count)) < 0.3)
    for child in range(count):
        parents = np.flatnonzero(edges[:, child])
        graph.families.size[child], graph.families.parents[child, : len(parents)] = len(parents), parents

    expected, dag = np.zeros((count, count)), nx.DiGraph(edges)
    for other, child in np.argwhere(~edges):
        if nx.has_path(dag, child, other):
            continue
        parents = list(dag.predecessors(child))
        log_odds = np.log(network.totals[other, child] * network.resolved.effects)
        for X in network.data.X:
            left = [
                np.linalg.lstsq(np.c_[np.ones(len(X)), X[:, used]], X[:, child], rcond=None)[1][0]
                for used in (parents, [*parents, other])
            ]
            log_odds += max(len(X) * np.log(left[0] / left[1]) - np.log(len(X)), 0.0) / 2
        expected[other, child] = max(1 / (1 + np.exp(-log_odds)) - 0.01, 0.0)

    found = pairs.overlooked(network, new_likelihood(network), [graph, graph], np.full((count, count), 0.01))
    np.testing.assert_allclose(found[found > 0], expected[found > 0], atol=1e-5)
    np.testing.assert_allclose(np.sort(found, axis=0)[-3:], np.sort(expected, axis=0)[-3:], atol=1e-5)


def test_only_a_family_that_points_the_wrong_way_is_doubted():
    network = Network(ms.Tasks([masked_parents(0, 1)]), PRIOR)
    like, (right, wrong) = new_likelihood(network), np.zeros((2, FAMILY, FAMILY))
    right[[0, 1, 2], HUB], wrong[[0, 2, HUB], 1] = 1.0, 1.0
    assert pairs.inverted(network, like, right).max() < 0.01
    assert np.argwhere(pairs.inverted(network, like, wrong) > 0.5).tolist() == [[0, HUB], [1, HUB], [2, HUB]]
