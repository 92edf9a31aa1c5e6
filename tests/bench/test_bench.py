"""The reference problems, `benchmark` and `race`."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import assert_within_error

import mususie_ppl as ms
from mususie_ppl.bench import catalogue
from mususie_ppl.bench.gold import sampled_reference

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
FEW = ["diabetes", "weak", "fixed_variances"]


def test_there_are_enough_problems_and_they_are_small():
    assert len(catalogue.chosen_problems(None)) >= 24
    assert sum(path.stat().st_size for path in catalogue.REFERENCES.iterdir()) < 5e6


@pytest.mark.parametrize("name", ms.problems())
def test_each_reference_is_certified_precise_and_of_these_data(name):
    problem = ms.problems()[name]
    reference = problem.reference
    assert (reference.certified, reference.prior) == (True, problem.prior)
    assert (reference.pip_mcse if problem.data.has_response else reference.edge_mcse).max() <= 0.005
    np.testing.assert_allclose(reference.signature, problem.data.signature, rtol=1e-6)


def test_the_references_match_enumeration_where_there_is_one():
    capped, small = ms.problems()["binding_cap"], ms.problems()["dag_small"]
    assert_within_error(
        capped.reference.pip, ms.exact(capped.data, capped.prior).pip, capped.reference.pip_mcse, 39
    )
    truth = ms.exact_dags(small.data, small.prior, model="mussvs")
    assert_within_error(
        small.reference.edge_probability, truth.edge_probability, small.reference.edge_mcse, 39
    )


def test_a_changed_random_stream_is_refused(monkeypatch):
    monkeypatch.setattr(np.random, "default_rng", lambda seed: np.random.Generator(np.random.MT19937(seed)))
    with pytest.raises(ms.InputError, match=r"'weak' do not match their checksum.*NumPy"):
        ms.benchmark(["ep"], "weak")


def test_an_engine_that_raises_or_returns_nan_is_a_counted_failure():
    def flaky(data, prior, seed):
        assert len(data.variables) > 9, "too small"
        return ms.problems()["weak"].reference.pip * (1 if prior.slab_variance is None else np.nan)

    result = ms.benchmark({"flaky": flaky, "coin": lambda data, *_: np.full(data.scale.shape, 0.5)}, FEW)
    own = result.table.query("engine == 'flaky'")
    assert own["verdict"].tolist() == ["failed", "agrees", "failed"]
    assert "has nan" in own["error"].iloc[2]
    board = result.summary()
    assert (board["engine"].tolist(), board["failures"].tolist()) == (["coin", "flaky"], [0, 2])


def test_graphs_are_scored_too():
    table = ms.benchmark(
        lambda data, prior, seed: ms.exact_dags(data, prior, model="mussvs"), "dag_small"
    ).table
    assert table["verdict"].tolist() == ["agrees"]


@pytest.mark.parametrize("name", [problem.name for problem in catalogue.chosen_problems("graphs")])
def test_reversed_arrows_lose_though_the_skeleton_is_right(name):
    right = ms.problems()[name].reference.edge_probability.to_numpy()
    backward = right.swapaxes(1, 2)
    result = ms.benchmark({"backward": lambda *_: backward, "right": lambda *_: right}, name)
    errors = [np.abs(right - backward).max(), 0.0]
    assert result.table["max_error"].max() < 1e-6
    assert result.table["max_directed_error"].tolist() == pytest.approx(errors, abs=1e-6)
    assert result.table["verdict"].tolist() == ["differs", "agrees"]
    board = result.summary()
    assert board["engine"].tolist() == ["right", "backward"]
    assert board["mean_max_error"].tolist() == pytest.approx(errors[::-1], abs=1e-6)


def test_a_set_of_every_variable_has_full_coverage_and_shows_its_size():
    pip = ms.problems()["diabetes"].reference.pip

    def claiming(sets):
        return lambda data, *_: ms.Approximation(data, pip, credible_sets=sets or [data.variables])

    result = ms.benchmark({"all": claiming(None), "tight": claiming([["bmi"], ["bp", "age"]])}, "diabetes")
    assert result.table["set_mass"].min() > 0.95
    assert result.table[["set_count", "set_size"]].to_numpy().tolist() == [[1, 9], [2, 1.5]]
    assert result.summary()["set_size"].tolist() == [9, 1.5]


def test_an_answer_by_task_is_scored_and_an_engines_own_scores_are_not_believed():
    pip = ms.problems()["diabetes"].reference.pip
    engines = {
        "by task": lambda data, *_: dict(zip(data.names, pip.to_numpy() / 2, strict=True)),
        "scores": lambda *_: {"max_error": 0.0, "verdict": "agrees"},
        "later": lambda *_: lambda *_: pip,
    }
    table = ms.benchmark(engines, "diabetes").table
    assert table["verdict"].tolist() == ["differs", "failed", "failed"]
    assert table["max_error"][0] == pytest.approx(float(pip.max()) / 2)


def test_a_race_scores_every_engine_against_the_gold_standard(diabetes):
    prior = replace(ms.Prior(), max_effects=3, slab_variance=400, noise_variance=2900)
    truth = ms.exact(diabetes, prior)
    race = ms.race(diabetes, prior, seed=1, engines={"exact": lambda *_: truth}, progress=False)
    errors = race.table.set_index("engine")["max_error"]
    assert race.certified
    assert errors["exact"] < 4 * race.reference_error
    assert errors["ibss"] == pytest.approx(
        ms.compare(ms.fit(diabetes, prior), truth).max_error, abs=4 * race.reference_error
    )
    assert errors["mcmc"].iloc[-1] < errors["mcmc"].iloc[0] / 3


@pytest.mark.parametrize("engines", [(), ["ep"]])
def test_a_race_waits_for_a_slow_ep_only_if_asked(diabetes, monkeypatch, engines):
    monkeypatch.setattr("mususie_ppl.bench.racing._EP_WORK", 100)
    race = ms.race(diabetes, seed=1, engines=engines, progress=False)
    assert ("ep" in set(race.table["engine"])) == bool(engines) != any("left out" in n for n in race.notes)


SPARSE = ms.Prior(odds=[1e-6, 1e-6], max_effects=3, slab_variance=400, noise_variance=2900)


def test_a_problem_runs_with_the_prior_that_it_carries():
    stored = ms.problems()["diabetes"]
    engines = {
        "exact": lambda data, prior, seed: ms.exact(data, prior),
        "stored": lambda *_: stored.reference,
    }
    table = ms.benchmark(engines, replace(stored, prior=SPARSE)).table
    assert table["verdict"].tolist() == ["agrees", "differs"]
    assert table["max_error"][0] < 4 * 0.005
    with pytest.raises(ms.InputError, match="Two problems are named 'diabetes'"):
        ms.benchmark(["ep"], ["real data", replace(stored, prior=SPARSE)])


def test_a_users_problem_is_sampled_once_for_a_benchmark_and_a_race(monkeypatch):
    truth = ms.simulate_regression(rows=80, variables=6, shared=2, private=0, noise_variance=0.1, seed=2)
    prior, calls = ms.Prior(max_effects=3, slab_variance=1.0, noise_variance=0.1), []
    monkeypatch.setattr(catalogue, "sampled_reference", lambda *a: calls.append(0) or sampled_reference(*a))
    mine = ms.Problem.from_data("mine", ms.Tasks(truth.X, truth.y), prior, truth)
    engines = {"exact": lambda data, prior, seed: ms.exact(data, prior), "half": lambda *_: truth.coef > 0}
    table = ms.benchmark(engines, [mine]).table
    race = ms.race(mine, seed=1, engines=engines, progress=False)
    assert (calls, table["verdict"].tolist(), race.prior) == ([0], ["agrees", "differs"], prior)
    assert table["sensitivity"][1] == (truth.coef > 0).sum() / 4
    assert race.table.set_index("engine")["max_error"]["exact"] == table["max_error"][0] < 4 * 0.005


def test_a_stored_score_is_not_reused_for_another_problem_of_that_name(diabetes, tmp_path):
    def scored(prior):
        mine = ms.Problem.from_data("diabetes", diabetes, prior, truth=ms.exact(diabetes, prior))
        result = ms.benchmark(["ep"], mine, out=tmp_path)
        return result.table["max_error"].item(), len(result.notes)

    ms.benchmark(["ep"], "diabetes", out=tmp_path)
    first, other, again = map(scored, (SPARSE, SPARSE.replace(slab_variance=4), SPARSE))
    assert (first[1], other[1], again) == (0, 0, (first[0], 1))
    assert first[0] != other[0]


def test_a_truth_that_is_not_the_problems_posterior_is_refused(diabetes):
    other = ms.Tasks(dict(zip(diabetes.names, diabetes.X, strict=True)), [y[::-1] for y in diabetes.y])
    wrong = {
        "approximation": ms.fit(diabetes, SPARSE),
        "another prior": ms.exact(diabetes, SPARSE.replace(slab_variance=4)),
        "same Tasks": ms.exact(other, SPARSE),
        "truth": np.ones(3),
    }
    for message, truth in wrong.items():
        with pytest.raises(ms.InputError, match=message):
            ms.Problem.from_data("mine", diabetes, SPARSE, truth)
