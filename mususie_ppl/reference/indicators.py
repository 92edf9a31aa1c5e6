"""The prior on indicators as a PyMC distribution, which can be drawn from as well as evaluated."""

from typing import Any

import numpy as np
from scipy import special

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.kernels.seats import log_symmetric
from mususie_ppl.mcmc.pymc_import import pm, pt, pytensor
from mususie_ppl.prior import Resolved
from mususie_ppl.results.arviz_adapter import PREDICTOR

_NAME = "Indicators"
# A log weight of nothing, but finite for the gradient's sake, even where PyTensor tries single precision.
_NEVER = -1e30


def shared(array: np.ndarray) -> Any:
    """Hold data outside the graph, so that compiled code is reused across data sets."""
    return pytensor.shared(array, borrow=True, shape=array.shape)


def _pick(log_weights: np.ndarray, rng: np.random.Generator) -> int:
    return int(np.argmax(log_weights + rng.gumbel(size=len(log_weights))))


def _draw_one(
    odds: np.ndarray, possible: np.ndarray, seating: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    tasks, count = odds.shape
    with np.errstate(divide="ignore"):
        by_size = np.log(odds * special.comb(possible.sum(axis=0), np.arange(1, tasks + 1)[:, None]))
    totals = np.logaddexp.reduce(by_size, axis=0)
    if len(seating) > count and not seating.any():  # Nothing ties the variables together.
        chosen = np.flatnonzero(rng.logistic(size=count) < totals).tolist()
    else:
        table, chosen = log_symmetric(totals, len(seating) - 1), []
        for size in range(_pick(table[:, -1] + seating, rng), 0, -1):  # The last variable first.
            count = _pick(totals[:count] + table[size - 1, :count], rng)
            chosen.append(count)
    gamma = np.zeros(odds.shape, np.int8)
    for j in chosen:
        gamma[rng.choice(np.flatnonzero(possible[:, j]), 1 + _pick(by_size[:, j], rng), replace=False), j] = 1
    return gamma


def _draw(
    odds: Any, possible: Any, seating: Any, log_normalizer: Any, rng: Any = None, size: Any = None
) -> Any:
    batch = odds.shape[:-2] if size is None else tuple(size)
    odds, possible = np.broadcast_to(odds, batch + odds.shape[-2:]), possible.reshape(odds.shape[-2:])
    draws = [_draw_one(odds[index], possible, seating.ravel(), rng) for index in np.ndindex(batch)]
    return np.reshape(draws, odds.shape)


def _log_probability(value: Any, odds: Any, possible: Any, seating: Any, log_normalizer: Any) -> Any:
    sizes = pt.gt(value, 0).sum(axis=0)
    acting, most = pt.gt(sizes, 0), seating.shape[0] - 1
    own = pt.switch(acting, odds[sizes - 1, pt.arange(odds.shape[1])], 1.0)
    valid = pt.all(pt.ge(value, 0) & pt.le(value, possible)) & pt.le(acting.sum(), most)
    return pt.switch(
        valid, pt.log(own).sum() + seating[pt.minimum(acting.sum(), most)] - log_normalizer, -np.inf
    )


def add_indicators(name: str, data: Tasks, odds: Any, seating: np.ndarray, log_normalizer: Any) -> Any:
    """Add indicators to the current model, and `model_size`.

    A model of s variables has log weight seating[s] + Σ log odds[size of its subset − 1, variable].
    """
    gamma = pm.CustomDist(
        name,
        odds,
        shared(data.informative.astype(np.int8)),
        shared(seating),
        log_normalizer,
        logp=_log_probability,
        random=_draw,
        support_point=lambda rv, *_: pt.zeros_like(rv),
        signature="(k,p),(k,p),(s),()->(k,p)",
        dtype="int8",
        class_name=_NAME,
        dims=add_dims(data),
    )
    add_model_size(gamma)
    return gamma


def add_dims(data: Tasks) -> tuple[str, str]:
    """Name the tasks and the variables in the current model. Return the two dimensions."""
    for dim, names in (("task", data.names), (PREDICTOR, data.variables)):
        pm.modelcontext(None).add_coord(dim, list(names))
    return "task", PREDICTOR


def add_model_size(gamma: Any) -> None:
    """Record the number of variables that act in some task."""
    pm.Deterministic("model_size", pt.gt(gamma.sum(axis=0), 0).sum())


def add_shares(prior: Resolved, **options: Any) -> Any:
    """Add the positive shares of the subset sizes to the current model."""
    concentration = prior.sharing().concentration
    return pm.Dirichlet("size_shares", concentration[concentration > 0], **options)


def weights_from_shares(prior: Resolved, shares: Any) -> Any:
    """Return the probabilities (K, p) as a tensor, given the positive shares of the subset sizes."""
    sharing = prior.sharing()
    shown = pt.as_tensor(sharing.overlap[:, 1:, prior.size_shares > 0]).dot(shares)
    chances = (
        shown / pt.maximum(shown.sum(axis=1, keepdims=True), 1e-300) / np.maximum(sharing.subsets[:, 1:], 1)
    )
    return chances[shared(sharing.kind[prior.seen])].T * shared(prior.totals)


def odds_from_sizes(prior: Resolved, odds: Any) -> tuple[Any, Any]:
    """Return the odds (K, p) and the log normaliser as tensors, as `Prior(odds=odds)` would give them."""
    sharing, tasks = prior.sharing(), len(prior.size_shares)
    kind, kinds = sharing.kind[prior.seen], range(len(sharing.overlap))
    by_size = odds * special.comb(tasks, np.arange(1, tasks + 1))
    shown = pt.as_tensor(sharing.overlap[:, 1:]).dot(by_size)
    # Subsets that lie wholly where a variable is absent count as no effect.
    rest = 1 + pt.as_tensor(sharing.overlap[:, 0]).dot(by_size).dot(
        np.bincount(kind, prior.weights, len(kinds))
    )
    table = (shown / np.maximum(sharing.subsets[:, 1:], 1))[shared(kind)].T * shared(prior.weights) / rest
    sizes = np.arange(prior.effects + 1)
    running = pt.as_tensor(np.where(sizes == 0, 0.0, _NEVER))  # By model size, over the kinds so far.
    for c in (c for c in kinds if sharing.subsets[c, 1]):
        with np.errstate(divide="ignore"):
            sums = np.maximum(log_symmetric(np.log(prior.weights[kind == c]), prior.effects)[:, -1], _NEVER)
        own = sums + sizes * pt.log(shown[c].sum() / rest)
        fewer = sizes[:, None] - sizes
        running = pt.logsumexp(pt.switch(fewer >= 0, running[np.abs(fewer)] + own, _NEVER), axis=1)
    return table, pt.logsumexp(running + prior.log_seating())


class _StockIndicatorStep(pm.BinaryGibbsMetropolis):
    """PyMC's own step for 0/1 variables, which `pm.sample` would assign only to a Bernoulli.

    It is the second choice, for a model in which the compiled step would be wrong.
    """

    @staticmethod
    def competence(var: Any) -> Any:
        grades = pm.step_methods.compound.Competence
        ours = getattr(getattr(var.owner, "op", None), "name", None) == _NAME
        return grades.PREFERRED if ours else grades.INCOMPATIBLE


pm.step_methods.STEP_METHODS.append(_StockIndicatorStep)
