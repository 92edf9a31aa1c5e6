"""On ordinary studies the default answer is the right one, and in the user's units."""

import warnings

import numpy as np
import pandas as pd
import pytest
from adjusted_fits import kinds, plain
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import mususie_ppl as ms
from mususie_ppl.cli import main
from mususie_ppl.data.tasks import working_data
from validation.benchmarks.adjustments import paper_design, random_design
from validation.designs import TRAITS, simulate

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
ADJUSTED = [trait for trait, kind in TRAITS.items() if kind]
PAIRS = [
    ("outliers", "time series"),
    ("other units", "same people"),
    ("uneven rows", "hidden factor"),
    ("time series", "counts"),
    ("many effects", "cases"),
    ("private effects", "same people"),
]


@pytest.mark.parametrize("traits", [(trait,) for trait in ADJUSTED] + PAIRS, ids=" and ".join)
def test_the_real_effects_are_found_in_the_users_units_and_no_others(traits):
    study = simulate(traits, 1, variables=60, covariates=2, absent=3)
    result, real = ms.fit(study.tasks(), cores=1), study.coef != 0
    assert {TRAITS[trait] for trait in traits} - {None} <= {k.removeprefix("shared ") for k in kinds(result)}
    assert result.pip.to_numpy()[~real].max() < 0.9
    assert (result.pip.to_numpy()[real] > 0.5).mean() > 0.8
    errors = (result.coef.to_numpy() - study.coef)[real] / result.coef_sd.to_numpy()[real]
    assert np.abs(errors).max() < 4
    assert not result.pip[-1, -3:].any()


@pytest.mark.parametrize(
    "trait", ["time series", "repeated visits", "same people", "hidden factor", "polygenic"]
)
def test_the_papers_model_is_wrong_on_such_data(trait):
    studies = [simulate([trait], seed) for seed in range(3)]
    false = [
        (ms.fit(s.tasks(adjust=False), cores=1).pip.to_numpy()[s.coef == 0] > 0.9).sum() for s in studies
    ]
    assert sum(false) > 0


@pytest.mark.parametrize("trait", [t for t in ADJUSTED if t != "polygenic"])
def test_null_variables_have_standard_normal_scores_that_are_independent_between_tasks(trait):
    study = simulate([trait], 2, variables=400, rows=600 if trait in ("cases", "counts") else None)
    data, null = study.tasks(), ~study.coef.any(axis=0)
    z = []
    for x, y, real in zip(data.X, data.y, study.coef != 0, strict=True):
        residual = y - x[:, real] @ np.linalg.lstsq(x[:, real], y)[0]
        z.append(residual @ x[:, null] / np.linalg.norm(x[:, null], axis=0).clip(1e-9) / residual.std())
    bound = stats.chi2.isf(1e-4, null.sum()) / null.sum()
    assert np.mean(np.square(z), axis=1).max() < bound
    assert np.mean(np.sum(z, axis=0) ** 2) / len(z) < bound


@pytest.mark.parametrize(
    "trait", ["time series", "repeated visits", "uneven rows", "noisy task", "other units"]
)
def test_a_linear_adjustment_is_generalised_least_squares_on_the_users_rows(trait):
    study = simulate([trait], 3, variables=9, covariates=2, rows=400)
    data = study.tasks(scale_response=trait == "time series")
    slopes = np.array([np.linalg.lstsq(x, y)[0] for x, y in zip(data.X, data.y, strict=True)]) / data.scale
    for k in range(2):
        X, y, covariates, W, noise = data.given(k)
        assert noise.is_linear and np.allclose(X, study.X[k]) and np.array_equal(y, study.y[k])
        solution, squares = np.linalg.lstsq(W @ np.column_stack([np.ones(400), covariates, X]), W @ y)[:2]
        assert np.allclose(solution, np.append(data.offsets(slopes)[k], slopes[k]))
        assert squares[0] == pytest.approx(np.linalg.lstsq(data.X[k], data.y[k])[1][0])


@pytest.mark.parametrize("trait", ["hidden factor", "polygenic", "outliers", "other units"])
def test_predictions_for_new_rows_are_about_as_good_as_the_noise_allows(trait):
    rows = 1500 if trait == "polygenic" else 300
    study = simulate([trait], 4, rows=2 * rows, covariates=1, variables=60)
    X, y, Z = ([np.asarray(part)[:rows] + 2.0 for part in parts] for parts in study[:3])
    result = ms.fit(ms.Tasks(X, y, covariates=Z), cores=1)
    errors = (
        study.y[1][rows:]
        + 2.0
        - result.predict(study.X[1].to_numpy()[rows:] + 2.0, "task2", study.covariates[1][rows:] + 2.0)
    )
    errors = errors[np.abs(errors) < 10]
    # The noise has variance 1. What the variables cannot tell of a factor, and the estimates, add under 0.15.
    assert np.mean(errors**2) < 1.15 + 3 * np.sqrt(2 / rows) * (trait != "polygenic")


def test_designs_that_only_look_odd_are_left_alone():
    X, y = plain(1)
    rng, order = np.random.default_rng(0), [v.argsort() for v in y]
    series = [linalg.cholesky(linalg.toeplitz(0.9 ** np.arange(200)), lower=True) @ x for x in X]
    factor = [x + rng.normal(size=(200, 1)) for x in X]
    discrete = [rng.integers(2, size=(200, 3)) for _ in X]
    honest = {
        "sorted by the response": ([x[o] for x, o in zip(X, order, strict=True)], [np.sort(v) for v in y]),
        "serial variables alone": (series, [x[:, 0] + rng.normal(size=200) for x in series]),
        "a factor in the variables alone": (factor, [x[:, 0] + rng.normal(size=200) for x in factor]),
        "more signal in one task": (X, [y[0] + X[0][:, 5:17].sum(axis=1) / 2, y[1]]),
        "rows equal by chance": (discrete, [x[:, 0] + rng.integers(-2, 3, 200) for x in discrete]),
        "no noise": (X, [x[:, 0] - x[:, 1] for x in X]),
    }
    assert [name for name, arguments in honest.items() if ms.Tasks(*arguments).applied] == []
    blocks = np.concatenate([part[np.argsort(y[0][part] > 0)] for part in np.split(np.arange(200), 4)])
    assert kinds(ms.Tasks(X[0][blocks], y[0][blocks] > 0)) == {"family"}


def test_clean_data_are_seldom_adjusted_and_then_the_answer_is_the_papers():
    rng = np.random.default_rng(0)
    sets = [ms.Tasks(*design(rng)) for design in [random_design] * 80 + [paper_design] * 20]
    assert sum(bool(ms.check(data)) for data in sets) <= stats.binom.ppf(0.95, 100, 0.02)
    assert np.array_equal(ms.fit(ms.Tasks(*plain(2))).pip, ms.fit(ms.Tasks(*plain(2), adjust=False)).pip)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.sampled_from(["outliers", "time series", "uneven rows", "same people"]),
    st.floats(-6, 6),
    st.floats(-99, 99),
)
def test_the_units_and_origin_of_the_data_change_nothing(trait, log_scale, shift):
    study, scale = simulate([trait], 6, variables=20), 10.0**log_scale
    moved = study._replace(X=[(x + shift) / scale for x in study.X], y=[(y - shift) * scale for y in study.y])
    first, second = ms.fit(study.tasks(), cores=1), ms.fit(moved.tasks(), cores=1)
    assert np.allclose(first.pip, second.pip, atol=1e-3)
    assert np.allclose(first.coef * scale**2, second.coef, atol=1e-3 * scale**2)


def test_statistics_get_the_same_weights_as_their_rows():
    X, y = plain(2, noise=(1, 3))
    raw = ms.Tasks(X, y, standardize=False, adjust=False)
    statistics = ms.Tasks.from_sufficient(
        [raw.gram(0), raw.gram(1)], raw.design.xty[:, :30], raw.design.yty, raw.n
    )
    assert kinds(statistics) == {"noise"}
    assert np.allclose(ms.fit(statistics).coef, ms.fit(ms.Tasks(X, y)).coef, atol=1e-6)


def test_what_a_prior_states_is_obeyed():
    X, y = plain(3, noise=(1, 3))
    data, raw = ms.Tasks(X, y), ms.Tasks(X, y, adjust=False)
    for prior in (ms.Prior(noise_variance=4), ms.Prior(noise="shared")):
        with pytest.warns(ms.FitWarning, match=r"call for adjustments \(noise\)"):
            result = ms.fit(data, prior)
        assert result.adjustments.empty and np.array_equal(result.pip, ms.fit(raw, prior).pip)
        assert result.find_credible_sets(data) == result.credible_sets
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.allclose(ms.fit(data, ms.Prior(noise="per_task")).noise_variance, [1, 9], rtol=0.3)
    other_units = ms.Tasks(X, [y[0], 100 * y[1]])
    assert (kinds(other_units), kinds(working_data(other_units, ms.Prior(slab_variance=1)))) == (
        {"units"},
        {"noise"},
    )


def test_every_engine_and_a_fitted_prior_see_the_same_working_data(tmp_path):
    data = simulate(["time series", "other units"], 7, variables=6).tasks()
    ms.fit(data, ms.Prior(max_effects=3)).save(tmp_path / "fit.nc")
    fitted, seen = ms.load(tmp_path / "fit.nc"), []
    quick = {"seed": 1, "precision": 0.03, "driver": "threads", "cores": 1, "progress": False}
    results = [
        ms.exact(data, fitted.fitted_prior, model="mususie"),
        ms.sample(data, fitted.fitted_prior, model="mususie", **quick),
        ms.approximate(data),
        ms.validate(data, method=lambda own, prior, seed: seen.append(own.y[0]) or fitted.pip, **quick).gold,
    ]
    assert np.array_equal(seen[0], data.y[0])
    for result in results:
        assert np.array_equal(result.signature, fitted.signature)
        pd.testing.assert_frame_equal(result.adjustments, data.adjustments)
    assert kinds(fitted) == {"serial", "units"}
    assert working_data(data, fitted.fitted_prior.replace(noise_variance=1.0)).applied == []
    assert "different adjustments" in " ".join(
        ms.compare(ms.fit(data, ms.Prior(noise_variance=1)), results[0]).notes
    )


def test_the_command_says_what_it_did_and_can_be_told_not_to(tmp_path, capsys):
    study = simulate(["repeated visits"], 8, tasks=1, variables=8)
    study.X[0].assign(y=study.y[0], case=(study.y[0] > 3) * 1).to_csv(
        tmp_path / "table.csv", index_label="who"
    )

    def printed(response, other, *options):
        with pytest.raises(SystemExit):
            main(
                [
                    "fit",
                    str(tmp_path / "table.csv"),
                    "--id",
                    "who",
                    "--response",
                    response,
                    "--drop",
                    other,
                    *options,
                ]
            )
        return " ".join(capsys.readouterr().out.split())

    assert "random intercept" in printed("y", "case", "--out", str(tmp_path / "out"))
    assert "random intercept" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Adjustments" not in printed("y", "case", "--no-adjust")
    assert "binomial" in printed("case", "y")
    assert "binomial" not in printed("case", "y", "--family", "gaussian")
