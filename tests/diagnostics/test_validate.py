"""The two gaps of `validate`, and how it shows them."""

import dataclasses
import io

import numpy as np
import pytest
from oracles import assert_within_error, small_data
from rich.console import Console
from scipy import special, stats

import mususie_ppl as ms
from mususie_ppl.diagnostics import attribution
from mususie_ppl.diagnostics.loo import loo_table
from mususie_ppl.reference.result import HANGS_ON_HYPERPRIOR
from mususie_ppl.report.terminal import show
from mususie_ppl.results.arviz_adapter import leave_one_out

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
QUICK = {"seed": 1, "cores": 1, "draws": 400, "tune": 30, "driver": "threads", "progress": False}
PRIOR = ms.Prior(odds=[0.05, 0.1], max_effects=3)


@pytest.fixture(scope="module")
def data():
    """x1 and x2 are close and both act, which independent effects cannot follow."""
    rng = np.random.default_rng(5)
    X = rng.normal(size=(2, 60, 5))
    X[:, :, 1] = 0.9 * X[:, :, 0] + 0.44 * X[:, :, 1]
    return ms.Tasks(X, X @ [1.0, 0.6, 0.0, 0.0, 0.35] + rng.normal(size=(2, 60)))


@pytest.fixture(scope="module")
def check(data):
    return ms.validate(data, PRIOR, **QUICK)


@pytest.mark.parametrize(
    "changes", [{}, {"noise": "per_task"}, {"learn_sharing": True}, {"slab_variance": 0.3}]
)
def test_a_fit_is_a_fixed_point_of_its_fitted_prior(data, changes):
    fit = ms.fit(data, PRIOR.replace(max_effects=6, **changes), tol=1e-10)
    fitted = fit.fitted_prior
    again = ms.fit(data, fitted, starts=1, init=fit, tol=1e-10)
    assert again.elbo == pytest.approx(fit.elbo, abs=1e-4)
    np.testing.assert_allclose(again.pip, fit.pip, atol=1e-3)
    assert fitted.noise_variance is not None and not fitted.learn_sharing
    assert fitted.slab_variance == 0.3 or np.count_nonzero(fitted.slab_variance) == len(fit.slab_variance) < 6


def test_the_variational_error_is_the_gap_to_the_enumerated_posterior(data, check):
    truth = ms.exact(data, check.vb.fitted_prior, "mususie").pip
    assert (check.own.model_name, check.own.prior, check.own.certified) == (
        "mususie",
        check.vb.fitted_prior,
        True,
    )
    assert_within_error(check.own.pip, truth, check.own.pip_mcse, degrees=39)
    gap = float(abs(check.vb.pip - truth).max())
    assert check.variational_error == pytest.approx(gap, abs=4 * float(check.own.pip_mcse.max()))
    assert gap > 0.1
    assert check.gaps()["largest_gap"].tolist() == pytest.approx([check.variational_error, check.max_error])
    np.testing.assert_allclose(
        check.attribution.parts.sel(cause="mean_field"), check.vb.pip - truth, atol=1e-12
    )


def test_without_enumeration_the_parts_are_the_same_within_their_error(data, check, monkeypatch):
    monkeypatch.setattr(attribution, "_ENUMERATED", -1.0)
    sampled = ms.validate(data, PRIOR, **QUICK).attribution
    assert sampled.certified
    assert sampled.parts["cause"].to_numpy().tolist() == ["optimum", "variances", "mean_field", "model"]
    assert (abs(sampled.parts - check.attribution.parts) <= 4 * sampled.mcse).all()
    np.testing.assert_allclose(sampled.parts.sum("cause"), check.vb.pip - check.gold.pip, atol=1e-12)


def test_the_reference_decides_which_gap_the_verdict_is_about(data):
    # With one effect IBSS is exact. A narrow hyperprior on tiny effects takes muSSVS far from it.
    options = QUICK | {"hyperprior": ms.Hyperprior(slab=(1000, 1e-3)), "explain": False}
    far, near = (
        ms.validate(data, PRIOR.replace(max_effects=1), reference=name, **options)
        for name in ("mussvs", "mususie")
    )
    assert (far.verdict, near.verdict) == ("differs", "agrees")
    assert near.max_error == pytest.approx(near.variational_error)
    assert near.gaps().equals(far.gaps())
    assert "faithful to its own posterior" in far.explanation[0]
    assert ms.compare(near.vb, near).max_error == near.max_error
    assert near.files()["credible_sets.csv"].equals(near.own.files()["credible_sets.csv"])


def test_the_gold_standard_is_not_advised_where_it_hangs_on_its_hyperprior(check):
    assert check.explanation[-1] == "Report the gold standard's PIPs for these data."
    gold = dataclasses.replace(check.gold, notes=[HANGS_ON_HYPERPRIOR])
    advice = dataclasses.replace(check, gold=gold).explanation
    assert "hyperprior" in advice[-1] and not any(sentence.startswith("Report") for sentence in advice)


def test_a_fit_with_no_effect_in_use_has_no_variational_error():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2, 40, 4))
    y = [v - x @ np.linalg.lstsq(x, v)[0] for x, v in zip(X, rng.normal(size=(2, 40)), strict=True)]
    check = ms.validate(ms.Tasks(X, y), PRIOR, reference="mususie", **QUICK)
    assert (len(check.vb.slab_variance), check.variational_error, check.verdict) == (0, 0.0, "agrees")
    assert check.plot("intervals").axes


def test_anothers_answer_is_held_to_the_posterior_of_a_prior_like_susiers():
    X, y = small_data(tasks=1, signal=0.7)
    data = ms.Tasks(X, y)
    prior = ms.Prior([1 / 4], max_effects=3, slab_variance=[0.5, 0.1, 0.0], noise_variance=1.0)
    truth = ms.exact(data, prior, "mususie").pip.to_numpy()
    check = ms.validate(data, prior, method=truth, reference="mususie", **QUICK)
    assert (check.verdict, check.gold.prior) == ("agrees", ms.Prior(max_effects=3, noise_variance=1.0))
    assert "so it has the default" in check.notes[-1]
    with pytest.raises(ms.InputError, match='set reference="mususie"'):
        ms.validate(data, prior, method=truth)
    with pytest.raises(ms.InputError, match="needs the variances"):
        ms.validate(data, method=truth, reference="mususie")
    with pytest.raises(ms.InputError, match="reference"):
        ms.validate(data, reference="gold")


def test_loo_matches_refitting_without_each_row():
    rng = np.random.default_rng(0)
    y, draws = rng.normal(1.0, 1.0, 20), 4000  # A mean with a flat prior, and unit noise.
    mean = rng.normal(y.mean(), np.sqrt(1 / 20), (draws, 1))
    density, khat = leave_one_out(stats.norm.logpdf(y, mean))
    truth = stats.norm.logpdf(y, (y.sum() - y) / 19, np.sqrt(1 + 1 / 19))
    error = stats.norm.logpdf(y, mean).std(axis=0) / np.sqrt(draws)
    assert (abs(density - truth) < 4 * error).all() and khat.max() < 0.7
    assert leave_one_out(np.zeros((200, 2)))[0] == pytest.approx(0, abs=1e-8)  # Ties.


def test_loo_scores_each_answers_own_draws_and_needs_rows(data, check):
    assert check.loo["answer"].tolist() == ["the fit", "its own posterior", "muSSVS"]
    pointwise = check.gold.to_trace(data, log_likelihood=True).log_likelihood["y"].to_numpy().reshape(-1, 120)
    plain = -(special.logsumexp(-pointwise, axis=0) - np.log(len(pointwise))).sum()
    error = pointwise.sum(axis=1).std() / np.sqrt(1000)
    assert check.loo["elpd_loo"].iloc[-1] == pytest.approx(plain, abs=4 * error)
    idle = ms.fit(data, PRIOR.replace(slab_variance=[0, 0, 0]))
    worse = loo_table(data, {"idle": idle, "gold": check.gold}, 1).iloc[0]
    assert worse["elpd_difference"] < -4 * worse["difference_se"] < 0
    assert loo_table(ms.Tasks.from_summary([[1.0, 5.0]], [np.eye(2)], [100]), check.answers(), 1) is None


def test_the_intervals_hold_their_share_of_the_draws(check):
    panel = check.plot("intervals").axes[0]
    variable, task = panel.get_title("left").split(" in ")
    low, high = panel.lines[4].get_xdata()  # A bar and a mark for each answer; muSSVS is the third.
    coef = check.gold.trace.posterior["coef"].sel(task=task, predictor=variable)
    assert float(((low <= coef) & (coef <= high)).mean()) == pytest.approx(0.9, abs=0.002)


@pytest.mark.parametrize("width", [80, 110])
@pytest.mark.parametrize("notes", [0, 2, 30])
def test_the_terminal_gets_one_screen_however_many_the_notes(check, width, notes):
    noted = dataclasses.replace(check, notes=[f"Note {i}: " + "word " * 30 + "end." for i in range(notes)])
    console = Console(file=io.StringIO(), width=width)
    show(noted, console)
    text = " ".join(console.file.getvalue().split())
    assert console.file.getvalue().count("\n") <= 34  # The command adds its credit and its last lines.
    assert all(f"{gap:.3f}" in text for gap in (check.variational_error, check.max_error))
    assert all(sentence in text for sentence in check.explanation)
    assert ("Cut short" in text) == (text.count("end.") < notes)
    assert notes == 0 or "Note 0" in text
