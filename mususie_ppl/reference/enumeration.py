"""`exact`: posteriors by enumeration, in plain NumPy, so that they share no arithmetic with the kernels.

A model is a row of s effects, each a variable and a subset of tasks written as bits. In muSSVS the
variables are distinct; in muSuSiE they may repeat. Given the model the tasks are independent, and each
sees only the effects whose subset holds it, so each task's likelihoods are tabulated once by those effects.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mususie_ppl import limits
from mususie_ppl.data.assumptions import warn_of, warn_of_size
from mususie_ppl.data.tasks import Tasks, working_data
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.clock import clock
from mususie_ppl.options import one_of
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.reference.result import Exact
from mususie_ppl.reference.sets import LabelledSets, Sets
from mususie_ppl.resolved import Resolved
from mususie_ppl.results.base import labelled_shares
from mususie_ppl.results.models import Models, subset_members
from mususie_ppl.results.prediction import draws_given_models
from mususie_ppl.results.selection import shared_fields

_BLOCK = 2**15
_LISTED_MODELS = 50_000


def _sets_of(prior: Resolved) -> Sets:
    """The choices of variables under muSSVS, or under muSuSiE, where they may repeat."""
    slabs = None if prior.is_mussvs and prior.slab_variance is None else prior.effect_variances()
    slabs = np.ones(prior.effects) if slabs is None else slabs
    return (LabelledSets if np.ptp(slabs) else Sets)(len(prior.totals), slabs, repeats=not prior.is_mussvs)


def _require_enumerable(prior: Resolved) -> tuple[int, int]:
    """Refuse a posterior that cannot be enumerated. Return its numbers of models and of factorisations."""
    tasks, remedy = len(prior.size_shares), "use sample, or lower max_effects"
    models, factorizations = _sets_of(prior).sizes(tasks)
    limits.require_within("models", models, limits.EXACT_MODELS, remedy)
    limits.require_within("matrix factorisations", factorizations, limits.EXACT_FACTORIZATIONS, remedy)
    if prior.slab is None or prior.noise_variance is None:
        raise InputError(
            "exact needs slab_variance and noise_variance in the Prior; give both, or use sample."
        )
    if prior.learn_sharing and (not prior.is_mussvs or (prior.seen % tasks).any()):
        raise InputError(
            "exact learns the sharing only for muSSVS with every variable in every task; "
            "use sample, or set learn_sharing=False."
        )
    return models, factorizations


def enumeration_cost(prior: Resolved) -> float:
    """The work of `enumerate_pips`, in units of a Gibbs sweep's L × K × p; infinite if it cannot be done."""
    try:
        models, factorizations = _require_enumerable(prior)
    except InputError:
        return math.inf
    return 10.0 * (len(prior.size_shares) + 2) * prior.effects * models + 1000.0 * factorizations


class _Task:
    """One task's Gaussian regression on any set of effects."""

    def __init__(self, data: Tasks, k: int, noise: float, effects: int) -> None:
        design, self.noise = data.design, noise
        self.gram, self.xtx, self.xty = data.gram(k) if effects > 1 else None, design.xtx[k], design.xty[k]
        self.empty = -0.5 * (design.rows[k] * math.log(2 * math.pi * noise) + design.yty[k] / noise)

    def _precision(self, sets: np.ndarray, slabs: np.ndarray) -> np.ndarray:
        gram = self.xtx[sets][:, None] if self.gram is None else self.gram[sets[:, :, None], sets[:, None]]
        return gram / self.noise + np.eye(sets.shape[1]) / slabs[:, None]

    def log_likelihood(self, sets: np.ndarray, slabs: np.ndarray) -> np.ndarray:
        """Return log p(y | set), or −inf if the set holds a variable that cannot act here."""
        precision, score = self._precision(sets, slabs), self.xty[sets] / self.noise
        fit = (score * np.linalg.solve(precision, score[..., None])[..., 0]).sum(axis=1)
        value = self.empty + 0.5 * (fit - np.linalg.slogdet(precision * slabs[:, None])[1])
        return np.where((self.xtx[sets] > 0).all(axis=1), value, -np.inf)

    def add_moments(
        self, sets: np.ndarray, slabs: np.ndarray, weight: np.ndarray, moments: np.ndarray
    ) -> None:
        """Add the sets' weighted first and second moments of each variable's coefficient to (2, p)."""
        covariance = np.linalg.inv(self._precision(sets, slabs))
        mean = np.einsum("cij,cj->ci", covariance, self.xty[sets] / self.noise)
        same = sets[:, :, None] == sets[:, None]
        second = ((covariance + mean[:, :, None] * mean[:, None]) * same).sum(axis=2)
        for total, values in zip(moments, (mean, second), strict=True):
            total += np.bincount(sets.ravel(), (values * weight[:, None]).ravel(), len(total))


class _Block(NamedTuple):
    """C sets of variables by M assignments of subsets to their s effects."""

    sets: np.ndarray  # (C, s)
    subsets: np.ndarray  # (M, s)
    numbers: list[np.ndarray]  # Per task, (C, M): which of its sets each model gives it.
    log_joint: np.ndarray  # (C, M)


def _log_prior_parts(prior: Resolved, sets: Sets) -> tuple[np.ndarray, np.ndarray]:
    """Return the log prior's term for an effect (K + 1, p), and its term for the number in use."""
    if not sets.repeats:
        return prior.log_odds(), prior.log_size_weights() - prior.log_normalizer()
    with np.errstate(divide="ignore"):
        idle = np.log(prior.rest ** np.arange(prior.effects, -1, -1))
        arrangements = 0.0 if isinstance(sets, LabelledSets) else prior.log_arrangements()
        return np.log(np.vstack([prior.totals, prior.probabilities])), arrangements + idle


def _log_sharing(prior: Resolved, sizes: np.ndarray) -> np.ndarray | float:
    """What integrating learned shares out does to the log prior of effects with these subset sizes (M, s)."""
    if not prior.learn_sharing:
        return 0.0
    concentration, value = prior.sharing().concentration, np.zeros(len(sizes))
    for i in range(sizes.shape[1]):  # Pólya's urn, over what the stated shares would give.
        alike, stated = (sizes[:, :i] == sizes[:, i, None]).sum(axis=1), prior.size_shares[sizes[:, i] - 1]
        urn = (concentration[sizes[:, i] - 1] + alike) / (concentration.sum() + i)
        value += np.log(np.divide(urn, stated, out=np.ones(len(sizes)), where=stated > 0))
    return value


def _blocks(sets: Sets, likelihoods: list[np.ndarray], prior: Resolved) -> Iterator[_Block]:
    members = subset_members(len(likelihoods))
    per_effect, per_size = _log_prior_parts(prior, sets)
    base = len(members) - 1
    for size in range(sets.effects + 1):
        for first in range(0, base**size, _BLOCK):
            codes = np.arange(first, min(first + _BLOCK, base**size))
            subsets = codes[:, None] // base ** np.arange(size) % base + 1
            sizes = members.sum(axis=1)[subsets]
            parts = [
                np.unique(members[subsets, k] @ (1 << np.arange(size)), return_inverse=True)
                for k in range(members.shape[1])
            ]
            for block in sets.blocks(size, max(1, 8 * _BLOCK // len(subsets))):
                numbers = [
                    sets.numbers(block, (bits[:, None] >> np.arange(size) & 1) > 0)[:, which]
                    for bits, which in parts
                ]
                log_likelihood = sum(table[own] for table, own in zip(likelihoods, numbers, strict=True))
                log_joint = per_size[size] + log_likelihood + _log_sharing(prior, sizes)
                variables = sets.contents(block)[0]
                for i in range(size):
                    # Equal effects that hold one variable are interchangeable, and would be counted c! times.
                    copies = (block[:, : i + 1] == block[:, i, None]).sum(axis=1, keepdims=True)
                    log_joint += per_effect[sizes[:, i], variables[:, i, None]] - np.log(copies)
                yield _Block(variables, subsets, numbers, log_joint)


def _add_subsets(table: np.ndarray, block: _Block, probability: np.ndarray) -> None:
    """Add to `table` (p, 2^K) each variable's union of subsets, counted at its first effect."""
    sets = block.sets
    for i in range(sets.shape[1]):
        union = np.tile(block.subsets[:, i], (len(sets), 1))
        for later in range(i + 1, sets.shape[1]):
            union[sets[:, later] == sets[:, i]] |= block.subsets[:, later]
        first = (sets[:, :i] != sets[:, i, None]).all(axis=1, keepdims=True)
        cells = sets[:, i, None] * table.shape[1] + union
        np.add.at(table.ravel(), cells.ravel(), (probability * first).ravel())


def _likeliest(listed: Models, block: _Block, probability: np.ndarray) -> Models:
    """Merge a block into the list of the most probable models, kept in descending order."""
    effects, tasks = listed.member.shape[1:]
    bar = listed.weight[-1] if len(listed.weight) == _LISTED_MODELS else 1e-12
    row, column = np.nonzero(probability > bar)
    if not len(row):
        return listed
    spare = (0, 0), (0, effects - block.sets.shape[1])
    variable = np.concatenate([listed.variable, np.pad(block.sets[row], spare, constant_values=-1)])
    bits = np.pad(block.subsets[column], spare)[..., None] >> np.arange(tasks) & 1
    member = np.concatenate([listed.member, bits > 0])
    weight = np.append(listed.weight, probability[row, column])
    best = np.argsort(-weight, kind="stable")[:_LISTED_MODELS]
    return Models(variable[best], member[best], weight[best])


def _tabulate(data: Tasks, prior: Resolved, sets: Sets) -> tuple[list[_Task], list[np.ndarray]]:
    """Return the tasks, and each one's log likelihood of every set."""
    assert prior.noise_variance is not None
    parts = [_Task(data, k, noise, sets.effects) for k, noise in enumerate(prior.noise_variance)]
    likelihoods = np.zeros((len(parts), sets.total))
    for chunk, numbers in sets.numbered():
        likelihoods[:, numbers] = [part.log_likelihood(*sets.contents(chunk)) for part in parts]
    return parts, list(likelihoods)


def _sum_models(sets: Sets, likelihoods: list[np.ndarray], prior: Resolved) -> tuple[np.ndarray, float]:
    """Return each variable's distribution over subsets (p, 2^K), and the log evidence."""
    table, total, top = np.zeros((sets.count, 2 ** len(likelihoods))), 0.0, -math.inf
    for block in _blocks(sets, likelihoods, prior):
        earlier, top = top, max(top, block.log_joint.max())  # Both sums are kept short by e ** top.
        if top > -math.inf:
            weight, rescaling = np.exp(block.log_joint - top), math.exp(earlier - top)
            table *= rescaling
            total = total * rescaling + weight.sum()
            _add_subsets(table, block, weight)
    return table / total, float(top + np.log(total))


def enumerate_pips(data: Tasks, prior: Resolved) -> np.ndarray:
    """Return the PIPs alone."""
    sets = _sets_of(prior)
    table, _ = _sum_models(sets, _tabulate(data, prior, sets)[1], prior)
    return (table @ subset_members(len(data.names))).T


def exact(data: Tasks, prior: Prior | None = None, model: str = "mussvs") -> Exact:
    """Compute the posterior and the log evidence of "mussvs" or "mususie" by enumeration.

    The prior must fix both variances; for muSuSiE, `slab_variance` may have an entry per effect. Past
    30 million models it refuses at once; with K=2 that allows muSSVS up to p=12, or a larger p with a small
    `max_effects`.

    Examples
    --------
    >>> from mususie_ppl import load_diabetes
    >>> truth = exact(load_diabetes(), Prior(max_effects=4, slab_variance=400, noise_variance=2900))
    >>> round(float(truth.pip.sel(task="sex1", variable="bmi")), 2)
    1.0
    """
    began = clock()
    data, prior = working_data(data, prior), checked_prior(prior)
    resolved = prior.resolve(data.variables, data.informative, one_of("model", model, ("mussvs", "mususie")))
    _require_enumerable(resolved)
    sets, (tasks, count), broken = _sets_of(resolved), data.scale.shape, warn_of(data, prior)
    parts, likelihoods = _tabulate(data, resolved, sets)
    table, log_evidence = _sum_models(sets, likelihoods, resolved)
    set_weights, moments = np.zeros((tasks, sets.total)), np.zeros((tasks, 2, count))
    concentration = resolved.sharing().concentration
    shares = resolved.size_shares * (not resolved.learn_sharing)
    none = 0, sets.effects
    listed = Models(np.zeros(none, np.int64), np.zeros((*none, tasks), bool), np.zeros(0))
    for block in _blocks(sets, likelihoods, resolved):
        probability = np.exp(block.log_joint - log_evidence)
        if resolved.learn_sharing:
            has_size = np.bitwise_count(block.subsets)[..., None] == np.arange(1, tasks + 1)
            counts = has_size.sum(axis=1) + concentration
            shares += probability.sum(axis=0) @ (counts / counts.sum(axis=1, keepdims=True))
        listed = _likeliest(listed, block, probability)
        for weights, numbers in zip(set_weights, block.numbers, strict=True):
            np.add.at(weights, numbers.ravel(), probability.ravel())
    for chunk, numbers in sets.numbered():
        for k, part in enumerate(parts):
            part.add_moments(*sets.contents(chunk), set_weights[k, numbers], moments[k])
    mean, second = moments[:, 0], moments[:, 1]
    spread = np.sqrt(np.maximum(second - mean**2, 0.0))
    slab, noise = float(np.mean(np.asarray(resolved.slab))), np.asarray(resolved.noise_variance)
    result = Exact(
        **shared_fields(data, (table @ subset_members(tasks)).T, mean / data.scale, spread / data.scale),
        model_name=model,
        prior=prior,
        log_evidence=log_evidence,
        subset_table=table,
        likeliest=listed,
        typical=draws_given_models(data, listed, slab, noise) if data.has_rows else None,
        noise_variance=noise,
        size_shares=labelled_shares(shares) if prior.learn_sharing or resolved.learn_sharing else None,
        seconds=clock() - began,
    ).with_sets(data)
    # The expected number of effects in use, less L − 1, is a lower bound on the chance that all are.
    full = table[:, 1:].sum() - resolved.effects + 1
    found = (result.pip.to_numpy() >= 0.5).sum(axis=1)
    result.notes[:0] = broken + warn_of_size(data, found, resolved.cap, full)
    return result
