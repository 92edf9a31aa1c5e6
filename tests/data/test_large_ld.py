"""Large LD: its repair takes a few factorisations, and gives what the whole eigendecomposition would."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import lapack

import mususie_ppl as ms
from mususie_ppl.data.bars import Bars, bars
from mususie_ppl.data.stepwise import forward
from mususie_ppl.data.summaries import definite, panel, spectrum
from mususie_ppl.data.summaries.factors import Precision

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


def locus(people, variants=600, seed=0):
    """z-scores with two signals, and LD whose rank is the number of people. One variant in ten is a copy."""
    rng = np.random.default_rng(seed)
    x = np.repeat(rng.normal(size=(people, variants // 10)), 10, axis=1)
    x += 0.4 * rng.normal(size=x.shape)
    x[:, 1::10] = x[:, ::10]
    x = (x - x.mean(axis=0)) / x.std(axis=0) / np.sqrt(people)
    return x.T @ (12 * x[:, 10] - 6 * x[:, 25] + rng.normal(size=people)), x.T @ x


CASES = [(100, 16, None), (300, 6, None), (900, 16, None), (900, 6, None), (100, 4, None), (100, 6, 100)]


@pytest.mark.parametrize(("people", "decimals", "panel_size"), CASES)
def test_a_few_factorisations_give_the_answer_of_every_eigenvalue(people, decimals, panel_size, monkeypatch):
    z, ld = locus(people)
    arguments, calls = ([z], [ld.round(decimals)], 300_000), Counter()

    def count(module, name):
        original = getattr(module, name)

        def counting(matrix, *others, **options):
            calls[name] += len(matrix) >= len(ld)
            return original(matrix, *others, **options)

        patch.setattr(module, name, counting)

    with monkeypatch.context() as patch:
        for name in ("eigh", "eigvalsh", "svd", "inv", "solve", "cholesky"):
            count(np.linalg, name)
        for name in ("dpotrf", "dpstrf", "dtrtri"):
            count(lapack, name)
        quick = ms.Tasks.from_summary(*arguments, panel_size=panel_size)
    assert set(+calls) <= {"dpotrf", "dpstrf", "dtrtri"}
    assert 3 <= calls.total() <= 6

    monkeypatch.setattr(spectrum, "_LEAST_VARIANTS", np.inf)
    whole = ms.Tasks.from_summary(*arguments, panel_size=panel_size)
    assert (quick.concerns, np.linalg.eigvalsh(quick.gram(0))[0] > 0) == (whole.concerns, True)
    np.testing.assert_allclose(ms.fit(quick, cores=1).pip, ms.fit(whole, cores=1).pip, atol=1e-3)


@pytest.mark.parametrize("people", [100, 900])
def test_copies_with_different_z_scores_are_moved_apart_by_more_than_a_ridge(people):
    z, ld = locus(people)
    z[11] -= 0.5
    data = ms.Tasks.from_summary([z], [ld], 300_000)
    assert data.correlation(0, np.array([10]), np.array([11])).item() < 1 - spectrum._HARMLESS
    assert data.correlation(0, np.array([10]), np.array([12])).item() == pytest.approx(ld[10, 12], abs=0.01)


def test_no_shortcut_hides_a_matrix_that_rounding_cannot_explain():
    z, ld = locus(100)
    ld[5, 6] = ld[6, 5] = 0.5
    with pytest.raises(ms.InputError, match="not positive semidefinite"):
        ms.Tasks.from_summary([z], [ld], 300_000)


@given(st.integers(0, 10**6), st.floats(0.2, 3))
def test_what_one_factor_gives_is_what_direct_algebra_gives(seed, strength):
    z, ld = locus(25, 30, seed)
    ld = 0.9 * ld + 0.1 * np.eye(30)
    precision, inverse = Precision(ld, 0.01), np.linalg.inv(ld + 0.01 * np.eye(30))
    np.testing.assert_allclose(
        [precision @ z, precision.diagonal, precision.row(7)], [inverse @ z, np.diag(inverse), inverse[7]]
    )
    marginal = strength * z / np.sqrt(z @ np.linalg.solve(ld, z))
    lacking = max(-np.linalg.eigvalsh(definite.bordered(ld, marginal, 1.0))[0], 0)
    assert lacking / 2 - 1e-12 <= definite.joint_shortfall(ld, marginal, np.inf) <= 2 * lacking + 1e-12


@given(st.integers(0, 10**6), st.sampled_from([400.0, 50_000.0]))
def test_the_signals_are_those_of_the_compiled_selection(seed, rows):
    z, ld = locus(80, 40, seed)
    marginal, bar = z / np.sqrt(z**2 + rows), bars(1, 40).single + panel._CLEAR
    path = forward(ld[None], marginal[None], np.ones(1), np.array([rows]), Bars(bar, bar), 30)
    found = panel.signals(ld, marginal, rows)
    np.testing.assert_allclose(found.residual, marginal - path.coef[0] @ ld[path.chosen], atol=1e-10)
    assert (len(found.chosen), found.left) == (len(path.chosen), pytest.approx(path.left[0]))
