"""Whether a fit had rows enough for its effects, and whether `max_effects` kept it from taking more."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.stepwise import bars, forward
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import counted, some
from mususie_ppl.errors import FitWarning

# A model is at its cap when it is more likely full than not.
_FULL = 0.5
# Least squares counts a parent only if its chi-square would also overcome prior odds of p ** -2.
_STRICT_EXPONENT = 2
# However few the variables, a coefficient needs about this many rows.
_ROWS_PER_EFFECT = 3
# One effect cannot overfit by itself, so the expected number must round to two.
_SEVERAL = 1.5


def warn_of_size(
    data: Tasks,
    effects: Sequence[float] | np.ndarray,
    cap: int | None = None,
    full: float = 0.0,
    *,
    stacklevel: int = 2,
) -> list[str]:
    """Warn if a fitted regression has too few rows for its effects, or is at its cap. Return the sentences.

    Parameters
    ----------
    effects
        (K,): the number of effects found in each task.
    cap, full
        L, and the probability that all L effects are in use. Leave them out where there is no cap.
    stacklevel
        Counted from the caller, as if it called `warnings.warn` itself.
    """
    count = len(data.variables)
    sentences = too_few_rows(data.names, data.stored.rows, effects, count)
    if not sentences and cap is not None and cap < count and full > _FULL:
        subject = "The one effect is" if cap == 1 else f"All {cap} effects are"
        remedy = _remedy(cap, 2 * cap, data.stored.rows.sum(), count)
        sentences = [f"{subject} in use, so the model is at its cap and some may be missed; {remedy}."]
    for sentence in sentences:
        warnings.warn(sentence, FitWarning, stacklevel=stacklevel + 1)
    return sentences


def node_cap_concerns(
    data: Tasks, cap: int, edges: np.ndarray, allowed: np.ndarray, regressed: np.ndarray
) -> list[str]:
    """Name the nodes of fitted DAGs that have as many parents as the cap allows.

    A sampler that is free to choose the order can dodge the cap by turning edges round, so that no node is
    full on average. Least squares therefore counts the parents of each well-connected node as well.

    Parameters
    ----------
    edges
        (parent, child): the probability of the edge in any task.
    allowed
        (parent, child): whether the edge may exist in the best order that was found.
    regressed
        (K, p): whether a node can have parents in a task.
    """
    if cap >= len(edges) - 1:
        return []
    parents, neighbours = edges.sum(axis=0), (edges + edges.T).sum(axis=0)
    has_more = (allowed | (edges > 0)).sum(axis=0) > cap
    clear = {
        j: _clear_parents(data, j, allowed[:, j], regressed[:, j])
        for j in np.flatnonzero(has_more & (neighbours > cap - _FULL)).tolist()
    }
    capped = [j for j in clear if parents[j] > cap - _FULL or clear[j] > cap]
    if not capped:
        return []
    capped.sort(key=lambda j: -clear[j])
    names, most = [data.variables[j] for j in capped], clear[capped[0]]
    subject = f"Node {names[0]!r} is" if len(names) == 1 else f"The nodes {some(names)} are"
    found = f", and least squares finds {most} for {names[0]!r}" if most > cap else ""
    remedy = _remedy(cap, max(2 * cap, most + cap), data.stored.rows.sum(), len(edges) - 1)
    return [
        f"{subject} held to the cap of {counted(cap, 'parent')}{found}. True edges may be missed or turned "
        f"round, and false ones added in their place; {remedy}."
    ]


def _clear_parents(data: Tasks, node: int, allowed: np.ndarray, regressed: np.ndarray) -> int:
    """Count the allowed parents that forward selection takes on strong evidence."""
    tasks, count = data.scale.shape
    candidates = np.flatnonzero(allowed)
    if not len(candidates):
        return 0
    grams = data.gram_design.matrix.reshape(tasks, count, -1)[:, candidates]
    squares = data.stored.xtx[:, node] * regressed
    bar = bars(tasks, count**_STRICT_EXPONENT)
    path = forward(grams[:, :, candidates], grams[:, :, node], squares, data.stored.rows, bar, count)
    return len(path.chosen)


def _remedy(cap: int, wanted: int, rows: float, variables: int) -> str:
    room = min(wanted, most_effects(rows, variables))
    if room > cap:
        return f"raise max_effects (--max-effects) to {room}"
    return "the rows are too few to bear a higher max_effects"


def _rows_needed(effects: float, variables: int) -> float:
    """With fewer rows than s log(p / s), the best s of p null variables explain most of any response."""
    return effects * max(math.log(variables / effects), _ROWS_PER_EFFECT)


def most_effects(rows: float, variables: int) -> int:
    """Return how many effects that many rows can bear, with a margin of two. It is at least 1."""
    effects = 1
    while effects < variables and 2 * _rows_needed(effects + 1, variables) <= rows:
        effects += 1
    return effects


def too_few_rows(
    tasks: Sequence[str],
    rows: Sequence[float] | np.ndarray,
    effects: Sequence[float] | np.ndarray,
    variables: int,
) -> list[str]:
    """Return a sentence if some task has too few `rows` for its expected number of `effects`, or none."""
    short = [
        k
        for k, fitted in enumerate(effects)
        if fitted >= _SEVERAL and rows[k] < _rows_needed(fitted, variables)
    ]
    if not short:
        return []
    k = min(short, key=lambda k: rows[k])
    others = f" (like {counted(len(short) - 1, 'other task')})" if len(short) > 1 else ""
    return [
        f"Task {tasks[k]!r}{others} has too few rows, {rows[k]:.0f}, for the {effects[k]:.0f} effects "
        f"fitted among {variables} variables: that many can overfit pure noise. Lower max_effects "
        f"(--max-effects) to {most_effects(rows[k], variables)}, or add rows."
    ]
