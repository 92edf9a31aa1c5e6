"""The judge, on evidence made by hand, and `certify`."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from oracles import small_data
from scipy import signal

import mususie_ppl as ms
from mususie_ppl.certification.evidence import Evidence, ModeCheck, SearchReport, Subject
from mususie_ppl.certification.judge import Judge
from mususie_ppl.certification.mixing import batch_error, diagnose
from mususie_ppl.certification.search import Search
from mususie_ppl.mcmc.schedule import Plan, longer
from mususie_ppl.results.arviz_adapter import arviz, to_trace

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.ConvergenceWarning")
DATA = ms.Tasks(*small_data())


def judge():
    return Judge(Subject(lambda at: f"entry {at[0]}", np.ones(2, bool), 0.02))


def evidence(first=0.3, seed=0, **changes):
    density, batches = np.random.default_rng(seed).normal(size=(4, 1000)), np.zeros((4, 10, 2))
    batches[..., 0] = first
    return Evidence(batches, density, {"log density": density}, moved=True)._replace(**changes)


@given(st.integers(0, 1000), st.sampled_from([0.0, 0.6, 0.95]), st.booleans(), st.sampled_from([300, 501]))
def test_rhat_and_ess_equal_arvizs(seed, memory, binary, length):
    draws = signal.lfilter([1.0], [1.0, -memory], np.random.default_rng(seed).normal(size=(4, length)))
    draws = (draws > 1.0).astype(float) if binary else np.exp(draws)
    (rhat,), (ess,) = diagnose(draws[None], binary)
    dataset = xr.Dataset({"x": (("chain", "draw"), draws)})
    assert rhat == pytest.approx(float(arviz().rhat(dataset, method="split" if binary else "rank")["x"]))
    assert ess == pytest.approx(float(arviz().ess(dataset)["x"]), rel=1e-3)


def test_sound_evidence_is_certified_and_the_limits_are_stated():
    ruling = judge().rule(evidence(search_report=SearchReport(7, [ModeCheck("near", missed=0.001)])))
    assert ruling.certificate.certified
    assert "7 searches found no mode" in ruling.certificate.sentence()
    assert "No check can rule out" in ruling.certificate.sentence()


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"quantities": {"noise": np.full((4, 1000), np.nan)}}, "noise are not finite"),
        (
            {"quantities": {"noise": np.pad(np.ones((4, 999)), ((0, 0), (0, 1)), constant_values=np.inf)}},
            "not finite",
        ),
        ({"batches": np.full((4, 10, 2), np.nan)}, "not finite"),
        ({"moved": False}, "never moved"),
        ({"exact": np.array([0.35, 0.0])}, "Enumeration differs by 0.050 on entry 0"),
        ({"search_report": SearchReport(1, [ModeCheck("with x9", missed=0.1)])}, "(with x9) with about 10%"),
        ({"search_report": SearchReport(1, [ModeCheck("with x9", lead=5.0)])}, "5.0 above any draw's"),
        ({"densities": np.array([[1.0, 2.0], [1.0, 2.01]])}, "off the kernel's"),
        ({"densities": np.array([[np.nan], [1.0]])}, "off the kernel's"),
        (
            {"search_report": SearchReport(9, [], Search([0, 50, 49, 1], 3.0))},
            "only 2 of 4 independent searches",
        ),
        (
            {"search_report": SearchReport(9, [], Search([0, 0, 0], 3.0, "it lost a needle"))},
            "it lost a needle",
        ),
        ({"common_start": True}, "same start"),
        ({"divergences": 3}, "diverged"),
        ({"indicators": [{"x1": np.repeat([[0], [0], [0], [1]], 1000, axis=1)}]}, "R-hat is inf for x1"),
    ],
)
def test_each_kind_of_bad_evidence_fails(changes, said):
    certificate = judge().rule(evidence(**changes)).certificate
    assert not certificate.certified
    assert said in certificate.sentence()


@pytest.mark.parametrize("other", [{"exact": np.array([0.3, 0.0])}, {"search_report": SearchReport(5, [])}])
def test_chains_that_never_move_pass_on_other_evidence(other):
    assert judge().rule(evidence(moved=False, **other)).certificate.certified


def test_a_round_must_agree_with_every_earlier_one():
    ruler = judge()
    outcomes = [ruler.rule(evidence(value, seed)) for seed, value in enumerate([0.3, 0.3, 0.5, 0.5])]
    assert [ruling.certificate.certified for ruling in outcomes] == [True, True, False, False]
    assert outcomes[-1].error[0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("later", "depth", "revisits", "certified"),
    [(0.5, 0.0, False, True), (1.0, 30.0, False, True), (1.0, 0.0, True, True), (1.0, 0.0, False, False)],
)
def test_a_round_that_missed_a_mode_is_warm_up_but_its_own_mode_needs_accounting_for(
    later, depth, revisits, certified
):
    first, ruler = evidence(0.0), judge()
    first.log_density[:] -= depth
    ruler.rule(first)
    second = evidence(later, seed=1, search_report=SearchReport(5, [], revisits=revisits))
    assert ruler.rule(second).certificate.certified == certified


@pytest.mark.parametrize(("depth", "certified"), [(0.0, False), (30.0, True)])
def test_a_mode_that_one_chain_saw_may_be_forgotten_only_if_it_was_far_lower(depth, certified):
    first, ruler = evidence(0.0), judge()
    first.batches[0, 5:, 0] = 1.0
    first.log_density[0, 500:] -= depth
    assert not ruler.rule(first).certificate.certified
    assert ruler.rule(evidence(0.0, seed=1)).certificate.certified == certified


@pytest.mark.parametrize(
    ("steps", "tempered", "certified"), [(10_000, True, True), (1000, True, False), (10_000, False, False)]
)
def test_a_mode_is_outweighed_only_by_a_far_longer_tempered_run_of_the_same_chains(
    steps, tempered, certified
):
    first, ruler = evidence(0.0)._replace(steps=1000), judge()
    first.batches[0, 5:, 0] = 1.0
    ruler.rule(first)
    second = evidence(0.0, seed=1)._replace(steps=steps, tempered=tempered)
    assert ruler.rule(second).certificate.certified == certified


def test_slower_mixing_never_gives_a_smaller_error():
    noise, errors = np.random.default_rng(0).normal(size=(4, 1000)), []
    for memory in (0.0, 0.9, 0.999):
        errors.append(
            judge().rule(evidence(quantities={"x": signal.lfilter([1.0], [1.0, -memory], noise)})).error[1]
        )
    assert 1 / 5000 < errors[0] < errors[1] < errors[2]


def test_steady_chains_in_different_places_have_a_large_error():
    assert batch_error(np.repeat([[0.0], [0.0], [1.0], [1.0]], 10, axis=1)) == pytest.approx(np.sqrt(1 / 12))


@given(st.integers(1, 3000), st.integers(1, 50), st.floats(1.5, 30), st.integers(-10, 10**6))
def test_the_next_round_is_longer_and_within_the_budget(draws, thin, growth, room):
    following = longer(Plan(0, draws, thin), growth, 3000, room)
    assert following is None or (draws * thin < following.draws * following.thin and following.steps <= room)
    assert following is not None or room < 2.2 * draws * thin + 20


def trace_of(gamma, **others):
    names = {"task": ["task2", "task1"], "predictor": ["x4", "x3", "x2", "x1"]}
    values = {"gamma": (("chain", "draw", "task", "predictor"), gamma[:, :, ::-1, ::-1])}
    return to_trace(
        {"posterior": xr.Dataset(values | {n: (("chain", "draw"), v) for n, v in others.items()}, names)}
    )


def test_certify_matches_labels_and_says_what_it_could_not_check():
    gamma = np.random.default_rng(0).random((4, 1000, 2, 4)) < np.linspace(0, 0.9, 8).reshape(2, 4)
    gold = ms.certify(trace_of(gamma), DATA)
    assert gold.certified
    np.testing.assert_allclose(gold.pip, gamma.mean(axis=(0, 1)))
    np.testing.assert_allclose(gold.sharing[:, 2], gamma.all(axis=2).mean(axis=(0, 1)))
    assert "no search for modes" in gold.certificate.sentence()
    assert "enumeration" in gold.certificate.sentence()
    assert ms.compare(trace_of(gamma), gold).max_error < 1e-12
    assert (
        "for scale"
        in ms.certify(trace_of(gamma, scale=np.arange(4000.0).reshape(4, -1)), DATA).certificate.sentence()
    )
    assert "never moved" in ms.certify(trace_of(0 * gamma), DATA).certificate.sentence()
    assert "not finite" in ms.certify(trace_of(np.where(gamma, np.nan, 0)), DATA).certificate.sentence()
    with pytest.raises(ms.InputError, match=r"value 0\.5"):
        ms.certify(trace_of(gamma / 2), DATA)
    with pytest.raises(ms.InputError, match=r"no variable 'z'.*gamma"):
        ms.certify(trace_of(gamma), DATA, "z")
