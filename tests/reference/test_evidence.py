"""The log evidence and the divergence of the labels, against enumeration, closed forms and quadrature."""

import itertools
import math

import numpy as np
import pytest
from oracles import small_data
from scipy import special, stats

import mususie_ppl as ms
from mususie_ppl.kernels.permutations import draw_permutations
from validation.benchmarks.evidence import orthogonal

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
RUN = {"cores": 1, "seed": 1, "progress": False, "driver": "threads", "precision": 0.02, "evidence": True}
DATA = ms.Tasks(*small_data(signal=1.2), adjust=False)
FIXED = ms.Prior(slab_variance=0.5, noise_variance=1.0)


def assert_evidence(gold, truth):
    assert gold.log_evidence_mcse < 0.25
    assert abs(gold.log_evidence - truth) < 4 * gold.log_evidence_mcse


@pytest.mark.parametrize(
    ("model", "prior"),
    [
        ("mussvs", FIXED),
        ("mussvs", FIXED.replace(odds=[0.2, 0.1], max_effects=2)),
        ("mususie", FIXED.replace(odds=[0.1, 0.1], max_effects=3)),
        ("mususie", FIXED.replace(probabilities=[1 / 16, 1 / 8], slab_variance=[0.01, 0.3, 2.0])),
    ],
)
def test_it_equals_enumeration(model, prior):
    assert_evidence(ms.sample(DATA, prior, model=model, **RUN), ms.exact(DATA, prior, model).log_evidence)


@pytest.mark.parametrize("z", [0.0, 3.0, 10.0])
def test_it_equals_the_closed_form_of_an_orthogonal_design(z):
    data, prior, truth = orthogonal(z, seed=0)
    assert_evidence(ms.sample(data, prior, **RUN), truth)


def test_learned_variances_are_integrated_out():
    prior, hyperprior = ms.Prior(odds=[0.2, 0.1], max_effects=2), ms.Hyperprior((3.0, 2.0), (4.0, 3.0))
    terms = [
        ms.exact(DATA, prior.replace(slab_variance=slab, noise_variance=noise)).log_evidence
        + stats.invgamma.logpdf([slab, noise], [3.0, 4.0], scale=[2.0, 3.0]).sum()
        + math.log(slab * noise * 0.6 * 0.2)
        for slab, noise in itertools.product(np.exp(np.arange(-2.4, 3, 0.6)), np.exp(np.arange(-0.8, 1, 0.2)))
    ]
    assert_evidence(ms.sample(DATA, prior, hyperprior=hyperprior, **RUN), special.logsumexp(terms))


def test_drawn_permutations_weigh_up_to_the_permanent():
    rng = np.random.default_rng(0)
    log_weights = 3 * rng.normal(size=(5, 5))
    total = sum(np.exp(log_weights[range(5), own].sum()) for own in itertools.permutations(range(5)))
    columns, log_chance = draw_permutations(log_weights, rng, 2000)
    terms = np.exp(log_weights[range(5), columns].sum(axis=1) - log_chance)
    assert abs(terms.mean() - total) < 4 * stats.sem(terms) < 0.1 * total


def test_the_labels_of_clear_and_equal_effects_are_all_of_the_divergence():
    rng = np.random.default_rng(0)
    X = np.linalg.qr(np.column_stack([np.ones(200), rng.normal(size=(200, 5))]))[0][:, 1:] * 14
    data = ms.Tasks([X], [X[:, :3].sum(axis=1) + rng.normal(size=200)], adjust=False)
    prior = ms.Prior(odds=[0.1], max_effects=3, slab_variance=1.0, noise_variance=1.0)
    fit = ms.fit(data, prior)
    assert fit.label_divergence() == pytest.approx(math.log(6))
    assert ms.exact(data, prior, "mususie").log_evidence - fit.elbo == pytest.approx(math.log(6))


def test_effects_that_the_fit_cannot_tell_apart_lose_nothing_to_their_labels():
    rng = np.random.default_rng(0)
    data = ms.Tasks([rng.normal(size=(200, 50))], [rng.normal(size=200)], adjust=False)
    prior = ms.Prior(odds=[0.1], max_effects=4, slab_variance=0.001, noise_variance=1.0)
    assert ms.fit(data, prior, tol=1e-10).label_divergence() == pytest.approx(0, abs=1e-6)
