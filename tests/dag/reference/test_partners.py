"""A parent that pays only beside another must get a place in its child's table."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mususie_ppl as ms
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference import engine, pairs
from mususie_ppl.dag.reference.model import new_likelihood
from mususie_ppl.dag.rounds import Lessons, OrderSampler

PARENT, PARTNER, CHILD, COUNT = 0, 1, 2, 40


def hidden_partner(seed, tasks=2):
    """The partner only cancels the parent's noise, and the child's proxies fill a usual table."""
    rng, tables = np.random.default_rng(seed), []
    for _ in range(tasks):
        X = rng.standard_normal((200, COUNT))
        signal = X[:, PARENT].copy()
        X[:, PARENT] += X[:, PARTNER]
        X[:, CHILD] += signal
        X[:, 3:16] = 0.3 * X[:, 3:16] + X[:, [CHILD]]
        tables.append(X)
    return Network(ms.Tasks(tables), None)


def only_edge(parent, child, probability=1.0):
    edges = np.zeros((COUNT, COUNT))
    edges[parent, child] = probability
    return edges


@given(st.integers(0, 1000), st.integers(1, 3), st.integers(0, COUNT - 1))
def test_partners_match_least_squares(seed, tasks, parent):
    network = hidden_partner(seed, tasks)
    child = (parent + 2) % COUNT
    found = pairs.partners(network, new_likelihood(network), only_edge(parent, child, 0.4))

    def chance(other, beside):
        log_odds = np.log(network.totals[other, child] * network.resolved.effects)
        for X in network.data.X:
            left = [
                np.linalg.lstsq(np.c_[np.ones(len(X)), X[:, used]], X[:, child], rcond=None)[1][0]
                for used in (beside, [*beside, other])
            ]
            log_odds += max(len(X) * np.log(left[0] / left[1]) - np.log(len(X)), 0.0) / 2
        return 1 / (1 + np.exp(-log_odds))

    expected = np.zeros_like(found)
    for other in set(range(COUNT)) - {parent, child}:
        expected[other, child] = 0.4 * max(chance(other, [parent]) - chance(other, []), 0.0)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_table_takes_a_partner_that_no_draw_has_shown(seed, monkeypatch):
    def has_partner():
        network = hidden_partner(seed)
        graphs = engine.GraphEngine(network, np.random.default_rng(seed).spawn(1))
        graphs.prepare(OrderSampler(network, graphs, 1, False))
        graphs._substitutes[PARTNER, CHILD] = 0.0
        graphs.retune(Lessons(only_edge(PARENT, CHILD, 0.4), np.zeros((COUNT, COUNT)), np.ones(COUNT)))
        return PARTNER in graphs._sets.candidates[CHILD]

    assert has_partner()
    monkeypatch.setattr(engine, "_PARTNER", 0.0)
    assert not has_partner()
