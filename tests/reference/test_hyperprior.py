"""The slab's default hyperprior follows the rows, and a note says when it decides a PIP."""

import numpy as np
import pytest

import mususie_ppl as ms

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
QUICK = {"cores": 1, "seed": 1, "draws": 400, "tune": 50, "progress": False, "driver": "threads"}


def cohorts(tasks, rows, pooled_z, variants=60):
    """Independent variants, of which the first has the same z-score in every cohort."""
    z = np.random.default_rng(0).normal(size=(tasks, variants))
    z[:, 0] = pooled_z / tasks**0.5
    return ms.Tasks.from_summary(list(z), [np.eye(variants)] * tasks, rows)


@pytest.mark.parametrize(("tasks", "rows"), [(10, 30_000), (4, 10**6), (1, 10**7)])
def test_plain_evidence_is_not_overruled_at_any_number_of_rows(tasks, rows):
    gold = ms.sample(cohorts(tasks, rows, 7.7), **QUICK)
    assert gold.certified
    assert gold.pip[:, 0].min() > 0.9
    assert gold.pip[:, 1:].mean() < 0.1


@pytest.mark.parametrize(("rows", "share"), [(200, 0.02), (500, 0.02), (2000, 0.005)])
def test_the_default_scale_is_as_documented(rows, share):
    data = cohorts(2, rows, 3.0)
    slab, _ = ms.Hyperprior().resolve(data.design, ms.Prior().resolve(data.variables, data.informative))
    np.testing.assert_allclose(slab, [1, share], rtol=1 / rows + 1e-9)


def test_clear_effects_get_no_note():
    simulation = ms.simulate_regression(rows=200, variables=50, shared=4, seed=1)
    assert not ms.sample(ms.Tasks(simulation.X, simulation.y), **QUICK).hangs_on_hyperprior


def test_a_note_names_the_argument_when_a_wide_hyperprior_hides_an_effect():
    gold = ms.sample(cohorts(10, 30_000, 7.7), hyperprior=ms.Hyperprior(slab=(1, 0.2)), **QUICK)
    assert gold.pip[:, 0].max() < 0.7
    assert gold.hangs_on_hyperprior
    assert "hyperprior=Hyperprior(slab=" in gold.notes[-1]
    assert "--slab-hyperprior" in gold.notes[-1]
