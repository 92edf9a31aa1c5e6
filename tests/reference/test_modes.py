"""Posteriors whose modes no one-effect move connects."""

import numpy as np
import pytest
from oracles import assert_within_error

import mususie_ppl as ms
from mususie_ppl.reference.gibbs import guide, mode_search, sampler
from mususie_ppl.reference.gibbs.chain import GibbsChain
from validation.stress.selection import FAMILIES, sampled
from validation.stress.truth import Trap, true_pips, true_pips_beside

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
QUICK = {"cores": 1, "seed": 1, "draws": 500, "tune": 50, "progress": False, "driver": "threads"}
FIXED = ms.Prior(odds=[1e-4, 1e-4], max_effects=2, slab_variance=1.0, noise_variance=1.0)


def mimics(variables, gap=0.02, seed=0, rows=200):
    """x1 + x2 ≈ x3 + x4."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2, rows, variables))
    X[..., 3] = X[..., 0] + X[..., 1] - X[..., 2] + gap * X[..., 3]
    return ms.Tasks(list(X), list(X[..., 0] + X[..., 1] + rng.normal(size=(2, rows))))


def hidden_pair(variables, effect=0.7):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(2, 200, variables))
    y = effect * X[..., -1] + rng.normal(size=(2, 200))
    X[..., -1] = X[..., 0] + 0.03 * X[..., -1]
    return ms.Tasks(list(X), list(y))


@pytest.fixture
def no_enumeration(monkeypatch):
    monkeypatch.setattr(sampler, "enumeration_cost", lambda prior: np.inf)


@pytest.fixture
def no_jumps(monkeypatch):
    monkeypatch.setattr(GibbsChain, "connect", lambda self, links: None)


def test_the_stress_tests_truth_equals_enumeration():
    data = mimics(30)
    truth = true_pips(Trap(data, FIXED, None, [0, 1, 2, 3], []))
    np.testing.assert_allclose(truth.pip, ms.exact(data, FIXED).pip, atol=1e-6)
    assert truth.pip[0, :4].min() > 0.02  # Both modes have mass.


def test_an_estimate_can_show_that_truth_a_joint_pair_but_cannot_talk_it_into_a_variable():
    data, prior = hidden_pair(30), FIXED.replace(slab_variance=500.0)
    trap, exact = Trap(data, prior, None, [1], []), ms.exact(data, prior).pip.to_numpy()
    assert np.abs(true_pips(trap).pip - exact).max() > 0.5
    invented = np.where(np.arange(30) == 5, 1.0, exact)
    np.testing.assert_allclose(true_pips_beside(trap, invented).pip, exact, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_of_traps_is_certified_and_right(family):
    trap = FAMILIES[family](np.random.default_rng([1, 7]))
    truth = true_pips(trap)
    gold = sampled(trap, **QUICK)
    assert gold.certified
    assert_within_error(gold.pip, truth.pip, gold.pip_mcse, degrees=39)


def test_a_joint_triple_is_found_where_correlates_are_as_near_as_partners():
    trap = FAMILIES["joint_in_crowds"](np.random.default_rng(14218956027116974258))
    truth, gold = true_pips(trap), sampled(trap, **QUICK)
    assert gold.certified and truth.pip[:, trap.core].min() > 0.5
    assert_within_error(gold.pip, truth.pip, gold.pip_mcse, degrees=39)


def test_a_hidden_pair_is_found_with_every_default_and_validate_does_not_agree():
    result = ms.validate(hidden_pair(600), seed=1, cores=1, progress=False, driver="threads", explain=False)
    assert (result.verdict, result.gold.certified) == ("differs", True)
    assert result.gold.pip[:, [0, -1]].min() > 0.99


def test_a_hidden_pair_is_found_when_the_rows_are_only_sketched(monkeypatch):
    monkeypatch.setattr(guide, "_GRAM_ENTRIES", 0)
    monkeypatch.setattr("mususie_ppl.data.neighbours._WORK", 1)
    assert ms.sample(hidden_pair(600), **QUICK | {"draws": 100}).pip[:, [0, -1]].min() > 0.99


def test_the_approximations_mode_is_searched_even_if_no_other_search_finds_it(monkeypatch, no_enumeration):
    monkeypatch.setattr(mode_search, "best_groups", lambda *arguments: [])
    data, mine = hidden_pair(2000), np.zeros((2, 2000))
    mine[:, [0, -1]] = 1.0
    assert ms.sample(data, **QUICK).pip[0, 0] < 0.5
    assert ms.validate(data, method=mine, **QUICK).gold.pip[0, 0] > 0.99


def test_the_samplers_error_is_not_booked_as_the_models(no_jumps):
    data = mimics(60)
    parts = ms.validate(data, FIXED, max_sweeps=0, **QUICK).attribution.parts
    np.testing.assert_allclose(
        parts.sel(cause="model"), ms.exact(data, FIXED, "mususie").pip - ms.exact(data, FIXED).pip, atol=1e-12
    )
    assert np.abs(parts.sel(cause="sampler")).max() > 0.05


@pytest.mark.parametrize("enumerated", [False, True])
def test_chains_that_all_miss_a_mode_are_not_certified(monkeypatch, request, no_jumps, enumerated):
    def start_in_one_mode(self):
        for chain in self.chains:
            chain.load({"gamma": np.tile(np.isin(np.arange(30), [2, 3]), (2, 1)).astype(np.int8)})

    monkeypatch.setattr(sampler.GibbsSampler, "_start", start_in_one_mode)
    if not enumerated:
        request.getfixturevalue("no_enumeration")
    data = mimics(30)
    gold = ms.sample(data, FIXED, max_sweeps=0, **QUICK)
    assert "A search found a mode (with x1, x2 in place of x3, x4)" in gold.certificate.sentence()
    assert ("Enumeration differs" in gold.certificate.sentence()) == enumerated
    assert gold.pip_mcse[0, 0] > float(ms.exact(data, FIXED).pip[0, 0]) / 3
    assert ms.compare(gold, gold).verdict == "inconclusive"


def test_tempering_crosses_what_jumps_do_not(no_jumps, no_enumeration):
    data = mimics(30)
    gold = ms.sample(data, FIXED, **QUICK)
    assert (gold.certified, gold.replicas > 2) == (True, True)
    assert_within_error(gold.pip, ms.exact(data, FIXED).pip, gold.pip_mcse, degrees=39)


@pytest.mark.parametrize(
    ("variables", "said"), [(8, "Enumeration differs by 1.000"), (60, "A search found a mode (with x1, x60")]
)
def test_metropolis_answers_to_the_same_certificate(variables, said, monkeypatch):
    def empty_starts(design, possible, size, chains, rng):
        return np.zeros((chains, *possible.shape), np.int8)

    monkeypatch.setattr("mususie_ppl.reference.gprior.sampling.distant_indicators", empty_starts)
    result = ms.metropolis(
        hidden_pair(variables), [10, 12], g=1e4, seed=1, cores=1, draws=200, driver="threads"
    )
    assert result.pip.max() < 0.1
    assert said in result.certificate.sentence()


def test_ld_that_was_rounded_gives_finite_chains_and_the_same_signal():
    rng, count, rows = np.random.default_rng(0), 60, 20_000
    ld = np.corrcoef(
        (np.repeat(rng.normal(size=(3000, 6)), 10, 1) + 0.005 * rng.normal(size=(3000, count))).T
    )
    r = 0.3 * ld[3] + np.linalg.cholesky(ld) @ rng.normal(size=count) / np.sqrt(rows)
    gold = ms.sample(
        ms.Tasks.from_summary([r * np.sqrt((rows - 2) / (1 - r * r))], [ld.round(4)], rows), **QUICK
    )
    assert np.isfinite(gold.draws.log_density).all()
    assert gold.models().weight @ (gold.models().variable // 10 == 0).any(axis=1) == pytest.approx(1)
