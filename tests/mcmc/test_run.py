from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from mususie_ppl.mcmc.run import MOST_GROWTH, Policy, until_certified
from mususie_ppl.mcmc.schedule import sized

FIRST = sized(100, 1000)
POLICY = Policy(precision=0.01, budget=10_000, most_draws=1000, most_replicas=4, tempered_steps=50)


class Scripted:
    """A sampler that draws nothing, and a judge that gives the same ruling on every round."""

    subject, replicas = None, 1

    def __init__(self, certified=False, error=0.1, trapped=False):
        self.plans, self.tempered_after = [], None
        certificate = SimpleNamespace(certified=certified)
        self.ruling = SimpleNamespace(
            certificate=certificate, error=np.array([error]), growth=100.0, trapped=trapped
        )

    def draw(self, plan):
        self.plans.append(plan)
        return SimpleNamespace(shape=(4, plan.all_draws))

    def rule(self, evidence):
        return self.ruling

    def adapt(self, plan, trapped):
        pass

    def temper(self, most):
        self.replicas, self.tempered_after = most, len(self.plans)

    def sweeps(self, **policy):
        with mock.patch("mususie_ppl.mcmc.run.Judge", return_value=self):
            return until_certified(self, FIRST, POLICY._replace(**policy)).sweeps


def test_a_round_that_is_certified_and_precise_is_the_last():
    assert Scripted(certified=True, error=0.01).sweeps() == FIRST.steps


@pytest.mark.parametrize(("certified", "budgets"), [(True, 1), (False, 3)])
def test_only_an_uncertified_run_may_overrun_its_budget(certified, budgets):
    spent = Scripted(certified).sweeps(overrun=3) / POLICY.budget
    assert budgets / 2 < spent <= budgets


def test_chains_that_look_trapped_late_extend_their_round_with_what_is_left_of_the_budget():
    sampler = Scripted(error=0.01)
    sampler.ruling.growth = 3.0
    sampler.adapt = lambda plan, trapped: setattr(sampler.ruling, "trapped", len(sampler.plans) >= 3)
    spent = sampler.sweeps(extends=True, most_replicas=1, budget=3000)
    last = sampler.plans[-1]
    assert (
        last.kept and 0 <= 3000 - spent < 2 * last.draws * last.thin / last.batches
    )  # Batches merge in pairs.


@pytest.mark.parametrize("growth", [2.0, MOST_GROWTH])
def test_uncertified_rounds_grow_by_the_policys_factor(growth):
    sampler = Scripted()
    sampler.sweeps(most_growth=growth, most_draws=10**5, budget=10**6)
    first, second, third = (plan.draws * plan.thin for plan in sampler.plans[:3])
    assert [second / first, third / second] == pytest.approx([growth, growth], rel=0.1)


@pytest.mark.parametrize("rounds", [1, 2])
def test_trapped_chains_are_tempered_after_their_plain_rounds_and_the_replicas_are_paid_for(rounds):
    sampler = Scripted(trapped=True)
    spent = sampler.sweeps(plain_rounds=rounds)
    steps = [plan.steps for plan in sampler.plans]
    assert sampler.tempered_after == rounds
    assert spent == sum(steps[:rounds]) + POLICY.most_replicas * sum(steps[rounds:]) <= POLICY.budget


def test_chains_that_do_not_look_trapped_are_never_tempered():
    sampler = Scripted()
    sampler.sweeps()
    assert len(sampler.plans) > 2
    assert sampler.tempered_after is None
