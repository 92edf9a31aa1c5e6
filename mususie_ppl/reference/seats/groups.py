"""Groups of variables that can explain together what none explains alone.

That takes a near-dependency among the columns: a correlated pair, or a variable that a few of its
neighbours predict well. Those depend on X alone, so they are found once, and can then be tried against
any residual.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.entries import Products
from mususie_ppl.reference.seats.neighbours import Correlations

_LARGEST = 12
# A pair counts from this squared correlation, and a larger group once it leaves this share of a member.
_CLOSE, _TIGHT = 0.2, 0.3
# Over the number of rows: a squared correlation that chance seldom gives, alone or as a group's gain.
_BY_CHANCE, _GAIN_BY_CHANCE = 12, 10
# A group stops growing when no neighbour explains this share of what is left.
_LEAST_GAIN = 0.03
# In squared z: a further member adds 1 by chance, and costs a few times that in the prior. A group is worth a
# climb if it beats its best member by the second figure on top of that.
_MEMBER_COST, _LEAST_EXCESS = 4, 6
# Pairs times rows, in the search for neighbours. Past it the rows are sketched.
_BUDGET = 2 * 10**11
# Numbers kept for all groups: 160 MB.
_KEPT_ENTRIES = 2 * 10**7


class Groups(NamedTuple):
    """G groups of m variables."""

    members: np.ndarray  # (G, m)
    whitening: np.ndarray  # (K, G, m, m): the inverse Cholesky factor of their correlations


def _dependencies(
    columns: Correlations, around: np.ndarray, largest: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield groups (G, m), with the share of their first member that the others leave unexplained."""
    partial = columns.among(around)
    row, column = np.nonzero(partial[:, 0, 1:] ** 2 > _CLOSE)
    yield np.column_stack([around[row, 0], around[row, column + 1]]), 1 - partial[row, 0, column + 1] ** 2
    members = around[:, :1]
    for size in range(2, largest + 1):  # Regress the first member on its neighbours by forward selection.
        spread = np.einsum("gii->gi", partial)[:, 1:]
        gain = np.where(spread > 1e-12, partial[:, 0, 1:] ** 2 / np.maximum(spread, 1e-12), 0.0)
        going = (
            gain.max(axis=1)
            > min(max(_LEAST_GAIN, _GAIN_BY_CHANCE / columns.rows), _CLOSE) * partial[:, 0, 0]
        ) & (partial[:, 0, 0] > 1e-12)
        around, members, partial, best = (
            around[going],
            members[going],
            partial[going],
            1 + gain[going].argmax(axis=1),
        )
        each = np.arange(len(around))
        pivot = partial[each, best] / np.sqrt(partial[each, best, best])[:, None]
        partial -= pivot[:, :, None] * pivot[:, None]
        members, left = np.column_stack([members, around[each, best]]), partial[:, 0, 0]
        if size > 2:
            yield members[left < _TIGHT], left[left < _TIGHT]


def find_groups(
    products: Products, allowed: np.ndarray, seats: int, rng: np.random.Generator
) -> list[Groups]:
    """Return the near-dependent groups of each size up to `seats`, among the `allowed` (p,) variables."""
    tasks = [Correlations(products, k) for k in range(len(products.design.rows))]
    by_size: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
    for columns in tasks if seats > 1 else ():
        # A member of a dependency among m variables has a squared correlation near 1 / m with another.
        least = min(max(0.5 / _LARGEST, _BY_CHANCE / columns.rows), _CLOSE)
        around = columns.neighbourhoods(least, _BUDGET / len(tasks), rng)
        for part in np.array_split(around, 1 + len(around) // 4096) if len(around) else ():
            for members, left in _dependencies(columns, part, min(seats, _LARGEST)):
                kept = allowed[members].all(axis=1)
                by_size.setdefault(members.shape[1], []).append((np.sort(members[kept]), left[kept]))
    found = []
    for size, parts in by_size.items():
        members, left = (np.concatenate(column) for column in zip(*parts, strict=True))
        members = members[np.argsort(left, kind="stable")]  # If there are too many, the tightest stay.
        members = members[np.sort(np.unique(members, axis=0, return_index=True)[1])]
        members = members[: _KEPT_ENTRIES // (len(by_size) * len(tasks) * size**2)]
        if len(members):
            ridged = np.array([columns.among(members) for columns in tasks]) + 1e-9 * np.eye(size)
            found.append(Groups(members, _inverse_root(ridged)))
    return found


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    """Invert the Cholesky factors of a stack of small matrices, by elimination across the whole stack."""
    size = matrices.shape[-1]
    joined = np.concatenate([matrices, np.broadcast_to(np.eye(size), matrices.shape)], axis=-1)
    for i in range(size):
        joined[..., i, :] /= np.sqrt(np.maximum(joined[..., i, i, None], 1e-9))
        joined[..., i + 1 :, :] -= joined[..., i, i + 1 : size, None] * joined[..., i, None, :]
    return joined[..., size:].copy()


def best_groups(groups: list[Groups], z: np.ndarray, count: int, least: float = 0.0) -> list[np.ndarray]:
    """Return groups that explain much more of a residual than their best member does, and over `least`.

    `z` (K, p) holds the variables' z-scores on that residual. No variable is in more than two of them.
    """
    ranked = []
    for members, whitening in groups:
        scores = z[:, members]
        joint = (np.einsum("kgij,kgj->kgi", whitening, scores) ** 2).sum(axis=2)
        excess = np.maximum(joint - (scores**2).max(axis=2) - _MEMBER_COST * (members.shape[1] - 1), 0.0).sum(
            axis=0
        )
        chosen = np.flatnonzero((excess > _LEAST_EXCESS) & (joint.sum(axis=0) > least))
        ranked += [(excess[g], members[g]) for g in chosen[np.argsort(-excess[chosen])[: 20 * count]]]
    best: list[np.ndarray] = []
    uses = np.zeros(z.shape[1], int)
    for _, members in sorted(ranked, key=lambda entry: -entry[0]):
        if len(best) < count and uses[members].max() < 2:
            best.append(members)
            uses[members] += 1
    return best
