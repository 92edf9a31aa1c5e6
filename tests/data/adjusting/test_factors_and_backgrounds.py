"""Hidden factors and polygenic backgrounds give no false variables."""

import numpy as np
import pytest
from adjusted_fits import kinds, selected
from scipy import linalg

import mususie_ppl as ms
from validation.designs import simulate

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


@pytest.mark.parametrize("links", ["chain", "shuffled chain", "modules", "modules with copies"])
def test_a_factor_among_linked_variables_is_measured_and_gives_no_false_variables(links):
    rng, rows = np.random.default_rng(0), 1500
    own, factor, loadings = rng.normal(size=(rows, 100)), rng.normal(size=rows), rng.normal(0.6, 0.3, 100)
    own = own @ linalg.cholesky(
        linalg.toeplitz(0.85 ** np.arange(100))
        if "chain" in links
        else 0.64 * np.kron(np.eye(4), np.ones((25, 25))) + 0.36 * np.eye(100)
    )
    X = (own + np.outer(factor, loadings))[:, rng.permutation(100) if "shuffled" in links else slice(None)]
    if "copies" in links:
        X[:, 1:10:2] = X[:, :10:2]
    mean = 0.6 * (X[:, 20] - X[:, 60]) + 1.3 * factor
    data = ms.Tasks(np.split(X[:500], 2), np.split(mean[:500] + rng.normal(size=500), 2))
    assert "factor" in kinds(data) and selected(data) == [[20, 60]] * 2
    # The factor has a variance of 1.69 in the response, and the first principal component leaves over 0.3.
    assert np.mean((ms.fit(data, cores=1).predict(X[500:], "task1") - mean[500:]) ** 2) < 0.2


@pytest.mark.parametrize("kind", ["three", "six batches", "in a few variables", "in one task"])
def test_other_kinds_of_factor_give_no_false_variables(kind):
    rng = np.random.default_rng(0)
    factors, loadings = rng.normal(size=(3, 250, 3)), rng.normal(0, 0.6, (3, 100))
    if kind == "six batches":
        factors, loadings = np.eye(6)[rng.integers(6, size=(3, 250))], rng.normal(0, 0.7, (6, 100))
    elif kind == "in a few variables":
        factors, loadings = factors[..., :1], 0.9 * (np.arange(100) >= 85)[None]
    elif kind == "in one task":
        factors[:2] = 0.0
    X = rng.normal(size=(3, 250, 100)) + factors @ loadings
    sizes = np.array([1.2, -1.0, 0.8, -2.0, 2.0, 0.0])[: len(loadings)]
    y = 0.6 * (X[..., 0] - X[..., 1]) + factors @ sizes + rng.normal(size=(3, 250))
    assert (
        selected(ms.Tasks(list(X), list(y)))
        == [[0, 1]] * 3
        != selected(ms.Tasks(list(X), list(y), adjust=False))
    )


def test_a_background_on_linked_variables_gives_no_false_sets():
    false = {True: 0, False: 0}
    for seed in range(3):
        study = simulate(["polygenic"], seed, correlation=0.9, rows=1000)
        real = {f"v{j}" for j in np.flatnonzero(study.coef[0])}
        for adjust in false:
            sets = ms.fit(study.tasks(adjust=adjust), cores=1).credible_sets
            false[adjust] += sum(not real & set(found.variables) for found in sets)
            assert real <= {name for found in sets for name in found.variables} or not adjust
    assert false[True] <= 1 < false[False]


def one_locus(seed):
    """Two effects of 5% each and a background of 10%, on variants that are linked in 25 blocks."""
    rng = np.random.default_rng(seed)
    X = 0.9 * rng.normal(size=(1000, 25)).repeat(12, axis=1) + 0.44 * rng.normal(size=(1000, 300))
    acting, background = rng.choice(300, 2, replace=False), X @ rng.normal(size=300)
    y = X[:, acting] @ [0.22, -0.22] + 0.32 * background / background.std() + rng.normal(0, 0.9, 1000)
    return np.split(X, 2), np.split(y, 2), {f"x{j + 1}" for j in acting}


def sets_in_loci(adjust):
    """Return the true and the false sets of twenty loci, and the estimates of their backgrounds."""
    hits, shares = [], []
    for X, y, acting in map(one_locus, range(20)):
        fit = ms.fit(ms.Tasks(X, y, adjust=adjust), cores=1)
        hits += [bool(acting & set(found.variables)) for found in fit.credible_sets]
        shares += fit.adjustments["estimate"].tolist()[:1]
    return hits.count(True), hits.count(False), shares


def test_in_one_locus_few_sets_are_false_and_the_large_effects_are_not_buried(monkeypatch):
    true, false, shares = sets_in_loci(adjust=True)
    assert false <= true / 4 < sets_in_loci(adjust=False)[1]
    # Its log has a variance of 2 / 25 from as many directions, and as much again from the one draw of them.
    assert np.log(shares).mean() == pytest.approx(np.log(0.11), abs=3 * np.sqrt(4 / 25 / len(shares)))
    monkeypatch.setattr("mususie_ppl.data.adjusting.background._FEW_DIRECTIONS", 0.0)  # Remove all of it.
    assert sets_in_loci(adjust=True)[0] < true / 2
