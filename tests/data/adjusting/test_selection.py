"""On ordinary studies the default answer is the right one, and in the user's units."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, signal, special, stats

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


def kinds(answer):
    return set(answer.adjustments["kind"])


def selected(data, prior=None):
    return [np.flatnonzero(row > 0.9).tolist() for row in ms.fit(data, prior, cores=1).pip.to_numpy()]


def plain(seed, rows=(200, 200), variables=30, noise=(1, 1)):
    rng = np.random.default_rng(seed)
    X = [rng.normal(size=(n, variables)) for n in rows]
    return X, [
        0.6 * (x[:, 0] + x[:, 1]) + sd * rng.normal(size=len(x)) for x, sd in zip(X, noise, strict=True)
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


@pytest.mark.parametrize(("trait", "family"), [("cases", "binomial"), ("counts", "negative_binomial")])
def test_a_family_has_the_estimates_and_predictions_of_maximum_likelihood(trait, family):
    study = simulate([trait], 5, tasks=1, rows=3000, variables=12, covariates=1)
    X, y, real = study.X[0].to_numpy(), study.y[0], study.coef[0] != 0
    columns = np.column_stack([np.ones(len(y)), study.covariates[0], X[:, real]])
    mean = special.expit if trait == "cases" else np.exp

    def loss(values):
        mu, size = mean(columns @ values[1:]), np.exp(values[0])
        return (
            -(stats.bernoulli(mu) if trait == "cases" else stats.nbinom(size, size / (size + mu)))
            .logpmf(y)
            .sum()
        )

    with np.errstate(invalid="ignore"):
        best = optimize.minimize(loss, np.zeros(6))
    result, errors = ms.fit(study.tasks(), cores=1), np.sqrt(np.diag(best.hess_inv))[3:]
    assert result.family == family
    assert np.all(np.abs(result.coef[0, real] - best.x[3:]) < errors / 2)
    assert result.noise_variance == pytest.approx(1, abs=0.02)
    assert np.allclose(
        result.predict(X, covariates=study.covariates[0]), mean(columns @ best.x[1:]), rtol=0.15
    )


def test_one_case_that_carries_a_rare_variant_is_no_finding():
    rng = np.random.default_rng(2)
    x = rng.binomial(2, np.where(np.arange(600) < 20, 0.35, 0.003), size=(1000, 600))
    y = rng.random(1000) < 0.002 + 0.012 * x[:, 0] ** 4
    assert max(selected(ms.Tasks(x, y, family="gaussian"))[0]) >= 20
    assert selected(ms.Tasks(x, y)) == [[0]]


def test_the_family_is_read_from_the_response_or_obeyed():
    rng, x = np.random.default_rng(0), np.random.default_rng(1).normal(size=(300, 4))
    responses = {
        "binomial": [rng.random(300) < 0.3],
        "negative_binomial": [rng.poisson(0.5, 300), rng.negative_binomial(2, 0.1, 300)],
        "gaussian": [rng.integers(1, 6, 300), rng.normal(100, 15, 300).round(), rng.exponential(size=300)],
    }
    for family, examples in responses.items():
        assert [ms.Tasks(x, y).family for y in examples] == [family] * len(examples)
    y = responses["binomial"][0]
    assert np.array_equal(ms.fit(ms.Tasks(x, y + 1)).coef, ms.fit(ms.Tasks(x, y)).coef)
    assert "its 2 as 1" in ms.check(ms.Tasks(x, y + 1))[0]
    assert ms.Tasks(x, y, adjust=False).family == "gaussian"
    assert ms.Tasks(x, y, adjust=False, family="binomial").family == "binomial"
    with pytest.raises(ms.InputError, match=r"row 0: the response is 2, .* needs 0 or 1"):
        ms.Tasks(x, np.append(2, y[1:]), family="binomial")
    with pytest.raises(ms.InputError, match="no noise variance"):
        ms.fit(ms.Tasks(x, y, family="binomial"), ms.Prior(noise_variance=1))


def test_a_variable_that_separates_the_cases_is_found():
    x = np.random.default_rng(0).normal(size=(100, 10))
    assert selected(ms.Tasks(x, x[:, 3] > 0)) == [[3]]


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


@pytest.mark.parametrize("known_by", ["rows of X", "id", "index"])
def test_the_same_people_are_found_in_another_order_and_in_part(known_by):
    rng = np.random.default_rng(0)
    x, person, parts = rng.binomial(2, 0.3, (400, 40)), rng.normal(size=400), []
    for k, rows in enumerate([np.arange(300), rng.permutation(np.arange(100, 400))[:270]]):
        measured = x[rows] + (known_by != "rows of X") * 0.1 * rng.normal(size=x[rows].shape)
        y = x[rows, 0] + person[rows] + rng.normal(size=len(rows))
        parts.append(pd.DataFrame(measured).assign(y=y, tissue=k, who=[f"d{i}" for i in rows]))
    frame = pd.concat(parts, ignore_index=True)
    options = {"id": {"id": "who"}, "index": {}, "rows of X": {"drop": ["who"]}}[known_by]
    data = ms.Tasks.from_frame(
        frame.set_index("who") if known_by == "index" else frame, "tissue", "y", **options
    )
    assert (kinds(data), selected(data)) == ({"same people"}, [[0], [0]])
    assert data.adjustments["estimate"][0] == pytest.approx(0.5, abs=3 * 0.75 / np.sqrt(180))


def test_visits_with_equal_variables_need_no_identifiers():
    rng = np.random.default_rng(0)
    person = rng.integers(60, size=250)
    X = rng.normal(size=(60, 100))[person]
    y = X[:, 0] + rng.normal(size=60)[person] + 0.6 * rng.normal(size=250)
    assert selected(ms.Tasks([X], [y])) == [[0]] != selected(ms.Tasks([X], [y], adjust=False))
    np.testing.assert_allclose(ms.Tasks([X], [y]).y[0], ms.Tasks([X], [y], id=[person]).y[0])


def test_a_panel_gives_the_same_answer_listed_by_wave_as_by_person():
    rng = np.random.default_rng(0)
    series = signal.lfilter([0.6], [1, -0.8], rng.normal(size=(30, 10, 41)), axis=1).reshape(300, 41)
    X, y, person = series[:, 1:], series[:, 0] + 0.5 * series[:, 1], np.arange(300) // 10
    by_wave = np.arange(300).reshape(30, 10).T.ravel()
    first, second = (
        ms.fit(ms.Tasks([X[o]], [y[o]], id=[person[o]]), cores=1) for o in (slice(None), by_wave)
    )
    assert "serial" in kinds(second)
    np.testing.assert_allclose(first.pip, second.pip, atol=1e-6)


def test_copied_rows_give_the_answer_of_the_distinct_ones():
    X, y = plain(0)
    rows = np.random.default_rng(0).permutation(np.arange(200).repeat(3))
    data = ms.Tasks([x[rows] for x in X], [v[rows] for v in y])
    assert (kinds(data), data.n) == ({"copies"}, (200, 200))
    assert np.allclose(ms.fit(data).pip, ms.fit(ms.Tasks(X, y)).pip, atol=0.01)
    assert np.allclose(
        ms.fit(data).predict(X[0], "task1"), ms.fit(ms.Tasks(X, y)).predict(X[0], "task1"), atol=0.01
    )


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
