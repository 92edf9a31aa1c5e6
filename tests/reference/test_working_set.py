"""Sweeps over working sets leave the posterior as it is."""

import numpy as np
import pytest
from oracles import assert_draws_match, assert_within_error, small_data

import mususie_ppl as ms
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.reference.gibbs.chain import GibbsChain
from mususie_ppl.reference.gibbs.target import new_target
from mususie_ppl.reference.gibbs.working_set import WorkingSet

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


@pytest.mark.parametrize("tasks", [1, 2])
@pytest.mark.parametrize(("model", "slab"), [("mussvs", 0.5), ("mususie", [0.05, 1.0, 0.3])])
def test_lists_that_favour_the_wrong_variables_still_give_the_posterior(tasks, model, slab):
    data = ms.Tasks(*small_data(tasks, 5, twin=True))
    prior = ms.Prior([0.04, 0.04][:tasks], max_effects=3, slab_variance=slab, noise_variance=1.0)
    resolved = prior.resolve(data.variables, data.informative, model)
    chain = GibbsChain(new_target(data.design, resolved), resolved, np.random.default_rng(1))
    chance = np.array([0.1, 0.6, 0.9, 0.5, 0.2])
    lists = WorkingSet(np.cumsum(-np.log1p(-chance)), chance, 0.0)  # No sweep visits every variable.
    chain.shorten(lists, chain.target.products.table, chain.target.products.place)
    chain.load({"gamma": np.zeros((tasks, 5), np.int8)})
    chain.run(100)
    chain.take_inclusion()
    counted, estimated = [], []
    for _ in range(20):
        chain.begin(Plan(0, 200, 20))
        chain.advance(4000)
        counted += [chain.records.indicators(draw, 5) for draw in range(200)]
        estimated.append(chain.take_inclusion())
    truth = ms.exact(data, prior, model).pip
    assert_draws_match(np.array(counted)[None], truth)
    assert_within_error(np.mean(estimated, axis=0), truth, np.std(estimated, axis=0, ddof=1) / 20**0.5)


@pytest.mark.parametrize("model", ["mussvs", "mususie"])
def test_a_wide_problem_is_sampled_on_working_sets_and_matches_enumeration(model, monkeypatch):
    shortened, shorten = [], GibbsChain.shorten
    monkeypatch.setattr(
        GibbsChain, "shorten", lambda self, *parts: (shortened.append(parts[0].whole), shorten(self, *parts))
    )
    rng = np.random.default_rng(3)
    x = rng.normal(size=(80, 400))
    x[:, 100:106] = x[:, :1] + 0.3 * x[:, 100:106]
    data = ms.Tasks([x], [0.6 * x[:, 0] + 0.35 * x[:, 7] + rng.normal(size=80)])
    prior = ms.Prior(max_effects=2, slab_variance=0.3, noise_variance=1.0)
    gold = ms.sample(data, prior, model=model, seed=1, cores=1, progress=False, driver="threads")
    assert (gold.certified, shortened[-1] < 0.5) == (True, True)
    assert_within_error(gold.pip, ms.exact(data, prior, model).pip, gold.pip_mcse, degrees=39)
