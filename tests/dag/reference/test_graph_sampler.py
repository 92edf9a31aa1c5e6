"""The sampler of the gold standard and the differential model, against enumeration."""

from unittest import mock

import numpy as np
import pytest
from networks import FIXED, KNOWN, QUICK, network
from oracles import assert_within_error
from scipy import stats

import mususie_ppl as ms
from mususie_ppl.dag import sampling
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference import candidates, engine, tuning

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
REQUIRED = {"required": [("x4", "x2")]}


@pytest.fixture(autouse=True)
def no_enumeration(monkeypatch):
    """A run's own enumeration would take time, and would raise its errors to cover any fault."""
    monkeypatch.setattr(engine.GraphEngine, "enumerated", lambda self, seconds: None)


def matching_run(data, prior, model, known, draws=800, **options):
    """Return a certified run and the truth, having checked their edges."""
    truth = ms.exact_dags(data, prior, model=model, **known)
    run = ms.sample_dags(data, prior, model=model, draws=draws, **known | options | QUICK)
    assert run.certified
    compared = [(run.edge_probability, truth.edge_probability, run.edge_mcse)]
    if model == "differential":
        ours, exact = (np.asarray(r.differs_probability) for r in (run, truth))
        compared.append((ours + ours.T, exact + exact.T, run.differs_mcse))
    for estimate, exact, error in compared:
        # An edge that chance made rarer than it is also gets too small an error, so the truth sets a floor.
        independent = np.sqrt(np.abs(exact * (1 - exact)) / (4 * draws))
        assert_within_error(estimate, exact, np.maximum(error, independent), degrees=39)
    return run, truth


@pytest.mark.parametrize(
    ("tasks", "prior", "known"),
    [
        (1, ms.Prior(slab_variance=0.5, noise_variance=1.5), {}),
        (2, ms.Prior(), {}),
        (3, ms.Prior(noise="per_task"), KNOWN),
        (2, ms.Prior(odds=[0.3, 0.3], max_effects=1), {}),
        (2, ms.Prior(slab_variance=0.4, variable_weights=[1, 2, 3, 0.5, 1]), KNOWN | REQUIRED),
        (2, ms.Prior(noise_variance=1.4, slab_variance=0.3, learn_sharing=True), KNOWN),
    ],
)
def test_the_sampler_matches_enumeration(tasks, prior, known):
    run, truth = matching_run(network(5, tasks, standardize=tasks == 3), prior, "mussvs", known)
    # These lie in [0, 1], or are weights under 2, so an ESS over 400 bounds their errors.
    for name in ("shared_probability", "differential_probability", "sign_change_probability", "edge_weight"):
        assert_within_error(getattr(run, name), getattr(truth, name), 0.5 / 400**0.5, degrees=39)
    if prior.learn_sharing:
        assert_within_error(run.size_shares, truth.size_shares, 0.3 / 400**0.5)


@pytest.mark.parametrize(
    ("tasks", "variables", "prior", "known"),
    [
        (2, 3, ms.Prior(), {}),
        (2, 4, ms.Prior(slab_variance=0.5), KNOWN | REQUIRED),
        (3, 3, ms.Prior(slab_variance=0.5, noise="shared"), {}),
        (3, 3, ms.Prior(slab_variance=0.5), {"interventions": {"task2": ["x1"]}}),
    ],
)
def test_the_differential_sampler_matches_enumeration(tasks, variables, prior, known):
    X = np.random.default_rng(3).normal(size=(tasks, 30, variables))
    for child in range(1, variables):
        X[:, :, child] += np.array([[0.9], [0.9 - 0.5 * child], [0.9]])[:tasks] * X[:, :, child - 1]
    X[-1] *= 1.5
    run, truth = matching_run(ms.Tasks(list(X)), prior, "differential", known, draws=1600)
    for name in ("equal_share", "size_shares", "edge_weight", "edge_weight_sd"):
        assert_within_error(getattr(run, name), getattr(truth, name), 0.3 / 400**0.5, degrees=39)


@pytest.mark.parametrize("temperatures", [1, 3])
def test_narrow_tables_and_closed_gaps_do_not_change_the_target(temperatures, monkeypatch):
    """As in a large network, many parents are outside the tables, and a block sees only some of the gaps."""
    monkeypatch.setattr(candidates, "USUAL_ENTRIES", 24)
    monkeypatch.setattr(candidates, "TABLE_ENTRIES", 48)  # So some tables are wider than others.
    monkeypatch.setattr(tuning, "WHOLE_STEPS", 0)
    monkeypatch.setattr(tuning, "gap_chances", lambda count: np.full(count + 1, 0.3))
    data = ms.Tasks(ms.simulate_dags(variables=6, shared=9, private=1, rows=25, seed=2).X, standardize=False)
    run, _ = matching_run(data, FIXED, "mussvs", {}, draws=4000, temperatures=temperatures)
    assert run.replicas == temperatures


def test_edges_outside_the_tables_lengthen_the_first_round_within_the_budget(monkeypatch):
    data = network(5, 2)

    def first_plan(**options):
        with (
            mock.patch.object(sampling, "until_certified", side_effect=InterruptedError) as rounds,
            pytest.raises(InterruptedError),
        ):
            ms.sample_dags(data, model="mussvs", **QUICK | options)
        return rounds.call_args.args[1]

    assert first_plan().thin == 1
    monkeypatch.setattr(candidates, "MOST_CANDIDATES", 1)
    monkeypatch.setattr(engine, "_OUTSIDE_PER_SWEEP", 0.001)
    assert first_plan(max_sweeps=0).thin == first_plan(draws=800, max_sweeps=10**5).thin == 1
    plan, run = (
        first_plan(max_sweeps=30_000),
        ms.sample_dags(data, model="mussvs", max_sweeps=30_000, **QUICK),
    )
    assert (plan.steps, run.certified) == (10_000, True)
    exact = ms.exact_dags(data, model="mussvs").edge_probability
    independent = np.sqrt(np.abs(exact * (1 - exact)) / (4 * plan.draws))
    assert_within_error(run.edge_probability, exact, np.maximum(run.edge_mcse, independent), degrees=39)


def test_swaps_bring_each_replica_to_the_posterior():
    data = ms.Tasks(ms.simulate_dags(variables=5, shared=4, private=1, rows=50, seed=0).X)
    graphs = engine.GraphEngine(Network(data, None), [np.random.default_rng(1)], 1)
    graphs.search()
    [chain] = graphs.chains
    chain.temper(0.8 ** np.arange(4))
    holders = np.zeros((40, 100), int)
    for at in np.ndindex(holders.shape):
        chain.warm_up(chain.tour, 1)
        holders[at] = chain.replicas.holder[0]
    shares = (holders[..., None] == np.arange(4)).mean(axis=1)
    assert_within_error(shares.mean(axis=0), np.full(4, 0.25), stats.sem(shares), degrees=39)


def test_a_long_path_is_certified_with_the_mirror_symmetry_of_its_data():
    """Every root gives a path the same fit, and moving the root far means turning many edges."""
    count, rows = 20, 1000
    covariance = 0.45 ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    data = ms.Tasks.from_covariance({"a": covariance, "b": covariance}, n=[rows, rows])
    result = ms.sample_dags(data, model="mussvs", max_sweeps=15_000, **QUICK)
    assert result.certified
    edges, error = (np.asarray(values)[0] for values in (result.edge_probability, result.edge_mcse))
    forward, backward = np.diagonal(edges, 1), np.diagonal(edges, -1)
    np.testing.assert_allclose(forward + backward, 1.0)
    both = np.diagonal(error, 1) + np.diagonal(error, -1)[::-1]
    assert_within_error(forward, backward[::-1], both, degrees=39)


def test_many_tasks_cost_no_sum_over_subsets():
    truth = ms.simulate_dags(tasks=40, rows=60, variables=4, shared=3, private=0, seed=1)
    result = ms.sample_dags(
        ms.Tasks(truth.X, standardize=False),
        ms.Prior(noise="per_task"),
        model="mussvs",
        draws=20,
        chains=2,
        **QUICK,
    )
    joined = (truth.weights != 0).any(axis=0)
    np.testing.assert_array_equal(result.undirected_probability.mean("task") > 0.5, joined | joined.T)
