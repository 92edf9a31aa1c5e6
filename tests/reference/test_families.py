"""The samplers for cases and counts, against quadrature, where the working regression is at its worst."""

import functools
import itertools

import numpy as np
import pytest
from oracles import assert_within_error
from scipy import special, stats

import mususie_ppl as ms
from validation.benchmarks.families import calibration

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")
RUN = {"cores": 1, "seed": 1, "progress": False, "driver": "threads"}
ODDS, SLAB_PRIOR = [0.1, 0.2], (2.0, 0.3)


def rare(family, rows=400):
    """A common variant, a rare one whose carriers have nothing, and a rare one whose carriers have much."""
    rng, X = np.random.default_rng(2), np.zeros((2, rows, 3))
    X[..., 0], X[:, :9, 1], X[:, 9:14, 2] = rng.binomial(2, 0.3, (2, rows)), 1, 1
    mean = np.exp(0.6 * X[..., 0] - (4.5 if family == "binomial" else 2.5))
    y = rng.binomial(1, mean) if family == "binomial" else rng.poisson(mean * rng.gamma(0.5, 2, mean.shape))
    y[:, :14], y[0, 9:11], y[1, 9] = 0, (1, 1) if family == "binomial" else (3, 1), 1
    return X, y.astype(float)


@functools.cache
def on_a_grid(family, k, variables):
    """Return Σβ² over a grid of coefficients, and the likelihood times 1, the intercept and each of them."""
    x, y = (part[k] for part in rare(family))
    x = x[:, list(variables)]
    scale = x.std(axis=0, ddof=1)
    cells, counts = np.unique(np.column_stack([x, y]), axis=0, return_counts=True)
    axes = [np.arange(-9, 0, 0.15), *(np.arange(-2.6, 2.6, 0.05) / own for own in scale)]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    grid[:, 0] -= grid[:, 1:] @ x.mean(axis=0)
    eta, seen = grid[:, :1] + grid[:, 1:] @ cells[:, :-1].T, cells[:, -1]
    if family == "binomial":
        like = np.exp((seen * eta - np.logaddexp(0, eta)) @ counts)
    else:
        like = 0.0
        for u in np.arange(-9, 5, 0.35):
            terms = stats.nbinom.logpmf(seen, np.exp(-u), np.maximum(special.expit(-eta - u), 1e-300))
            like += stats.norm.pdf(u, 0, 3) * np.exp(terms @ counts)
    # The slab does not see the intercept, so that axis is summed first.
    weights = like * np.vstack([np.ones(len(grid)), grid.T])
    weights = weights.reshape(len(weights), len(axes[0]), -1).sum(axis=1)
    return ((grid[: weights.shape[1], 1:] * scale) ** 2).sum(axis=1), weights


def task_sums(family, k, variables, slabs):
    """Return the evidence at each slab variance, times 1, the intercept and each coefficient."""
    (squares, weights), size = on_a_grid(family, k, tuple(variables)), len(variables)
    return np.array(
        [weights @ np.exp(-squares / 2 / s) * (0.05 / (2 * np.pi * s) ** 0.5) ** size for s in slabs]
    )


def by_quadrature(family, most, slabs, weights):
    """Return the PIPs (K, p), and the means of each task's intercept and coefficients (K, 1 + p)."""
    sets = [list(own) for size in range(most + 1) for own in itertools.combinations(range(3), size)]
    sums = [[task_sums(family, k, own, slabs) for own in sets] for k in range(2)]
    total, pip, means = 0.0, np.zeros((2, 3)), np.zeros((2, 4))
    for a, b in itertools.product(range(len(sets)), repeat=2):
        sizes = np.bincount(sets[a] + sets[b])
        prior = special.perm(most, np.count_nonzero(sizes)) * np.prod(np.array([1, *ODDS])[sizes]) * weights
        mass = prior @ (sums[0][a][:, 0] * sums[1][b][:, 0])
        for k, (own, other) in enumerate([(a, b), (b, a)]):
            pip[k, sets[own]] += mass
            means[k, [0, *np.add(sets[own], 1).astype(int)]] += (
                prior * sums[1 - k][other][:, 0] @ sums[k][own][:, 1:]
            )
        total += mass
    return pip / total, means / total


@pytest.mark.parametrize(
    ("family", "most", "slab"), [("binomial", 2, 0.3), ("binomial", 2, None), ("negative_binomial", 1, 0.3)]
)
def test_the_sampler_equals_quadrature_with_few_cases_and_rare_variants(family, most, slab):
    X, y = rare(family)
    slabs = np.array([slab] if slab else np.geomspace(0.01, 5, 20))
    weights = stats.invgamma.pdf(slabs, SLAB_PRIOR[0], scale=SLAB_PRIOR[1]) * slabs
    pip, means = by_quadrature(family, most, slabs, weights)
    gold = ms.sample(
        ms.Tasks(list(X), list(y), family=family),
        ms.Prior(odds=ODDS, max_effects=most, slab_variance=slab),
        hyperprior=None if slab else ms.Hyperprior(slab=SLAB_PRIOR),
        draws=4000,
        precision=0.004,
        **RUN,
    )
    assert gold.certified
    assert_within_error(gold.pip, pip, gold.pip_mcse, degrees=39)
    # The certificate gives each draw's summaries an effective size of at least 400.
    assert (np.abs(gold.coef - means[:, 1:]) < 4 * gold.coef_sd / 20).all()
    assert np.abs(gold.offsets[:, 0] - means[:, 0]).max() < 4 / 20  # No intercept has a spread over 1.


@pytest.mark.parametrize("family", ["binomial", "negative_binomial"])
def test_the_sampler_passes_simulation_based_calibration(family):
    assert min(calibration(family, 60).values()) > 0.001 / 4
