"""Cached node scores: the true ones, and a surrogate for them that costs next to nothing to keep up.

The surrogate fits a node only on those predecessors that are among its few candidate parents, so nearly every
fit is cached. What the other predecessors do to its weak effects is predicted, by `weak_effects`.
"""

from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.variational.node import Node, Problem, fit_node
from mususie_ppl.dag.variational.terms import NO_PROFILE, Terms, add_prediction, new_terms, shift_sums
from mususie_ppl.dag.variational.weak_effects import fill_profile
from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import inlined, kernel
from mususie_ppl.kernels.lanes import WIDTH, load, splat, store
from mususie_ppl.kernels.pointers import by_pointer

# A node has a cache entry for every subset of its candidates.
CANDIDATES = 14
# An effect with this much weight on one parent changes the residual too much to count as weak.
_STRONG = 0.05
# Room for profiles: more than a tempered chain was seen to need for each node, within 128 MB.
_PROFILES_PER_NODE, _PROFILE_ENTRIES = 128, 2**24
# A profile of zeros, which is given out once the room is used up.
_SPARE_PROFILE = 1


@by_pointer
class Cache(NamedTuple):
    """Scores by key. A (node, set) pair's key is the node's root XOR the words of the set's members."""

    roots: np.ndarray  # (p,)
    words: np.ndarray  # (node, predecessor): zero for one that the node's fits do not see
    keys: np.ndarray
    values: np.ndarray  # Zero until known.


@by_pointer
class Profiles(NamedTuple):
    """The profiles met so far: one for each node and set of strong parents."""

    by_key: np.ndarray  # Like `Cache.keys`; empty if nothing is predicted.
    rows: np.ndarray  # (profile, p, WIDTH)
    strong: np.ndarray  # (profile,): the number of strong parents
    used: np.ndarray  # (1,)


@by_pointer
class Scorer(NamedTuple):
    """One thread's means of scoring nodes."""

    problem: Problem
    node: Node
    cache: Cache
    profiles: Profiles
    terms: Terms
    before: np.ndarray  # (p,): the predecessors, which callers set. A node ignores its own mark.
    shown: np.ndarray  # (p,) scratch: those of them that a fit sees
    gain: np.ndarray  # (p,) scratch: by position, what a move there would bring
    votes: np.ndarray  # (node, parent): how often fits have found the parent strong


def _direct_cache(visible: np.ndarray) -> Cache:
    """Return a cache with a place for every subset of what each node sees, (node, predecessor).

    An entry is only ever given one value, so threads may share it.
    """
    sizes, roots = 2 ** visible.sum(axis=1), np.zeros(len(visible), np.int64)
    falling = np.argsort(-sizes, kind="stable")  # So that each root is a multiple of its node's size.
    roots[falling] = np.cumsum(sizes[falling]) - sizes[falling]
    words, size = visible * 2 ** (visible.cumsum(axis=1) - visible), 2 ** int(sizes.sum() - 1).bit_length()
    return Cache(roots, words, np.zeros(size, np.int64), np.zeros(size))


def true_cache(problem: Problem) -> Cache:
    """Return a cache for fits that see every predecessor. Unless those are few, keys are random hashes."""
    allowed, count = problem.totals > 0, len(problem.totals)
    if count <= CANDIDATES + 1:
        return _direct_cache(allowed)
    roots, words = np.random.default_rng(0).integers(1, 2**63, size=(2, count))
    size = 2 ** max(count.bit_length() + 10, min(count + 5, 19))
    return Cache(roots, words * allowed, np.zeros(size, np.int64), np.zeros(size))


def surrogate_cache(problem: Problem, votes: np.ndarray, least_share: float) -> Cache:
    """Return a cache for fits that see only candidates: the pairs with the most `votes`, either way round.

    A candidate needs `least_share` of the votes that the surest pair has.
    """
    either_way = (votes + votes.T) * (problem.totals > 0)
    either_way *= either_way >= least_share * either_way.max()
    ranks = np.argsort(np.argsort(-either_way, axis=1, kind="stable"), axis=1)
    return _direct_cache((ranks < CANDIDATES) & (either_way > 0))


def new_scorer(problem: Problem, node: Node, cache: Cache, predict: bool = False) -> Scorer:
    """Allocate a scorer. With `predict`, for a surrogate's cache, it adds the weak effects."""
    count = len(problem.totals)
    room = _SPARE_PROFILE + 1 + predict * min(_PROFILES_PER_NODE * count, _PROFILE_ENTRIES // (WIDTH * count))
    profiles = Profiles(
        np.zeros(predict * len(cache.keys), np.int32),
        lanes.zeros(room, count, WIDTH),
        np.zeros(room, np.int64),
        np.full(1, _SPARE_PROFILE + 1),
    )
    before, shown = np.zeros((2, count), np.bool_)
    terms, votes = new_terms(count, problem.settings.effects), np.zeros((count, count), np.int32)
    return Scorer(problem, node, cache, profiles, terms, before, shown, np.zeros(count), votes)


@kernel
def _is_strong(node: Node, i: int) -> bool:
    weight = 0.0
    for effect in range(node.tally[0].effects):
        if node.q.slab[effect] > 0.0:
            weight = max(weight, node.q.weight[effect, i])
    return weight > _STRONG


@kernel
def _show(before: np.ndarray, words: np.ndarray, shown: np.ndarray) -> None:
    for j in range(len(shown)):
        shown[j] = before[j] and words[j] != 0


@kernel
def _refit(scorer: Scorer, child: int, key: int) -> float:
    """Fit a node on `scorer.before`, whose key is given, and cache its score."""
    node, cache = scorer.node, scorer.cache
    _show(scorer.before, scorer.cache.words[child], scorer.shown)
    score = fit_node(scorer.problem, node, child, scorer.shown)
    for i in range(node.tally[0].parents):
        scorer.votes[child, node.parents[i]] += _is_strong(node, i)
    slot = key & (len(cache.keys) - 1)
    cache.keys[slot], cache.values[slot] = key, score
    return score


@kernel
def _find_profile(scorer: Scorer, child: int, key: int) -> int:
    """Drop weak parents and refit until all are strong, and return the profile of that last fit."""
    node, profiles = scorer.node, scorer.profiles
    _show(scorer.before, scorer.cache.words[child], scorer.shown)
    while not profiles.by_key[key]:
        fit_node(scorer.problem, node, child, scorer.shown)
        if node.work.stop[0]:
            return _SPARE_PROFILE
        fitted = key
        for i in range(node.tally[0].parents):
            if not _is_strong(node, i):
                scorer.shown[node.parents[i]] = False
                key ^= scorer.cache.words[child, node.parents[i]]
        if key == fitted and profiles.used[0] == len(profiles.rows):
            profiles.by_key[key] = _SPARE_PROFILE
        elif key == fitted:
            new = profiles.by_key[key] = profiles.used[0]
            profiles.used[0] += 1
            profiles.strong[new] = node.tally[0].parents
            fill_profile(scorer.problem, node, child, profiles.rows[new])
    return profiles.by_key[key]


@inlined
def _cached(cache: Cache, key: int) -> float:
    """The score that has this key, or zero if it is not known."""
    slot = key & (len(cache.keys) - 1)
    return cache.values[slot] if cache.keys[slot] == key else 0.0


@kernel
def predict_term(scorer: Scorer, row: int, child: int) -> None:
    """Give a term of `scorer.before` its profile and its prediction."""
    term, profiles = scorer.terms.records[row], scorer.profiles
    if not profiles.by_key[term.key]:
        profiles.by_key[term.key] = _find_profile(scorer, child, term.key)
    profile = term.profile = profiles.by_key[term.key]
    every = candidates = splat(0.0)
    for j in range(len(scorer.before)):
        own = np.float64(scorer.before[j]) * load(profiles.rows, (profile, j, 0))
        every += own
        candidates += np.float64(scorer.cache.words[child, j] != 0) * own
    store(scorer.terms.sums, (row, 0, 0), every)
    store(scorer.terms.sums, (row, 1, 0), candidates)
    add_prediction(scorer.terms, row, child, profiles.strong[profile], True)


@inlined
def toggle_term(scorer: Scorer, source: int, row: int, child: int, other: int) -> bool:
    """Put in `row` the term `source` with one predecessor changed, as `scorer.before` now has it.

    Returns whether it still needs `predict_term`, as it does when the strong parents change.
    """
    terms, profiles, word = scorer.terms, scorer.profiles, scorer.cache.words[child, other]
    terms.records[row] = terms.records[source]
    term = terms.records[row]
    if word:
        term.key ^= word
        term.fitted = term.score = _cached(scorer.cache, term.key) or _refit(scorer, child, term.key)
    if term.profile == NO_PROFILE:
        return False
    if word and profiles.by_key[term.key] != term.profile:
        return True
    change = (1.0 if scorer.before[other] else -1.0) * load(profiles.rows, (term.profile, other, 0))
    shift_sums(terms, source, row, change, word != 0)
    add_prediction(terms, row, child, profiles.strong[term.profile], word != 0)
    return False


@kernel
def start_at(scorer: Scorer, order: np.ndarray) -> None:
    """Make the terms of an order the current ones."""
    scorer.before[:] = False
    for child in order:
        term, key = scorer.terms.records[child], scorer.cache.roots[child]
        for j in range(len(order)):
            key ^= scorer.cache.words[child, j] * scorer.before[j]
        term.key = key
        term.fitted = term.score = _cached(scorer.cache, key) or _refit(scorer, child, key)
        if len(scorer.profiles.by_key):
            predict_term(scorer, child, child)
        scorer.before[child] = True
