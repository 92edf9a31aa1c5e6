"""The model of z-scores with errors, against direct algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mususie_ppl as ms
from mususie_ppl.data.summaries.mismatch import Model, learn
from mususie_ppl.data.summaries.pairs import Pairs

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


def locus(people, variants=600, seed=0):
    """z-scores with two signals, and LD whose rank is the number of people. One variant in ten is a copy."""
    rng = np.random.default_rng(seed)
    x = np.repeat(rng.normal(size=(people, variants // 10)), 10, axis=1)
    x += 0.4 * rng.normal(size=x.shape)
    x[:, 1::10] = x[:, ::10]
    x = (x - x.mean(axis=0)) / x.std(axis=0) / np.sqrt(people)
    return x.T @ (12 * x[:, 12] - 8 * x[:, 25] + rng.normal(size=people)), x.T @ x


@given(st.integers(0, 10**6))
def test_one_inverse_gives_what_generalised_least_squares_gives(seed):
    (z, ld), rng = locus(25, 40, seed), np.random.default_rng(seed)
    z[33] += 8
    variances = rng.uniform(0.01, 0.1, 40)
    model, precision = Model(ld, z, variances), np.linalg.inv(ld + np.diag(variances))
    gram, cross, _ = model.products()
    np.testing.assert_allclose([cross, *gram], [ld @ precision @ z, *ld @ precision @ ld], atol=1e-10)

    found = model.explain(Pairs.of(ld))
    projection = precision - found.spanned.T @ found.spanned
    np.testing.assert_allclose(found.residual, projection @ z, atol=1e-8)
    left = z - found.expected
    left[list(found.strays)] -= [error for error, _ in found.strays.values()]
    np.testing.assert_allclose(found.residual, precision @ left, atol=1e-8)

    squares, traces = model.moments(found, shapes := rng.random((2, 40)))
    parts = [ld, *map(np.diag, shapes)]
    np.testing.assert_allclose(squares, [found.residual @ part @ found.residual for part in parts])
    np.testing.assert_allclose(
        traces, [[np.trace(projection @ u @ projection @ v) for u in parts] for v in parts]
    )


@pytest.mark.parametrize("variance", [0.02, 0.3])
def test_the_size_of_the_errors_is_recovered(variance):
    z, ld = locus(100, 400)
    noisy = z + np.sqrt(variance) * np.random.default_rng(1).normal(size=400)
    # The LD leaves 300 directions in which z is all error.
    assert learn(ld, noisy, np.zeros(400), 1.0).typical == pytest.approx(
        variance, rel=3 * np.sqrt(2 / 300) + 0.1
    )


@pytest.mark.parametrize(("people", "decimals"), [(100, 16), (300, 6), (900, 3), (100, 4), (100, 2)])
def test_large_singular_or_rounded_ld_keeps_its_signals(people, decimals):
    z, ld = locus(people)
    data = ms.Tasks.from_summary([z.round(3)], [ld.round(decimals)], 300_000)
    sets = sorted(
        (found.variables for found in ms.fit(data, cores=1).credible_sets), key=lambda own: "x26" in own
    )
    assert [name in own for name, own in zip(["x13", "x26"], sets, strict=True)] == [True, True]
    assert data.adjustments.empty


def test_a_matrix_that_rounding_cannot_explain_is_refused():
    z, ld = locus(100)
    ld[5, 6] = ld[6, 5] = 0.5
    with pytest.raises(ms.InputError, match="not positive semidefinite"):
        ms.Tasks.from_summary([z], [ld], 300_000)


@pytest.mark.parametrize("panel_size", [500, None])
@pytest.mark.parametrize(("variants", "neighbours"), [(150, 0.5), (700, 0.8)])
def test_a_panels_chance_correlations_do_not_silence_a_strong_variant(variants, neighbours, panel_size):
    """In loose LD, and with more variants than people, the panel seems to predict what it cannot."""
    ld = neighbours ** np.abs(np.arange(variants)[:, None] - np.arange(variants))
    root, rng = np.linalg.cholesky(ld), np.random.default_rng(21)
    for strength in (20, 30, 40):
        z = strength * ld[70] + root @ rng.normal(size=variants)
        panel = np.corrcoef(root @ rng.normal(size=(variants, 500)))
        data = ms.Tasks.from_summary([z], [panel], 200_000, panel_size=panel_size)
        assert [own.variables for own in ms.fit(data, cores=1).credible_sets] == [["x71"]]
        assert data.suspects.empty
