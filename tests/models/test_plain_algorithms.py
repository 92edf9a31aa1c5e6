"""The paper's two algorithms in plain NumPy equal the compiled engines."""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_within_error
from scipy import special

import mususie_ppl as ms
from models import ibss, order_sampler

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
# Both stop their search for τ within 1e-4 nats of the peak, which moves a probability by less than this.
SEARCHED = 1e-3
DAG_PRIOR = ms.Prior([0.02, 0.05], max_effects=3)


def plain_fit(data, prior, **options):
    probabilities = prior.size_probabilities(*data.scale.shape)
    variances = prior.slab_variance, prior.noise_variance
    return ibss.ibss(data.X, data.y, probabilities, prior.max_effects, *variances, **options)


@given(
    tasks=st.integers(1, 4),
    variables=st.integers(3, 12),
    effects=st.integers(1, 4),
    noise_variance=st.sampled_from([None, 0.7]),
    seed=st.integers(0, 1000),
)
def test_at_a_fixed_slab_variance_every_sweep_is_the_same(tasks, variables, effects, noise_variance, seed):
    rng = np.random.default_rng(seed)
    X = [rng.normal(size=(rows, variables)).cumsum(axis=1) for rows in rng.integers(20, 60, tasks)]
    data = ms.Tasks(
        X, [rng.normal() * x[:, 1] + rng.normal(size=len(x)) for x in X], standardize=seed % 2 == 0
    )
    prior = ms.Prior(max_effects=effects, slab_variance=0.3, noise_variance=noise_variance)
    compiled = ms.fit(data, prior, starts=1, max_sweeps=100, cores=1)
    plain = plain_fit(data, prior)
    np.testing.assert_allclose(plain.elbo, compiled.elbo_trace, rtol=1e-9)
    np.testing.assert_allclose(plain.pip, compiled.pip, atol=1e-8)
    np.testing.assert_allclose(plain.beta / data.scale, compiled.coef, atol=1e-8)


@pytest.mark.parametrize("name", ["diabetes", "diabetes_by_age", "one_task", "correlation_70", "no_signal"])
def test_with_learned_variances_the_answer_is_the_same(name):
    problem = ms.problems()[name]
    plain, compiled = plain_fit(problem.data, problem.prior), ms.fit(problem.data, problem.prior, starts=1)
    assert np.diff(plain.elbo).min() > -1e-8
    assert plain.elbo[-1] == pytest.approx(compiled.elbo, abs=SEARCHED)
    np.testing.assert_allclose(ibss.numpy_ibss(problem.data, problem.prior, 0), compiled.pip, atol=SEARCHED)


def test_one_effect_is_the_exact_posterior(diabetes):
    prior = ms.Prior(max_effects=1, slab_variance=400, noise_variance=20_000)
    np.testing.assert_allclose(plain_fit(diabetes, prior).pip, ms.exact(diabetes, prior, "mususie").pip)


@pytest.mark.parametrize(
    "option", [{"noise": "per_task"}, {"learn_sharing": True}, {"variable_weights": [1]}]
)
def test_a_prior_that_the_plain_version_lacks_is_refused(diabetes, option):
    with pytest.raises(ValueError, match="leave them at their defaults"):
        ibss.numpy_ibss(diabetes, ms.Prior(**option), 0)


@pytest.fixture(scope="module")
def graphs():
    data = ms.Tasks(ms.simulate_dags(variables=4, shared=3, private=1, rows=60, seed=1).X)
    fit_node = order_sampler.node_fitter(data.X, np.array(DAG_PRIOR.probabilities), DAG_PRIOR.max_effects)
    orders = list(itertools.permutations(range(4)))
    scores, edges = zip(*(order_sampler.fit_order(fit_node, order) for order in orders), strict=True)
    return data, fit_node, orders, np.array(scores), np.array(edges)


def test_every_order_has_the_same_score_and_edges(graphs):
    data, _, orders, scores, edges = graphs
    compiled = [ms.fit_dags(data, DAG_PRIOR, order) for order in orders]
    # The plug-in score is not stationary in τ, so it feels the search's error in each of the four nodes.
    np.testing.assert_allclose(scores, [fit.log_score for fit in compiled], atol=4 * SEARCHED)
    np.testing.assert_allclose(edges, [fit.edge_probability for fit in compiled], atol=SEARCHED)


def test_the_chain_has_the_compiled_samplers_target(graphs):
    data, fit_node, _, scores, edges = graphs
    target, rng = np.tensordot(special.softmax(scores), edges, 1), np.random.default_rng(1)
    np.testing.assert_allclose(target, ms.exact_dags(data, DAG_PRIOR).edge_probability, atol=SEARCHED)
    runs = np.array(
        [order_sampler.sample_orders(fit_node, rng.permutation(4), 600, 100, rng) for _ in range(20)]
    )
    assert_within_error(runs.mean(axis=0), target, runs.std(axis=0, ddof=1) / np.sqrt(20))


def test_the_copied_files_run_by_themselves(tmp_path):
    for module in (ibss, order_sampler):
        shutil.copy(module.__file__, tmp_path)
    (tmp_path / "mususie_ppl.py").write_text("raise ImportError")
    for module, rows in ((ibss, 2), (order_sampler, 8)):
        command, environment = [sys.executable, Path(module.__file__).name], os.environ | {"PYTHONPATH": ""}
        printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        numbers = printed.partition("\n")[2].replace("[", " ").replace("]", " ").split()
        found = np.argwhere(np.array(numbers, float).reshape(rows, -1) > 0.5).tolist()
        truth = [[0, 0], [0, 2], [1, 0]] if module is ibss else [[0, 2], [1, 2], [2, 3], [4, 2], [5, 2]]
        assert found == truth
