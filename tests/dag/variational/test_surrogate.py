import numpy as np
import pytest

import mususie_ppl as ms
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.variational import scoring
from mususie_ppl.dag.variational.moves import run_blocks, score_order
from mususie_ppl.dag.variational.node import new_node, new_problem
from mususie_ppl.mcmc.tempering import replicate


def scorers(score="plugin", prior=None, **known):
    """The true scorer, the surrogate with and without its predictions, and the true order."""
    truth = ms.simulate_dags(tasks=3, rows=150, variables=30, shared=20, private=2, seed=4)
    prior = prior or ms.Prior([3e-4, 2e-4, 4e-4])
    network = Network(ms.Tasks(truth.X, standardize=False), prior, **known)
    problem, order = new_problem(network, score), network.tiered(truth.order)
    true = scoring.new_scorer(problem, new_node(network), scoring.true_cache(problem))
    for voters in (order, network.tiered(order[::-1])):
        score_order(true, voters)
    cache = scoring.surrogate_cache(problem, true.votes, 0.0)
    return true, *(scoring.new_scorer(problem, true.node, cache, predict) for predict in (True, False)), order


@pytest.mark.parametrize("beta", [0.02, 1.0])
@pytest.mark.parametrize("known", [{}, {"required": [("x3", "x9")], "interventions": {"task1": ["x5"]}}])
def test_a_score_that_is_kept_up_move_by_move_is_the_orders_own(beta, known):
    *kinds, order = scorers(**known)
    rng = np.random.default_rng(1)
    for scorer in kinds:
        replica = replicate(order, [beta])
        kept_up = run_blocks(scorer, replica, 1, 40, rng)
        assert (replica.coldest != order).any()
        assert kept_up == pytest.approx(score_order(scorer, replica.coldest), abs=1e-8)


@pytest.mark.parametrize("prior", [None, ms.Prior([3e-4, 2e-4, 4e-4], slab_variance=0.02)])
def test_the_prediction_removes_most_of_what_the_candidates_miss(prior):
    true, surrogate, rough, order = scorers(prior=prior)
    replica, rng, terms = replicate(order), np.random.default_rng(1), []
    for _ in range(40):
        run_blocks(rough, replica, 3, 30, rng)
        for scorer in (true, surrogate, rough):
            score_order(scorer, replica.coldest)
            terms.append(scorer.terms.records["score"][:30].copy())
    exact, predicted, fitted = np.reshape(terms, (40, 3, 30)).swapaxes(0, 1)
    assert np.abs(exact - predicted).mean() < 0.5 * np.abs(exact - fitted).mean()


def test_a_surrogate_with_no_room_for_profiles_falls_back_on_the_candidates(monkeypatch):
    monkeypatch.setattr(scoring, "_PROFILES_PER_NODE", 0)
    _, surrogate, rough, order = scorers()
    assert score_order(surrogate, order) == score_order(rough, order)
