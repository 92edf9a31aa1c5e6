"""`exact_dags` for the gold standard and the differential model, against sums over normal densities."""

import functools
import itertools
import math

import numpy as np
import pytest
from networks import FIXED, KNOWN, network
from scipy import linalg, special, stats

import mususie_ppl as ms

pytestmark = pytest.mark.filterwarnings("ignore::mususie_ppl.FitWarning")


def direct_sum(X, prior, forbidden=(), tiers=(), interventions=None):
    """Sum over every order and parent set of two tasks, with n × n covariances and variance grids."""
    count, names = X[0].shape[1], ["x1", "x2", "x3"]
    pooled = sum((x**2).sum(axis=0) for x in X) / sum(len(x) - 1 for x in X)
    logs = np.arange(-6.0, 12.0, 0.4)
    ratios, ratio_prior = (
        ([None], [0.0])
        if prior.slab_variance
        else (np.exp(logs), stats.invgamma(1, scale=0.25).logpdf(np.exp(logs)) + logs + np.log(0.4))
    )
    noises = np.array([prior.noise_variance]) if prior.noise_variance else np.exp(np.arange(-3.0, 4.5, 0.1))
    free = [
        [k for k in (0, 1) if name not in (interventions or {}).get(f"task{k + 1}", ())] for name in names
    ]

    @functools.cache
    def task_fit(k, child, parents, ratio):
        parents = list(parents)
        scaled = X[k][:, parents] / (1 if ratio is None else np.sqrt(pooled[parents]))
        values, vectors = np.linalg.eigh(scaled @ scaled.T)
        spread = noises[:, None] + values * (prior.slab_variance or ratio * noises[:, None])
        return (
            stats.norm.logpdf(vectors.T @ X[k][:, child], scale=np.sqrt(spread)).sum(axis=1)
            + np.log(2 * np.pi * noises) / 2
        )

    @functools.cache
    def noise_prior(child, tasks):
        if prior.noise_variance:
            return 0.0
        unit = sum((X[k][:, child] ** 2).sum() for k in tasks) / sum(len(X[k]) - 1 for k in tasks)
        return stats.invgamma.logpdf(noises, 0.5, scale=5e-5 * unit) + np.log(0.1 * noises)

    def over_noise(fit, child, tasks):
        return np.logaddexp.reduce(fit + noise_prior(child, tuple(tasks)))

    def node(child, before, ratio):
        alone, both = prior.probabilities
        subsets = {(): 1.0} | (
            {(0,): alone, (1,): alone, (0, 1): both}
            if len(free[child]) == 2
            else {tuple(free[child]): alone + both}
        )
        before = [j for j in before if (names[j], names[child]) not in forbidden]
        rest, rows = 1 - len(before) * (sum(subsets.values()) - 1), []
        for choice in itertools.product(subsets, repeat=len(before)):
            size, edges = sum(map(bool, choice)), np.zeros((2, count, count))
            weight = (
                math.perm(min(prior.max_effects or 10, len(before)), size)
                * math.prod(subsets[s] for s in choice)
                / rest**size
            )
            for j, subset in zip(before, choice, strict=True):
                edges[list(subset), j, child] = 1
            fits = {
                k: task_fit(k, child, tuple(np.flatnonzero(edges[k, :, child])), ratio) for k in free[child]
            }
            groups = [[k] for k in fits] if prior.noise == "per_task" else [list(fits)]
            rows.append((weight, sum(over_noise(sum(fits[k] for k in g), child, g) for g in groups), edges))
        weights, fits, edges = map(np.array, zip(*rows, strict=True))
        total = special.logsumexp(fits, b=weights / weights.sum())
        return total, np.tensordot(weights / weights.sum() * np.exp(fits - total), edges, 1)

    masses, graphs = [], []
    for ratio, weight in zip(ratios, ratio_prior, strict=True):
        nodes = {}
        for order in itertools.permutations(range(count)):
            if tiers and order.index(names.index(tiers[0][0])) > order.index(names.index(tiers[1][0])):
                continue
            keys = [(child, tuple(sorted(order[:i]))) for i, child in enumerate(order)]
            nodes |= {key: node(*key, ratio) for key in keys if key not in nodes}
            masses.append(weight + sum(nodes[key][0] for key in keys))
            graphs.append(sum(nodes[key][1] for key in keys))
    return special.logsumexp(masses), np.tensordot(special.softmax(masses), graphs, 1)


@pytest.mark.parametrize(
    ("changes", "known"),
    [
        ({}, {}),
        ({"max_effects": 1}, KNOWN),
        ({"noise_variance": None}, {}),
        ({"noise_variance": None, "slab_variance": None}, KNOWN),
        ({"noise_variance": None, "slab_variance": None, "noise": "per_task"}, {}),
    ],
)
def test_enumeration_equals_a_direct_sum_over_orders_and_parent_sets(changes, known):
    data, prior = network(3, rows=14), FIXED.replace(**changes)
    log_total, edges = direct_sum(data.X, prior, **known)
    result = ms.exact_dags(data, prior, model="mussvs", **known)
    np.testing.assert_allclose(result.edge_probability, edges, atol=1e-4)
    assert result.log_score == pytest.approx(log_total, abs=1e-3)


def test_learned_variances_follow_the_units():
    X = network(4).X
    plain, scaled = (
        ms.exact_dags(ms.Tasks([x * s for x in X], standardize=False), model="mussvs")
        for s in (1, [1e3, 1, 1e-2, 5])
    )
    np.testing.assert_allclose(plain.edge_probability, scaled.edge_probability, atol=1e-9)


def noise_grid(columns, prior):
    """Return a node's noise variances (point, K), and the points' log prior masses."""
    if prior.noise_variance:
        return np.full((1, len(columns)), prior.noise_variance), np.zeros(1)
    units = (columns**2).mean(axis=1) if prior.noise == "per_task" else np.array([(columns**2).mean()])
    steps = np.array(list(itertools.product(np.arange(-4.0, 3.0, 0.4), repeat=len(units))))
    noises = units * np.exp(steps)
    masses = stats.invgamma.logpdf(noises, 0.5, scale=5e-5 * units) + np.log(0.4 * noises)
    return np.broadcast_to(noises, (len(noises), len(columns))), masses.sum(axis=1)


def stacked_evidence(X, prior, ratios, child, edges):
    """By slab ratio, the log density of a node's rows in all tasks, given its (parent, tasks, tied) edges."""
    (tasks, rows, _), (noises, masses) = X.shape, noise_grid(X[:, :, child], prior)
    spread = np.zeros((len(noises), tasks * rows, tasks * rows))
    for parent, subset, tied in edges:
        for together in [subset] if tied else [[k] for k in subset]:
            column = (X[:, :, parent] * np.isin(range(tasks), together)[:, None]).ravel()
            unit = stats.hmean(noises[:, together], axis=1) / (X[:, :, parent] ** 2).mean()
            spread += np.multiply.outer(prior.slab_variance or unit, np.outer(column, column))
    roots = np.repeat(np.sqrt(noises), rows, axis=1)
    values, vectors = np.linalg.eigh(spread / roots[:, None] / roots[..., None])
    turned = np.einsum("gij,gi->gj", vectors, X[:, :, child].ravel() / roots)
    densities = stats.norm.logpdf(turned, scale=np.sqrt(1 + ratios[:, None, None] * values))
    return special.logsumexp(densities.sum(axis=2) - np.log(roots).sum(axis=1) + masses, axis=1)


def direct_differential_sum(X, prior):
    """Sum over every order and graph, with the flat priors on the shares integrated in closed form."""
    X = linalg.helmert(len(X[0])) @ np.array(X)  # One row of each task is spent on the intercept.
    tasks, _, count = X.shape
    ratios, ratio_masses = np.ones(1), np.zeros(1)
    if not prior.slab_variance:
        ratios = np.exp(np.arange(-6.0, 12.0, 0.4))
        ratio_masses = stats.invgamma.logpdf(ratios, 1, scale=0.25) + np.log(0.4 * ratios)
    total = sum(math.comb(tasks, size) * p for size, p in enumerate(prior.probabilities, 1))
    subsets = [s for size in range(tasks + 1) for s in itertools.combinations(range(tasks), size)]
    states = [(s, tied) for s in subsets for tied in (False, True) if len(s) > 1 or not tied]
    evidence = functools.cache(functools.partial(stacked_evidence, X, prior, ratios))

    def size_weights(before, size):
        return math.perm(min(prior.max_effects or 10, before), size) * (total / (1 - before * total)) ** size

    masses, graphs = [], []
    for order in itertools.permutations(range(count)):
        pairs = list(itertools.combinations(order, 2))
        for choice in itertools.product(states, repeat=len(pairs)):
            edges = [(*pair, *state) for pair, state in zip(pairs, choice, strict=True) if state[0]]
            fit, mass, graph = ratio_masses, 1.0, np.zeros((tasks + 1, count, count))
            for place, child in enumerate(order):
                own = tuple(sorted((i, subset, tied) for i, j, subset, tied in edges if j == child))
                fit = fit + evidence(child, own)
                every = sum(math.comb(place, size) * size_weights(place, size) for size in range(place + 1))
                mass *= size_weights(place, len(own)) / every
            by_size, by_kind = np.zeros(tasks), np.zeros(2)
            for parent, child, subset, tied in edges:
                graph[subset, parent, child], graph[-1, parent, child] = (
                    1,
                    not (tied and len(subset) == tasks),
                )
                by_size[len(subset) - 1] += 1
                by_kind[int(tied)] += len(subset) > 1
                mass /= math.comb(tasks, len(subset))
            for counts in (by_size, by_kind):
                mass *= special.factorial(counts).prod() / special.poch(len(counts), counts.sum())
            masses.append(special.logsumexp(fit, b=mass))
            graphs.append(graph)
    return special.logsumexp(masses), np.tensordot(special.softmax(masses), graphs, 1)


@pytest.mark.parametrize(
    ("tasks", "variables", "changes"),
    [
        (2, 3, {"max_effects": 1}),
        (2, 3, {"noise_variance": None, "slab_variance": None, "noise": "shared"}),
        (2, 2, {"noise_variance": None, "noise": "per_task"}),
        (2, 2, {"noise_variance": None, "slab_variance": None, "noise": "per_task"}),
        (3, 2, {"slab_variance": None, "probabilities": [0.02, 0.03, 0.1]}),
    ],
)
def test_the_differential_enumeration_equals_a_direct_sum_over_normal_densities(tasks, variables, changes):
    X = np.random.default_rng(1).normal(size=(tasks, 12, variables)) * np.arange(1, tasks + 1)[:, None, None]
    X[:, :, 1] += np.array([[1.0], [0.6], [0.0]])[:tasks] * X[:, :, 0]
    X[:, :, -1] -= 0.3 * X[:, :, 1]
    prior = FIXED.replace(**changes)
    log_total, (*edges, differs) = direct_differential_sum(X, prior)
    result = ms.exact_dags(ms.Tasks(list(X), standardize=False), prior, model="differential")
    np.testing.assert_allclose(result.edge_probability, edges, atol=1e-3)
    np.testing.assert_allclose(result.differs_probability, differs, atol=1e-3)
    assert result.log_score == pytest.approx(log_total, abs=0.01)
