"""The reference problems, `benchmark` and `race`."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracles import assert_within_error

import mususie_ppl as ms
from mususie_ppl.bench import catalogue
from mususie_ppl.bench.runner import definition

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
FEW = ["diabetes", "weak", "fixed_variances"]


def scores(result):
    return result.table.drop(columns="seconds")


def test_there_are_enough_problems_and_they_are_small():
    assert len(catalogue.chosen_names(None)) >= 24
    assert sum(path.stat().st_size for path in catalogue.REFERENCES.iterdir()) < 3e6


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


SCRIPT = """
import os, sys
import mususie_ppl as ms

def mine(data, prior, seed):
    with open(sys.argv[1] + "/calls", "a") as file:
        file.write("x")
    if os.path.getsize(sys.argv[1] + "/calls") == 2:
        os._exit(9)
    return ms.fit(data, prior).pip * SHRINK

SHRINK = {shrink}
result = ms.benchmark([mine, "ep"], {problems}, out=sys.argv[1])
result.table.to_pickle(sys.argv[1] + "/table.pkl")
"""


def test_a_killed_benchmark_resumes_and_a_changed_engine_runs_again(tmp_path):
    def launch(shrink):
        (tmp_path / "mine.py").write_text(SCRIPT.format(shrink=shrink, problems=FEW))
        status = subprocess.run([sys.executable, tmp_path / "mine.py", tmp_path]).returncode
        return status, len((tmp_path / "calls").read_text())

    assert [launch(1.0), launch(1.0)] == [(9, 2), (0, 4)]
    whole = ms.benchmark({"mine": lambda data, prior, seed: ms.fit(data, prior).pip, "ep": "ep"}, FEW)
    pd.testing.assert_frame_equal(
        pd.read_pickle(tmp_path / "table.pkl").drop(columns="seconds"), scores(whole)
    )
    assert launch(0.5) == (0, 7)


def test_two_dask_workers_give_the_same_table():
    from distributed import LocalCluster

    engines = {"mine": lambda data, prior, seed: ms.fit(data, prior, starts=1), "mcmc": "mcmc"}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = ms.benchmark(engines, FEW, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(scores(remote), scores(ms.benchmark(engines, FEW)))


def test_stored_results_notice_a_change_in_the_engines_that_they_reach(monkeypatch):
    def digests():
        return [definition._digests(engine) for engine in (lambda d: ms.fit(d), lambda d: ms.exact(d))]

    (fit, exact), module = digests(), definition._module
    monkeypatch.setattr(
        definition,
        "_module",
        lambda name: (module(name)[0] + "!" * name.endswith("single_effect"), module(name)[1]),
    )
    assert [digests()[0] == fit, digests()[1] == exact] == [False, True]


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
