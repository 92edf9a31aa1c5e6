import itertools
import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import mususie_ppl as ms
from mususie_ppl.data.products import Columns, gram_product
from mususie_ppl.kernels import lanes, subsets
from mususie_ppl.kernels.lanes import exp, load, log, store


@numba.njit
def exp_and_log(x, positive, out):
    for j in range(0, len(x), lanes.WIDTH):
        store(out, (0, j), exp(load(x, (j,))))
        store(out, (1, j), log(load(positive, (j,))))


def test_vector_exp_and_log_are_accurate_to_a_few_units_in_the_last_place():
    x = np.append(np.random.default_rng(0).uniform(-699, 708, 8000), np.linspace(-1e-3, 1e-3, 800))
    out = np.empty((2, len(x)))
    exp_and_log(x, np.exp(x), out)
    np.testing.assert_allclose(out[0], np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(out[1], np.log(np.exp(x)), rtol=1e-15)
    exp_and_log(np.full(8, subsets.IMPOSSIBLE), np.ones(8), out)
    assert not out[:, :8].any()


def brute_force(log_bf, prior):
    members = np.array(list(itertools.product([0, 1], repeat=len(log_bf)))[1:])
    return members, members @ log_bf + np.log(prior[members.sum(1) - 1])


@given(st.integers(1, 7), st.integers(1, 20), st.sampled_from([0.1, 5, 3000]), st.integers(0, 10**6))
def test_the_quadratic_sum_equals_brute_force_over_subsets(tasks, count, size, seed):
    rng = np.random.default_rng(seed)
    log_bf, prior = np.maximum(rng.normal(0, size, (tasks, count)), -15), rng.uniform(1e-6, 1, (tasks, count))
    sums = subsets.new_sums(tasks, count)
    sums.log_bf[:, :count] = log_bf
    subsets.sum_subsets(sums, lanes.pad(prior), count, True)
    shift, mass = subsets.pool_variables(sums, count, True)
    members, log_weight = brute_force(log_bf, prior)
    assert shift + np.log(mass) == pytest.approx(special.logsumexp(log_weight), rel=1e-11, abs=1e-11)
    np.testing.assert_allclose(
        sums.marginal[:, :count] / mass, members.T @ special.softmax(log_weight), atol=1e-10
    )


def test_drawn_subsets_follow_their_weights():
    rng = np.random.default_rng(1)
    log_bf, prior = np.array([[0.5], [-1.0], [1.2]]), np.array([[0.3], [0.1], [0.2]])
    sums, member, table = subsets.new_sums(3, 1), np.zeros(3, np.int8), lanes.pad(prior)
    sums.log_bf[:, :1] = log_bf
    subsets.split_factors(sums, 1)
    counts = np.zeros(8)
    for _ in range(4000):
        subsets.choose_subset(sums, table, 0, rng, False, member)
        counts[member @ [4, 2, 1]] += 1
    assert counts[0] == 0
    assert (
        stats.chisquare(counts[1:], 4000 * special.softmax(brute_force(log_bf, prior)[1][:, 0])).pvalue
        > 0.001
    )


@given(st.integers(3, 14), st.integers(1, 30), st.integers(0, 10**6))
def test_gram_products_equal_numpy_even_when_the_cache_overflows(rows, count, seed):
    rng = np.random.default_rng(seed)
    data = ms.Tasks([rng.normal(size=(rows + k, count)) for k in range(2)])
    design, width = data.design, lanes.padded(count)
    values = design.matrix if design.is_gram else lanes.zeros(3, width)
    columns, out = (
        Columns(values, np.full(2 * width, -1), np.full(3, -1), np.zeros(1, np.int64)),
        lanes.zeros(width),
    )
    for share in (0.1, 0.1, 1.0, 0.1, 0.2):
        k, coef = rng.integers(2), rng.normal(size=count) * (rng.random(count) < share)
        gram_product(design, columns, k, lanes.pad(coef), out)
        np.testing.assert_allclose(out[:count], data.X[k].T @ data.X[k] @ coef, atol=1e-10)


def test_the_engines_give_the_same_answers_without_the_compiler():
    program = """
import json, mususie_ppl as ms
data = ms.load_diabetes()
few = ms.Prior(max_effects=3)
short = ms.sample(data, few, draws=10, tune=2, chains=1, seed=1, driver="threads", progress=False)
answers = [ms.fit(data), ms.approximate(data), ms.approximate(data, method="mean_field"), short]
pips = [answer.pip.values.tolist() for answer in answers]
"""
    printed = subprocess.run(
        [sys.executable, "-c", program + "print(json.dumps(pips))"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        check=True,
    ).stdout
    compiled = {}
    with pytest.warns(ms.FitWarning, match="certified"):
        exec(program, compiled)
    np.testing.assert_allclose(json.loads(printed), compiled["pips"], atol=1e-6)
