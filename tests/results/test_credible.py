"""Credible sets: how they are grown, and which tasks they name."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import small_data

import mususie_ppl as ms
from mususie_ppl.results.credible import sets_from_models
from mususie_ppl.results.models import Models

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
SHARING = ms.Prior(learn_sharing=False)  # It expects effects to be shared.
ENGINES = {
    "fit": lambda data: ms.fit(data, SHARING, cores=1),
    "ep": lambda data: ms.approximate(data, SHARING),
    "sample": lambda data: ms.sample(data, SHARING, seed=1, precision=0.02, driver="threads", cores=1),
    "exact": lambda data: ms.exact(data, ms.Prior(max_effects=2, slab_variance=2e-4, noise_variance=1.0)),
}


def studies(z, n):
    ld = 0.5 ** np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    return ms.Tasks.from_summary([value * ld[10] for value in z], [ld] * len(z), n=n)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_task_too_small_to_tell_is_undecided_whatever_the_engine(engine):
    result = ENGINES[engine](studies([8.0, 0.0], [280_000, 500]))
    (found,) = result.credible_sets
    assert found.task_probability["task2"] > 0.5
    assert (found.variables, found.tasks, found.undecided) == (["x11"], ["task1"], ["task2"])
    assert result.files()["credible_sets.csv"]["undecided"].tolist() == ["task2"]


@pytest.mark.parametrize(
    ("z", "n", "tasks", "undecided"),
    [
        ([0.0, -8.0], [500, 280_000], [2], [1]),  # The large study need not come first.
        ([8.0, 2.0], [280_000, 500], [1], [2]),  # At this size of effect, that z is chance.
        ([8.0, 3.0], [5000, 1000], [1, 2], []),
        ([8.0, 0.0], [5000, 5000], [1], []),  # Here the data say no.
        ([2.45] * 10, [30_000] * 10, range(1, 11), []),  # Each adds evidence, though none would do alone.
        ([6.0, 6.0, 6.0, 0.5], [9000, 9000, 9000, 300], [1, 2, 3], [4]),
    ],
)
def test_a_task_is_named_if_its_own_data_add_evidence(z, n, tasks, undecided):
    data = studies(z, n)
    fit = ms.fit(data, SHARING, cores=1)
    for (found,) in (fit.credible_sets, fit.find_credible_sets(data, 0.9)):
        assert (found.tasks, found.undecided) == tuple(
            [f"task{k}" for k in own] for own in (tasks, undecided)
        )


def test_a_large_effect_does_not_hide_the_evidence_for_a_small_one():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2, 200, 6))
    y = X[:, :, 0] * 30 + X[:, :, 1] * 0.5 + rng.normal(size=(2, 200))
    assert [found.tasks for found in ms.fit(ms.Tasks(X, y)).credible_sets] == [["task1", "task2"]] * 2


@given(st.integers(0, 10**6), st.floats(0.3, 0.95), st.floats(0.0, 0.4))
def test_sets_are_disjoint_and_pure_and_hold_what_they_claim(seed, coverage, purity):
    rng, (X, y) = np.random.default_rng(seed), small_data(variables=6, rows=12, twin=True)
    variable, member = rng.integers(-1, 6, (30, 3)), rng.random((30, 3, 2)) < 0.6
    member[:, :, 0] |= ~member[:, :, 1]
    weight = rng.dirichlet(np.ones(30))
    sets = sets_from_models(ms.Tasks(X, y), Models(variable, member, weight), coverage, purity)
    names = [name for found in sets for name in found.variables]
    assert len(names) == len(set(names))
    assert sets or purity > 0
    for found in sets:
        columns = [int(name[1:]) - 1 for name in found.variables]
        inside = np.isin(variable, columns)
        assert found.coverage == pytest.approx(weight @ inside.any(axis=1))
        assert found.coverage >= coverage - 1e-9
        acts = weight @ (inside[..., None] & member).any(axis=1)
        assert list(found.task_probability.values()) == pytest.approx(acts / found.coverage)
        least = min(np.abs(np.corrcoef(X[int(k[4:]) - 1][:, columns].T)).min() for k in found.tasks)
        assert found.purity == pytest.approx(least) and least >= purity
