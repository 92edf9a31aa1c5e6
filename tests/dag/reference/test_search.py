"""Parents and modes that no chain would try by itself, so that all would agree on a wrong graph."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import QUICK
from oracles import assert_within_error

import mususie_ppl as ms
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference import candidates, engine, jumps
from mususie_ppl.dag.reference.target import edge_prices, new_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
PRIOR = ms.Prior([1e-5], slab_variance=0.5)
FAMILY, HUB = 20, 4


@pytest.fixture(autouse=True)
def no_enumeration(monkeypatch):
    monkeypatch.setattr(engine.GraphEngine, "enumerated", lambda self, seconds: None)


def as_given(X):
    return ms.Tasks(list(X), standardize=False, adjust=False)


def searched(data, prior=None, seed=0, chains=1):
    graphs = engine.GraphEngine(Network(data, prior), np.random.default_rng(seed).spawn(chains), 1)
    graphs.search()
    return graphs


def masked_parents(seed, families):
    """Each hub has three strong parents that mask a fourth, and more children than its table has places."""
    X = np.random.default_rng(seed).standard_normal((80, families * FAMILY))
    for part in np.split(X, families, axis=1):
        part[:, HUB] = part[:, : HUB + 1] @ [1.0, 1.0, 1.0, 0.15, 0.1]
        part[:, HUB + 1 :] += part[:, [HUB]]
    return X


@pytest.mark.parametrize("seed", [0, 1])
def test_masked_parents_are_found_and_point_the_right_way(seed):
    X = masked_parents(seed, 8)
    brief = {"chains": 2, "tune": 400, "draws": 50, "max_sweeps": 0, "progress": False}
    found = np.asarray(
        ms.sample_dags(
            ms.Tasks([X], adjust=False), PRIOR, model="mussvs", seed=seed, **brief
        ).edge_probability
    )
    for first in range(0, X.shape[1], FAMILY):
        exact = ms.exact_dags(ms.Tasks([X[:, first : first + 8]], adjust=False), PRIOR, model="mussvs")
        assert np.asarray(exact.edge_probability)[0, :HUB, HUB].min() > 0.999
        # With two chains, one that is stuck would leave a half.
        assert found[0, first : first + HUB, first + HUB].min() > 0.5


@given(st.integers(0, 1000), st.integers(1, 3))
def test_forward_selection_matches_least_squares(seed, tasks):
    rng, count = np.random.default_rng(seed), 8
    X = rng.normal(size=(tasks, 30, count)) @ rng.normal(size=(count, count))
    network, allowed = Network(as_given(X), None), np.append(False, rng.random(count - 1) < 0.7)
    search = candidates.ParentSearch(network, new_likelihood(network), rng)

    def worth(parents):
        left = [np.linalg.lstsq(np.c_[np.ones(30), x[:, parents]], x[:, 0], rcond=None)[1][0] for x in X]
        return -29 / 2 * np.log(left).sum() - edge_prices(network)[0, parents].sum()

    (chances,), (gain,) = search._select(0, allowed[None])
    chosen = []
    while others := set(np.flatnonzero(allowed)) - set(chosen):
        best = max(others, key=lambda j: worth([*chosen, j]))
        if worth([*chosen, best]) < worth(chosen):
            break
        chosen.append(best)
    # A share r² under 0.02 stands in for its logarithm, which is off by at most 29 r⁴ / 4 in each task.
    assert gain == pytest.approx(worth(chosen) - worth([]), abs=0.003 * tasks * len(chosen) + 1e-9)
    assert (chances[chosen] >= 1 / count).all()
    assert not chances[~allowed].any()


@pytest.mark.parametrize("seed", range(3))
def test_a_table_takes_a_parent_that_only_cancels_anothers_noise(seed):
    X = np.random.default_rng(seed).standard_normal((2, 200, 40))
    X[..., 2] += X[..., 0]
    X[..., 0] += X[..., 1]
    X[..., 3:16] = 0.3 * X[..., 3:16] + X[..., [2]]  # The child's proxies would fill a usual table.
    graphs = engine.GraphEngine(Network(as_given(X), None), np.random.default_rng(seed).spawn(1), 1)
    graph, edges = graphs.chains[0].empty_at(np.arange(40)), np.zeros((40, 40))
    for parent, child in [(0, 2), *((2, proxy) for proxy in range(3, 16))]:
        graph.families.size[child], graph.families.parents[child, 0], edges[parent, child] = 1, parent, 1.0
    graphs._learn(edges, edges, [graph])
    assert {0, 1} <= set(graphs._sets.candidates[2])


def test_a_table_scores_parents_that_pay_only_all_five_together():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 7))
    X[:, 4] = -X[:, :4].sum(axis=1) + 0.05 * X[:, 4]
    X[:, 5] = 0.1 * X[:, 5] + 20 * X[:, :5].sum(axis=1)
    sets = searched(as_given([X]))._sets
    best = sets.score[sets.start[5] : sets.start[6]].argmax()
    assert {j for bit, j in enumerate(sets.candidates[5]) if best >> bit & 1} == {0, 1, 2, 3, 4}


def assert_exact(data, prior, model, **known):
    run = ms.sample_dags(data, prior, model=model, max_sweeps=10_000, **QUICK | known)
    truth = ms.exact_dags(data, prior, model=model, **known)
    exact = np.asarray(truth.undirected_probability)
    independent = np.sqrt(np.abs(exact * (1 - exact)) / run.score_draws.size)
    assert run.certified
    assert_within_error(
        run.undirected_probability, exact, np.maximum(run.undirected_mcse, independent), degrees=39
    )
    return run, truth


def in_other_units(factor, rows):
    """Given that x2 comes before x3, their edge in the first task needs a slab `factor` times as wide."""
    spread, units = np.linalg.inv(np.eye(3) - np.triu(np.ones((3, 3)), 1)), np.array([1, factor, 1])
    covariances = {"a": spread.T @ spread, "b": (spread * units).T @ (spread * units)}
    return ms.Tasks.from_covariance(covariances, rows, standardize=False)


@pytest.mark.parametrize(
    ("model", "rows", "least", "most"),
    [
        ("mussvs", 400, 1, 1),
        ("mussvs", 66, 0.2, 0.8),
        ("differential", 400, 1, 1),
        ("differential", 52, 0.2, 0.8),
    ],
)
def test_each_mode_of_the_slab_ratio_gets_its_mass(model, rows, least, most):
    run, _ = assert_exact(in_other_units(1000, rows), None, model, tiers=[["x2"], ["x3"]])
    assert least <= (run.slab_ratio_draws > 300).mean() <= most


def test_a_jump_keeps_the_target_where_it_moves_only_some_nodes(monkeypatch):
    monkeypatch.setattr(jumps, "largest_open_block", lambda count: 2)
    run, _ = assert_exact(in_other_units(1000, 66), None, "mussvs", tiers=[["x2"], ["x3"]])
    assert 0.2 < (run.slab_ratio_draws > 300).mean() < 0.8


def test_a_node_whose_noise_has_two_modes_gets_the_better():
    """Under a narrow slab a weight of 60 is best shrunk, which leaves nearly all the child's variance."""
    X = np.random.default_rng(0).normal(size=(1, 100, 3))
    X[..., 1] += 60 * X[..., 0]
    run, truth = assert_exact(as_given(X), ms.Prior(slab_variance=1.0), "mussvs", tiers=[["x1"], ["x2"]])
    weight = float(truth.edge_weight[0, 0, 1])
    assert weight < 10
    assert float(run.edge_weight[0, 0, 1]) == pytest.approx(weight, abs=4 / 400**0.5)  # Its sd is under 1.


def test_a_search_that_seldom_reaches_the_best_mode_is_not_certified(monkeypatch):
    search = engine.GraphEngine.more_searches

    def lucky_once(self):
        found, earlier = search(self), self.searches
        return [s if not (i or earlier) else s._replace(scores=s.scores - 100) for i, s in enumerate(found)]

    monkeypatch.setattr(engine.GraphEngine, "more_searches", lucky_once)
    run = ms.sample_dags(in_other_units(1, 50), model="mussvs", max_sweeps=3000, **QUICK)
    [failure] = run.certificate.failures
    assert "search for modes is not finished" in failure
