"""Whether each node of a DAG can have one noise variance in all tasks, whatever the graph is.

If it can, its residual variance given its parents is the same in every task, though the edges may differ.
So a node is named only if no subset of its neighbours makes the variances agree. That misses a node whose
children hide the difference. But the product of all noise variances is the determinant of the covariance
matrix for any graph, so that is compared too.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.stepwise import bars, regress_node
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.data.wording import counted, some

# Every subset of a node's neighbours is tried, and each neighbour needs a few rows.
_MOST_NEIGHBOURS, _ROWS_PER_NEIGHBOUR = 10, 3
# Of a false alarm in a data set, for each of the two tests.
_CHANCE = 0.002
# A smaller ratio of variances does little harm, however certain it is.
_MATERIAL = math.log(1.2)
# A sum of squares that falls under this share of itself is only rounding.
_ROUNDING = 1e-10
# A determinant is too unsteady to compare unless there are this many more rows than nodes.
_SPARE_ROWS = 10
# Among very few nodes, one that is odd can pass for a factor on all. So that factor gets the benefit of the
# doubt, in chi-square per task and node, only for nodes beyond the first few, and up to a limit.
_BENEFIT, _FEW_NODES, _MANY_NODES = 0.6, 5, 10
# A factor on the noise of all a task's nodes favours no direction. The paper's simulations go up to this.
_MATERIAL_IN_COMMON = math.log(2.25)
# Scaling each task's columns always makes the noise differ somewhat where the edges do.
_MATERIAL_FROM_SCALING = math.log(9.0)
_PER_TASK = 'Prior(noise="per_task") (--noise per_task)'
_ADVICE = (
    f"One shared noise variance gives false or reversed edges. Use {_PER_TASK}. If a node was set from "
    "outside in a task, say so with interventions= (--intervention TASK:NODE)."
)


class _Gap(NamedTuple):
    """How far a node's residual variance differs between the two tasks where it differs most."""

    excess: float  # beyond chance, on a log scale
    noisy: int
    quiet: int
    ratio: float  # of the standard deviations


class _Node(NamedTuple):
    """A node's residual variances given each subset of its neighbours, the whole set last."""

    tasks: np.ndarray  # (k,): those in which it has noise to compare
    log_variance: np.ndarray  # (subsets, k), in the user's units
    freedom: np.ndarray  # (subsets, k)

    def chi_squares(self, offsets: np.ndarray) -> np.ndarray:
        """How badly each subset's variances agree, once the tasks' `offsets` are taken off."""
        values = self.log_variance + 1 / self.freedom - offsets[self.tasks]
        centre = np.average(values, axis=1, weights=self.freedom)
        return (self.freedom / 2 * (values - centre[:, None]) ** 2).sum(axis=1)

    def gap(self, offsets: np.ndarray, chance: float, subset: int | None = None) -> _Gap:
        """The gap given one subset, by default the one under which the tasks agree best."""
        subset = int(self.chi_squares(offsets).argmin()) if subset is None else subset
        values, error = self.log_variance[subset] - offsets[self.tasks], 2 / self.freedom[subset]
        bar = -NormalDist().inv_cdf(chance / (len(values) * (len(values) - 1)))
        unbiased = values + np.minimum(error, 1.0) / 2
        # The log of a chi-square has a long lower tail when its degrees of freedom are few.
        excess = unbiased[:, None] - unbiased - bar * np.sqrt(error[:, None] + error) - bar**2 / 6 * error
        noisy, quiet = divmod(int(excess.argmax()), len(values))
        ratio = math.exp((values[noisy] - values[quiet]) / 2)
        return _Gap(excess.max(), self.tasks[noisy], self.tasks[quiet], ratio)


def node_concerns(data: Tasks, exempt: np.ndarray) -> list[str]:
    """Name the nodes whose noise differs between tasks, other than where they are `exempt` (K, p)."""
    count = len(data.variables)
    compared = np.flatnonzero((~exempt).sum(axis=0) > 1).tolist()
    if not compared:
        return []
    grams, chance = data.gram_design.grams(), _CHANCE / count
    nodes = {j: _regressions(data, grams, j, ~exempt[:, j]) for j in compared}
    totals, errors = _log_determinants(data, grams, exempt)
    offsets = _common_offsets(list(nodes.values()), totals / count, data.stored.rows)
    least = {j: node.gap(offsets, chance) for j, node in nodes.items()}
    scaled = {j: node.gap(2 * np.log(data.scale[:, j]), chance, -1) for j, node in nodes.items()}
    compared.sort(key=lambda j: -least[j].excess)
    # Where only the units differ between tasks, standardising has already mended it.
    open_to = [j for j in compared if not data.standardize or scaled[j].excess > 0]
    if named := [j for j in open_to if least[j].excess > _MATERIAL]:
        return [_node_sentence(data, named, least[named[0]])]
    if open_to and not offsets.any() and (pair := _unequal_determinants(totals, errors)):
        likeliest = some([data.variables[j] for j in compared[:3]])
        return [
            f"The noise of some node is larger in task {data.names[pair[0]]!r} than in task "
            f"{data.names[pair[1]]!r}, whatever the graph; look first at {likeliest}. {_ADVICE}"
        ]
    named = [j for j in open_to if data.standardize and scaled[j].excess > _MATERIAL_FROM_SCALING]
    if not named:
        return []
    gap = max(scaled[j] for j in named)
    return [
        f"Standardising makes the noise of {some([data.variables[j] for j in named])} differ between tasks, "
        f"up to {gap.ratio:.1f} times as large in {data.names[gap.noisy]!r} as in {data.names[gap.quiet]!r}. "
        f"That gives false edges. Pass standardize=False (--no-standardize), or use {_PER_TASK}."
    ]


def _node_sentence(data: Tasks, named: list[int], gap: _Gap) -> str:
    names = [data.variables[j] for j in named]
    subject = f"node {names[0]!r}" if len(names) == 1 else f"{counted(len(names), 'node')} ({some(names)})"
    return (
        f"The noise of {subject} differs between tasks: whatever its parents, {names[0]!r} has at least "
        f"{gap.ratio:.1f} times the standard deviation in {data.names[gap.noisy]!r} that it has in "
        f"{data.names[gap.quiet]!r}. {_ADVICE}"
    )


def _regressions(data: Tasks, grams: np.ndarray, node: int, used: np.ndarray) -> _Node:
    tasks, count = data.scale.shape
    rows, squares = data.stored.rows, data.stored.xtx[:, node]
    most = min(_MOST_NEIGHBOURS, int(rows[used].min()) // _ROWS_PER_NEIGHBOUR)
    path = regress_node(grams, rows, node, np.arange(count) != node, used, bars(tasks, count), most)
    order, own = np.append(path.chosen, node), np.flatnonzero(used)
    left, sizes = _subset_residuals(grams[np.ix_(own, order, order)])
    freedom = rows[own] - 1 - sizes[:, None]
    variance = np.maximum(left, _ROUNDING * squares[own]) / freedom * data.scale[own, node] ** 2
    return _Node(own, np.log(variance), freedom)


def _subset_residuals(grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress the last column on each subset of the others; return the sums of squares and the sizes."""
    stack, sizes = grams[None], np.zeros(1)
    for j in range(grams.shape[1] - 1):
        pivot, column, rest = stack[..., 0, 0], stack[..., 1:, 0], stack[..., 1:, 1:]
        inverse = 1 / np.where(pivot > _ROUNDING * grams[:, j, j], pivot, np.inf)
        given = rest - column[..., :, None] * (column * inverse[..., None])[..., None, :]
        stack, sizes = np.concatenate([rest, given]), np.append(sizes, sizes + 1)
    return stack[..., 0, 0], sizes


def _log_determinants(data: Tasks, grams: np.ndarray, exempt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each task's sum of log noise variances, and its sampling variance; NaN where there is none."""
    tasks, count = exempt.shape
    totals, errors = np.full((2, tasks), np.nan)
    for k in np.flatnonzero(~exempt.any(axis=1) & (data.stored.rows > count + _SPARE_ROWS)):
        sign, value = np.linalg.slogdet(grams[k, :, :count])
        # It is a product of chi-squares with these degrees of freedom (Bartlett's decomposition).
        freedom = data.stored.rows[k] - 1 - np.arange(count)
        if sign > 0:
            totals[k] = value + (2 * np.log(data.scale[k]) - np.log(freedom) + 1 / freedom).sum()
            errors[k] = (2 / (freedom - 1)).sum()
    return totals, errors


def _common_offsets(nodes: list[_Node], means: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return each task's log factor on all its nodes, if that is mild and fits better than one odd node."""
    none = np.zeros(len(rows))
    if np.isnan(means).any():
        whole = [
            node.log_variance[-1] + 1 / node.freedom[-1] for node in nodes if len(node.tasks) == len(rows)
        ]
        if not whole:
            return none
        means = np.median(whole - np.mean(whole, axis=1, keepdims=True), axis=0)
    without, given = ([node.chi_squares(offsets).min() for node in nodes] for offsets in (none, means))
    is_mild = np.ptp(means) < _MATERIAL_IN_COMMON + 3 * math.sqrt(4 / rows.min() / len(nodes))
    benefit = len(rows) * (min(len(nodes), _MANY_NODES) - _FEW_NODES) * _BENEFIT
    fits = len(nodes) > 2 and sum(given) < sum(without) - max(without) + benefit
    return means - means.mean() if is_mild and fits else none


def _unequal_determinants(totals: np.ndarray, errors: np.ndarray) -> tuple[int, int] | None:
    """Return the noisier and the quieter of two tasks whose determinants differ beyond chance."""
    bar = math.sqrt(2 * math.log(len(totals) ** 2 / _CHANCE))
    excess = np.nan_to_num(totals[:, None] - totals - bar * np.sqrt(errors[:, None] + errors))
    return divmod(int(excess.argmax()), len(totals)) if excess.max() > _MATERIAL else None
