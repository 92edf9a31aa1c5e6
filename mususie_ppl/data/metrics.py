"""Scores of estimated variables and graphs against a known truth."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mususie_ppl.errors import InputError

# The paper selects what is at least as likely as not.
THRESHOLD = 0.5
# How far outside 0 to 1 a sum of probabilities may stray.
_ROUNDING = 1e-9


def selection_metrics(pip: ArrayLike, coef: ArrayLike) -> dict[str, float]:
    """Score the variables whose PIP is at least 0.5. Each figure is a mean over tasks.

    Parameters
    ----------
    pip
        Inclusion probabilities, or 0/1 selections, over (task, variable).
    coef
        The true coefficients, in the same layout.

    Returns
    -------
    ``sensitivity``, the share of active variables that are selected, and ``precision``, the share of
    selected variables that are active. A share of nothing counts as 0.

    Examples
    --------
    >>> selection_metrics([[0.9, 0.2, 0.0]], [[1.0, -0.5, 0.0]])
    {'sensitivity': 0.5, 'precision': 1.0}
    """
    estimate, active = _checked("pip", pip, "coef", coef, ("task", "variable"))
    selected = estimate >= THRESHOLD
    return {"sensitivity": _mean_share(selected, active), "precision": _mean_share(active, selected)}


def dag_metrics(edge_probability: ArrayLike, weights: ArrayLike) -> dict[str, float]:
    """Score estimated graphs with directions ignored. Each figure is a mean over tasks.

    A pair of variables is selected when the probabilities of its two directions add up to at least 0.5.
    The sum is capped at 1, so an adjacency matrix may mark an undirected edge both ways.

    Parameters
    ----------
    edge_probability
        Edge probabilities, or 0/1 adjacency matrices, over (task, parent, child).
    weights
        The true edge weights, in the same layout.

    Returns
    -------
    ``n_wrong``, the number of missed and false edges; ``tp``, the share of true edges selected; ``fp``, the
    share of unconnected pairs selected; ``f_norm``, the squared error of the probabilities, summed over
    pairs. A share of nothing counts as 0.

    Examples
    --------
    >>> dag_metrics([[[0, 0.25], [0.25, 0]]], [[[0, 0.8], [0, 0]]])
    {'n_wrong': 0.0, 'tp': 1.0, 'fp': 0.0, 'f_norm': 0.25}
    """
    estimate, edges = _checked(
        "edge_probability", edge_probability, "weights", weights, ("task", "parent", "child")
    )
    if estimate.shape[1] != estimate.shape[2]:
        raise InputError(f"Each task's graph must be a square matrix, not of shape {estimate.shape[1:]}.")
    i, j = np.triu_indices(estimate.shape[1], 1)
    probability = np.minimum(estimate[:, i, j] + estimate[:, j, i], 1.0)
    connected = edges[:, i, j] | edges[:, j, i]
    selected = probability >= THRESHOLD
    return {
        "n_wrong": float((selected != connected).sum(axis=1).mean()),
        "tp": _mean_share(selected, connected),
        "fp": _mean_share(selected, ~connected),
        "f_norm": float(((probability - connected) ** 2).sum(axis=1).mean()),
    }


def _mean_share(hit: NDArray[np.bool_], among: NDArray[np.bool_]) -> float:
    return float(((hit & among).sum(axis=1) / np.maximum(among.sum(axis=1), 1)).mean())


def _checked(
    name: str, estimate: ArrayLike, truth_name: str, truth: ArrayLike, axes: tuple[str, ...]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The estimate as probabilities, and where the truth is not zero."""
    estimate, truth = np.asarray(estimate, dtype=float), np.asarray(truth, dtype=float)
    if estimate.ndim != len(axes) or estimate.shape != truth.shape:
        raise InputError(
            f"{name} and {truth_name} must have one shape, over ({', '.join(axes)}); "
            f"they have {estimate.shape} and {truth.shape}."
        )
    if not np.all((estimate >= -_ROUNDING) & (estimate <= 1 + _ROUNDING)):
        raise InputError(f"{name} must hold probabilities between 0 and 1, with none missing.")
    return estimate, truth != 0
