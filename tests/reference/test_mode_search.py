"""The search for modes: what it finds, and what it admits that it cannot."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mususie_ppl as ms
from mususie_ppl.data.neighbours import neighbours
from mususie_ppl.reference.gibbs import groups

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
QUICK = {"cores": 1, "seed": 1, "precision": 0.02, "progress": False, "driver": "threads"}


def crowded(size, crowd, near, rows=100, others=100, seed=0):
    """The first `size` variables act only together, and each has a crowd of correlates."""
    rng = np.random.default_rng(seed)
    X, hidden = rng.normal(size=(rows, size * (1 + crowd) + others)), rng.normal(size=rows)
    X[:, size - 1] = X[:, : size - 1].sum(axis=1) / (size - 1) ** 0.5 + 0.05 * hidden
    copies = slice(size, size * (1 + crowd))
    X[:, copies] = near * np.tile(X[:, :size], crowd) + (1 - near**2) ** 0.5 * X[:, copies]
    return ms.Tasks([X], [hidden + 0.4 * rng.normal(size=rows)])


@pytest.mark.parametrize(
    ("size", "crowd", "near"), [(3, 25, 0.85), (4, 60, 0.97), (5, 30, 0.8), (4, 80, 0.65), (5, 60, 0.5)]
)
def test_variables_that_act_only_together_are_found_among_their_correlates(size, crowd, near):
    gold = ms.sample(crowded(size, crowd, near), **QUICK)
    assert gold.certified
    assert gold.pip[0, :size].min() > 0.9


def few_rows(rows, variables, effects):
    rng = np.random.default_rng(2)
    X = rng.normal(size=(rows, variables))
    return ms.Tasks([X], [X[:, :effects] @ rng.choice([-1, 1], effects) + 0.1 * rng.normal(size=rows)])


def test_a_sparse_model_in_few_rows_is_found():
    gold = ms.sample(few_rows(40, 2000, 7), **QUICK)
    assert gold.certified
    assert gold.pip[0, :7].min() > 0.99


def test_where_a_model_could_hide_from_any_search_the_run_is_not_certified_until_the_cap_rules_it_out():
    data = few_rows(28, 500, 0)
    gold = ms.sample(data, max_sweeps=0, **QUICK)
    assert "a model of 9 effects could hide" in gold.certificate.sentence()
    assert ms.sample(data, ms.Prior(max_effects=3), **QUICK).certified


@given(st.integers(0, 10**6), st.booleans(), st.integers(130, 300))
def test_neighbours_are_the_pairs_whose_correlation_stands_out(seed, gram, count):
    rng = np.random.default_rng(seed)
    X, (i, j) = rng.normal(size=(60, count)), rng.choice(count, 2, replace=False)
    X[:, i] -= 2 * X[:, j]
    data = ms.Tasks([X], [rng.normal(size=60)], adjust=False)
    found = neighbours(data.gram_design if gram else data.design, 10, rng).toarray()
    squares = np.corrcoef(X.T) ** 2 - np.eye(count)
    assert found[i, j] == found[j, i] > 0
    np.testing.assert_allclose(found[found > 0], squares[found > 0], atol=1e-5)
    assert squares[found == 0].max() < squares[found > 0].min()


def test_every_correlated_variable_is_served_by_one_region_that_holds_its_neighbours(monkeypatch):
    monkeypatch.setattr(groups, "_REGION_RANGE", (40, 40))
    truth = ms.simulate_regression(rows=300, variables=200, correlation=0.8, seed=0)
    design, served = ms.Tasks(truth.X, truth.y, adjust=False).design, []
    for variables, own in groups._regions(design, np.ones(200, bool), np.random.default_rng(0)):
        assert len(set(variables)) == len(variables) <= 40
        assert {min(j + 3, 199) for j in variables[:own]} <= set(variables)
        served.extend(variables[:own])
    assert sorted(served) == list(range(200))
