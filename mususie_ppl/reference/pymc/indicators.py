"""The prior on indicators as a PyMC distribution, which can be drawn from as well as evaluated."""

from typing import Any

import numpy as np
from scipy import special

from mususie_ppl.kernels.sizes import log_symmetric
from mususie_ppl.reference.pymc.library import CELLS, Arrays, Tensors, pm, pt, pytensor
from mususie_ppl.resolved import Resolved

_TINY = 1e-300
_FARTHEST = 600.0  # Its exponential is still a float.


def _pick(log_weights: np.ndarray, rng: np.random.Generator) -> int:
    return int(np.argmax(log_weights + rng.gumbel(size=len(log_weights))))


def _draw_one(
    odds: np.ndarray, possible: np.ndarray, size_weights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    tasks, count = odds.shape
    with np.errstate(divide="ignore"):
        by_size = np.log(odds * special.comb(possible.sum(axis=0), np.arange(1, tasks + 1)[:, None]))
    totals = np.logaddexp.reduce(by_size, axis=0)
    if len(size_weights) > count and not np.ptp(size_weights):  # Nothing ties the variables together.
        chosen = np.flatnonzero(rng.logistic(size=count) < totals).tolist()
    else:
        table, chosen = log_symmetric(totals, len(size_weights) - 1), []
        for size in range(_pick(table[:, -1] + size_weights, rng), 0, -1):  # The last variable first.
            count = _pick(totals[:count] + table[size - 1, :count], rng)
            chosen.append(count)
    gamma = np.zeros(odds.shape, np.int8)
    for j in chosen:
        gamma[rng.choice(np.flatnonzero(possible[:, j]), 1 + _pick(by_size[:, j], rng), replace=False), j] = 1
    return gamma


def _draw(odds: Any, possible: Any, size_weights: Any, rng: Any = None, size: Any = None) -> Any:
    batch = odds.shape[:-2] if size is None else tuple(size)
    odds, possible = np.broadcast_to(odds, batch + odds.shape[-2:]), possible.reshape(odds.shape[-2:])
    size_weights = np.broadcast_to(size_weights, batch + size_weights.shape[-1:])
    return np.reshape(
        [_draw_one(odds[i], possible, size_weights[i], rng) for i in np.ndindex(batch)], odds.shape
    )


def _log_probability(value: Any, odds: Any, possible: Any, size_weights: Any) -> Any:
    sizes = pt.gt(value, 0).sum(axis=0)
    acting, most = pt.gt(sizes, 0), size_weights.shape[0] - 1
    own = pt.switch(acting, odds[sizes - 1, pt.arange(odds.shape[1])], 1.0)
    valid = pt.all(pt.ge(value, 0) & pt.le(value, possible)) & pt.le(acting.sum(), most)
    return pt.switch(valid, pt.log(own).sum() + size_weights[pt.minimum(acting.sum(), most)], -np.inf)


def add_indicators(name: str, odds: Any, possible: Any, size_weights: Any) -> Any:
    """Add indicators to the current model, and `model_size`.

    A model of s variables has log probability size_weights[s] + Σ log odds[size of its subset − 1, variable].
    """
    gamma = pm.CustomDist(
        name,
        odds,
        possible,
        size_weights,
        logp=_log_probability,
        random=_draw,
        support_point=lambda rv, *_: pt.zeros_like(rv),
        signature="(k,p),(k,p),(s)->(k,p)",
        dtype="int8",
        class_name="Indicators",
        dims=CELLS,
    )
    add_model_size(gamma)
    return gamma


def add_model_size(gamma: Any) -> None:
    """Record the number of variables that act in some task."""
    pm.Deterministic("model_size", pt.gt(gamma.sum(axis=0), 0).sum())


def weight_arrays(prior: Resolved, possible: np.ndarray, divisor: float) -> Arrays:
    """Lay out the probability of one effect on each variable and subset, over a divisor."""
    arrays: Arrays = {"possible": (possible & (prior.totals > 0)).astype(np.int8)}
    if not prior.learn_sharing:
        return arrays | {"weights": prior.probabilities / divisor}
    sharing, used = prior.sharing(), prior.size_shares > 0
    return arrays | {
        "total_weights": prior.totals / divisor,
        "concentration": sharing.concentration[used],
        "overlap": sharing.overlap[:, 1:, used],
        "subsets": np.maximum(sharing.subsets[:, 1:], 1),
        "kind": sharing.kind[prior.seen],
    }


def add_weights(held: Tensors) -> Any:
    """Return those weights (K, p) as a tensor. If sharing is learned, add `size_shares` to the model."""
    if "weights" in held:
        return held["weights"]
    shown = (held["overlap"] * pm.Dirichlet("size_shares", held["concentration"])).sum(axis=2)
    chances = shown / pt.maximum(shown.sum(axis=1, keepdims=True), _TINY) / held["subsets"]
    return chances[held["kind"]].T * held["total_weights"]


def odds_from_sizes(prior: Resolved, odds: Any) -> Any:
    """Return the odds (K, p) as a tensor, as `Prior(odds=odds)` would give them."""
    sharing, tasks = prior.sharing(), len(prior.size_shares)
    kind = sharing.kind[prior.seen]
    by_size = odds * special.comb(tasks, np.arange(1, tasks + 1))
    shown = (sharing.overlap[:, 1:] * by_size).sum(axis=2) / np.maximum(sharing.subsets[:, 1:], 1)
    # Subsets that lie wholly where a variable is absent count as no effect.
    hidden = np.bincount(kind, prior.weights, len(sharing.overlap)) @ sharing.overlap[:, 0]
    return shown[kind].T * prior.weights / (1 + (hidden * by_size).sum())


def _symmetric_sums(weights: Any, most: int) -> Any:
    """Return, for s = 0..`most`, the sum over all sets of s weights of their product.

    Sets grow from both ends at once, and the large ones join two halves, which halves the graph.
    """
    # running[s][0, j] sums over the sets of s + 1 whose last is j. Row 1 does so in the reverse order.
    running = [pt.stack([weights, weights[::-1]])]
    while 2 * len(running) < most:
        running.append(running[0] * (pt.cumsum(running[-1], axis=1) - running[-1]))
    forward, backward = (pt.stack(running)[:, row] for row in range(2))
    beyond = (pt.cumsum(backward, axis=1) - backward)[:, ::-1]
    small, large = forward.sum(axis=1), (running[-1][0] * beyond).sum(axis=1)
    return pt.concatenate([np.ones(1), small, large])[: most + 1]


def normalised_size_weights(prior: Resolved, odds: Any) -> Any:
    """Return the size weights as a tensor, so that the probabilities under any odds (K, p) add up to 1."""
    totals = (odds * special.comb(prior.seen, np.arange(1, len(prior.size_shares) + 1)[:, None])).sum(axis=0)
    # In this unit, no sum that counts leaves the range of a float.
    unit, sizes = totals.sum() / min(prior.effects, _FARTHEST), np.arange(prior.effects + 1)
    sums, size_weights = _symmetric_sums(totals / unit, prior.effects), prior.log_size_weights()
    log_sums = pt.switch(sums > _TINY, pt.log(pt.maximum(sums, _TINY)), -np.inf)
    terms = log_sums + sizes * pt.log(unit) + size_weights
    top = pytensor.gradient.disconnected_grad(terms.max())  # Not every mode of PyTensor takes it out.
    return size_weights - top - pt.log(pt.exp(terms - top).sum())
