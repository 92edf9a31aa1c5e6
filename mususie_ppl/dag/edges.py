"""Running sums over edges, which every DAG engine fills, and the result's arrays that come from them."""

import math
from typing import Any, NamedTuple

import numpy as np

from mususie_ppl.dag.network import Network
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.results.base import labelled_shares
from mususie_ppl.results.posterior import EDGES

# The columns of a draw of an edge that differs: its ends, its weights' prior variance, and the K weights.
PARENT, CHILD, SLAB, WEIGHTS = range(4)


@by_pointer
class EdgeSums(NamedTuple):
    """Each is weighted by probability. "Every task" means every one in which the edge can exist."""

    probability: np.ndarray  # (K, parent, child)
    weight: np.ndarray  # (K, parent, child), in the user's units
    everywhere: np.ndarray  # (parent, child): of being in every task
    anywhere: np.ndarray  # (parent, child)
    contrast: np.ndarray  # (K, parent, child): in every task, and the weight less the other tasks' mean
    contrast_square: np.ndarray  # (K, parent, child)
    sign_change: np.ndarray  # (parent, child): of being in every task, with both signs
    weight_square: np.ndarray  # (K, parent, child), for the differential model
    differs: np.ndarray  # (parent, child): of being there, but not in every task with one weight

    def add(self, other: "EdgeSums", factor: float = 1.0) -> None:
        """Add a multiple of other sums."""
        for own, theirs in zip(self, other, strict=True):
            own += factor * theirs


def new_edge_sums(tasks: int, count: int) -> EdgeSums:
    """Allocate zeros."""
    probability, weight, contrast, contrast_square, weight_square = np.zeros((5, tasks, count, count))
    everywhere, anywhere, sign_change, differs = np.zeros((4, count, count))
    return EdgeSums(
        probability, weight, everywhere, anywhere, contrast, contrast_square, sign_change,
        weight_square, differs,
    )  # fmt: skip


@kernel
def add_shared(
    sums: EdgeSums, parent: int, child: int, chance: float, mean: np.ndarray, variance: np.ndarray
) -> None:
    """Count an edge that is in every task, with independent normal weights (K,).

    A variance of zero marks a task in which the edge cannot exist.
    """
    tasks, total, spread, positive, negative = 0, 0.0, 0.0, 1.0, 1.0
    for k in range(len(mean)):
        if variance[k] > 0.0:
            above = 0.5 * math.erfc(-mean[k] / math.sqrt(2.0 * variance[k]))
            tasks, total, spread = tasks + 1, total + mean[k], spread + variance[k]
            positive, negative = positive * above, negative * (1.0 - above)
    sums.everywhere[parent, child] += chance
    if tasks > 1:
        sums.sign_change[parent, child] += chance * (1.0 - positive - negative)
        for k in range(len(mean)):
            if variance[k] > 0.0:
                gap = mean[k] - (total - mean[k]) / (tasks - 1)
                doubt = variance[k] + (spread - variance[k]) / (tasks - 1) ** 2
                sums.contrast[k, parent, child] += chance * gap
                sums.contrast_square[k, parent, child] += chance * (gap * gap + doubt)


def edge_fields(
    network: Network, sums: EdgeSums, shares: np.ndarray, order: np.ndarray, **arrays: np.ndarray
) -> dict[str, Any]:
    """Return the fields that every `Dags` has, with any further `arrays` over edges labelled.

    The `shares` of subset sizes are those that were used or learned.
    """
    data = network.data
    everywhere = np.clip(sums.everywhere, 0.0, 1.0)
    arrays |= {
        "edge_probability": np.clip(sums.probability, 0.0, 1.0),
        "edge_weight": sums.weight,
        "shared_probability": everywhere,
        "differential_probability": np.clip(sums.anywhere - everywhere, 0.0, 1.0) * (network.seen > 1),
    }
    if network.differential:
        arrays["differs_probability"] = np.clip(sums.differs, 0.0, 1.0)
        arrays["edge_weight_sd"] = np.sqrt(np.maximum(sums.weight_square - sums.weight**2, 0.0))
    else:
        given = np.divide(1.0, everywhere, out=np.zeros_like(everywhere), where=everywhere > 1e-9)
        arrays["weight_difference"] = contrast = sums.contrast * given
        arrays["weight_difference_sd"] = np.sqrt(np.maximum(sums.contrast_square * given - contrast**2, 0.0))
        arrays["sign_change_probability"] = np.clip(sums.sign_change, 0.0, everywhere)
    return {name: data.labels.wrap(a, *EDGES[-a.ndim :], name=name) for name, a in arrays.items()} | {
        "order": [data.variables[j] for j in order],
        "prior": network.prior,
        "inputs": list(data.provenance),
        "applied": list(data.applied),
        "signature": data.unadjusted.signature,
        "possible": network.possible,
        "constraints": network.constraints if str(network.constraints) else None,
        "size_shares": labelled_shares(shares) if network.prior.learn_sharing else None,
    }
