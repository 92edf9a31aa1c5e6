"""Decide how many hidden factors, such as a batch or sequencing depth, act in each task.

A factor is a latent root node, with a weight of its own on every variable. Only the sparseness of the graph,
and what the tasks share, tell it from edges. So a quick screen looks for a task in which few variables are
explained by a few others, or which varies more than the other tasks do. Short runs of the differential model
then weigh a factor against more edges.
"""

import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference.engine import GraphEngine
from mususie_ppl.data.adjusting.latent import Table
from mususie_ppl.data.adjusting.networks import Working
from mususie_ppl.data.adjusting.pilot import lengths_of
from mususie_ppl.data.adjusting.scatter import inverse_root
from mususie_ppl.data.adjustments import Adjustment, recorded
from mususie_ppl.data.wording import counted, in_tasks
from mususie_ppl.errors import InputError
from mususie_ppl.prior import Prior

# A loading's prior variance is the inverse of this, times the noise variance of its variable.
_RIDGE = 0.5
# The screen: the leading components that it tries, the most neighbours, and a cap on each chi-square.
_COMPONENTS, _MOST_NEIGHBOURS, _CAP = 2, 10, 12.0
# Its mean chi-square is about 1 in a sparse network.
_SUSPECT = 2.2
# Few rows show only a strong factor, and only by an eigenvalue that is so far over this share of the total.
_LARGE_VALUE, _LARGE_SHARE = 2.0, 0.2
# A task is suspect too if it varies more than the others in some direction, by this many times chance.
_EXCESS = 1.5
# The nats that the factors must gain. The scores undervalue each too, by what it tells of its loadings.
_STRONG = 10.0
# A search may end in a poor mode, so many nats behind, which another factor would seem to mend. So after a
# smaller gain than that, the search with fewer factors is made again, up to so many times.
_POOR_MODE, _RETRIES = 80.0, 3
# A search from the principal components starts at this power of the likelihood, and with this much noise.
_WARM, _BLUR = 0.1, 0.2
# A factor needs so many variables, and so many rows in each task.
_VARIABLES_EACH, _ROWS_EACH = 4, 15
# The draws over which a trial's covariances are averaged.
_DRAWS = 20
# A factor would stand in for the parents that a lower cap shuts out.
_PILOT_PRIOR = Prior(max_effects=24)
_SCORE = attrgetter("score")


class _Trial(NamedTuple):
    counts: np.ndarray  # (K,): of factors
    score: float
    working: Working


def suspicion(covariance: np.ndarray, rows: float) -> float:
    """Return 1 or more if the leading component is large, or adds to the variables' few neighbours.

    A component is a weighted sum of the other variables, and so measures a factor better than a few do.
    """
    varies = np.diag(covariance) > 0
    spreads, count = np.sqrt(np.diag(covariance)[varies]), int(varies.sum())
    correlation, nodes = covariance[np.ix_(varies, varies)] / spreads / spreads[:, None], np.arange(count)
    # Row j of each is given the neighbours of j so far. `factor` holds their Cholesky factors.
    cross, left, factor = correlation.copy(), np.ones((count, count)), np.zeros((0, count, count))
    for _ in range(min(count // 2, _MOST_NEIGHBOURS, int(rows) // 4)):
        gain = rows * cross**2 / np.maximum(left * np.diag(left)[:, None], 1e-12) * (nodes != nodes[:, None])
        best = gain.argmax(axis=1)
        row = correlation[best] - np.einsum("sj,sji->ji", factor[:, nodes, best], factor)
        enters = gain[nodes, best] > 2 * math.log(4 * count)
        row *= (enters / np.sqrt(left[nodes, best].clip(1e-12)))[:, None]
        cross, left, factor = cross - np.diag(row)[:, None] * row, left - row**2, np.append(factor, [row], 0)
    values, vectors = np.linalg.eigh(correlation)
    sums = vectors.T[-_COMPONENTS:, None] * (nodes != nodes[:, None])
    explained = np.einsum("sji,cji->scj", factor, sums) ** 2
    variance = (sums @ correlation * sums).sum(axis=2) - explained.sum(axis=0)
    squares = rows * (sums * cross).sum(axis=2) ** 2 / np.maximum(variance * np.diag(left), 1e-12)
    added = np.minimum(squares, _CAP).mean(axis=1).max()
    return float(max(added / _SUSPECT, values[-1] / (_LARGE_VALUE + _LARGE_SHARE * count)))


def excess(covariances: np.ndarray, rows: np.ndarray, k: int) -> float:
    """Return 1 or more if task k varies far more than the others in some direction.

    A factor of a few variables passes for edges within its own task, and shows only in this way.
    """
    varies, others = (np.einsum("kjj->kj", covariances) > 0).all(axis=0), rows * (np.arange(len(rows)) != k)
    if not 1 < varies.sum() < others.sum() / 2:
        return 0.0
    shared = covariances[:, varies][:, :, varies]
    root = inverse_root(np.average(shared, axis=0, weights=others), others.sum())
    ratios = np.linalg.eigvalsh(root @ shared[k] @ root.T)
    own, rest = varies.sum() / rows[k], varies.sum() / others.sum()
    # The largest ratio that equal covariances give.
    by_chance = ((1 + math.sqrt(own + rest - own * rest)) / (1 - rest)) ** 2
    return float(ratios[-1] / ratios[:-1].mean() / by_chance / _EXCESS)


def with_hidden_factors(network: Network, working: Working) -> Working:
    """Add factors while each step gains, and keep the fewest against which the evidence is not strong."""
    data, rng = network.data, np.random.default_rng(0)
    variables, none = data.informative.sum(axis=1), np.zeros(network.tasks, int)
    room = variables // _VARIABLES_EACH
    most = np.minimum((room + 1) * (room > 0), _rows(working) // _ROWS_EACH)
    if _suspicions(working, most > 0).max() < 1:
        return working
    pilot = Network(data, _PILOT_PRIOR, interventions=network.constraints.interventions, differential=True)
    path = [_tried(pilot, working, none, rng)]
    while (is_open := (best := path[-1]).counts < most).any():
        # The next goes to every task, to the suspect ones, or to either of the two most suspect.
        signs = _suspicions(best.working, is_open)
        alone = np.eye(network.tasks, dtype=bool)[np.argsort(-signs)[:2]] & is_open
        steps = [step for step in np.unique([is_open, signs >= 1, *alone], axis=0) if step.any()]
        trial = max((_tried(pilot, working, best.counts + step, rng, best) for step in steps), key=_SCORE)
        for _ in range(_RETRIES):
            if 0 < trial.score - path[-1].score < _POOR_MODE:
                path[-1] = max(path[-1], _tried(pilot, working, best.counts, rng, trial), key=_SCORE)
        if trial.score <= path[-1].score:
            break
        path.append(trial)
    best = next(trial for trial in path if trial.score > path[-1].score - _STRONG)
    if best is path[0]:
        return working
    for k in np.flatnonzero(best.counts > room):
        raise InputError(
            f"Task {data.names[k]!r} has at least {best.counts[k]} hidden factors, such as batches, and its "
            f"{variables[k]} variables are too few to tell so many from edges. Give the batch as a covariate "
            "(covariates=, --covariate), or add variables. Under adjust=False (--no-adjust) they make edges."
        )
    return _adopted(network, working, best, rng)


def _suspicions(working: Working, is_open: np.ndarray) -> np.ndarray:
    covariances, rows, signs = working.covariances, _rows(working), np.zeros(len(is_open))
    for k in np.flatnonzero(is_open).tolist():
        signs[k] = max(suspicion(covariances[k], rows[k]), excess(covariances, rows, k))
    return signs


def _rows(working: Working) -> np.ndarray:
    """Return what the rows are worth to a typical loading."""
    return working.rows * working.worth * np.median(working.measured, axis=1)


def _stand_ins(working: Working) -> tuple[list[Table], np.ndarray]:
    """Return rows with the working covariances, which are all that a factor sees, and their number."""
    rows, tables = _rows(working), []
    for covariance, own in zip(working.covariances, rows, strict=True):
        spreads = np.sqrt(np.diag(covariance))
        inverse = 1 / np.where(spreads > 0, spreads, np.inf)
        values, vectors = np.linalg.eigh(covariance * inverse * inverse[:, None])
        root = (vectors * np.sqrt(values.clip(0.0) * own)).T[values > 1e-12] * spreads
        root = np.pad(root, ((0, max(round(own) - len(root), 0)), (0, 0)))
        tables.append(Table.measured(root))
    return tables, rows


def _tried(
    pilot: Network,
    working: Working,
    counts: np.ndarray,
    rng: np.random.Generator,
    earlier: _Trial | None = None,
) -> _Trial:
    """Return the better of two searches with so many factors.

    One starts from noise, where edges may take a factor's place before it grows. The other starts from the
    factors of an `earlier` trial, and a principal component of what they leave, which may take a hub's.
    """
    (tables, rows), trials = _stand_ins(working), []
    for is_warm in (True, False):
        starts = [rng.normal(size=(len(t.values), n)) for t, n in zip(tables, counts, strict=True)]
        if is_warm and earlier:
            starts = list(map(_warm_start, earlier.working.tables, starts))
        laid = tuple(table.with_columns(start, _RIDGE) for table, start in zip(tables, starts, strict=True))
        trial = Working(working.covariances, rows, tables=laid)
        trials.append(_annealed(pilot, trial, _WARM * is_warm, rng))
    return max(trials, key=_SCORE)


def _warm_start(table: Table, noise: np.ndarray) -> np.ndarray:
    """Return a table's factors, the strongest first, and then components, as many as `noise` has columns."""
    variables, known = np.hsplit(table.values, [table.values.shape[1] - len(table.ridge)])
    unit, known = variables / lengths_of((variables**2).sum(axis=0)), np.linalg.qr(known)[0]
    strongest = known @ np.linalg.svd(known.T @ unit)[0]
    components = np.linalg.svd(unit - known @ (known.T @ unit), full_matrices=False)[0]
    factors = np.hstack([strongest, components])[:, : noise.shape[1]] * math.sqrt(len(unit))
    return math.sqrt(1 - _BLUR) * factors + math.sqrt(_BLUR) * noise


def _annealed(pilot: Network, trial: Working, hottest: float, rng: np.random.Generator) -> _Trial:
    """Anneal the graphs with the factors in these tables, and describe the outcome."""
    tables, rows = trial.tables, trial.rows
    network = pilot.on(trial, drawn=True)
    engine = GraphEngine(network, rng.spawn(1))
    (chain,), engine.patience = engine.chains, 3
    restart = engine.cool(chain, hottest=hottest)
    chain.load(restart.state)
    grams, count = np.zeros(trial.covariances.shape), network.variables
    for _ in range(_DRAWS):
        chain.warm_up(chain.tour, chain.redrawing.period)
        completion = chain.replicas.coldest.completion
        grams += [completion.gram(k, count) / _DRAWS for k in range(network.tasks)]
    covariances = grams * network.scale[:, None] * network.scale[:, :, None] / rows[:, None, None]
    for k, table in enumerate(tables):
        table.values[:, count:] = completion.filled(k, table).values[:, count:]
    counts = np.array([len(table.ridge) for table in tables])
    return _Trial(counts, float(restart.scores.mean()), Working(covariances, rows, tables=tables))


def _adopted(network: Network, working: Working, best: _Trial, rng: np.random.Generator) -> Working:
    """Return the working data given a trial's factors. Where cells are open, the real rows get them."""
    names, count, found = network.data.names, network.variables, list[Adjustment]()
    for number in np.unique(best.counts[best.counts > 0]).tolist():
        tasks = [names[k] for k in np.flatnonzero(best.counts == number)]
        sentence = (
            f"{in_tasks(tasks)}, the variables move together as under {counted(number, 'hidden factor')}, "
            "such as a batch or sequencing depth, and the edges are those that remain."
        )
        found += recorded(tasks, "hidden_factor", number, sentence)
    if not working.tables:
        return best.working._replace(applied=(*working.applied, *found))
    tables = []
    for table, stand_in in zip(working.tables, best.working.tables, strict=True):
        variables, factors = np.hsplit(stand_in.values, [count])
        slopes = np.linalg.lstsq(variables, factors, rcond=None)[0]
        noise = (factors - variables @ slopes).std(axis=0) * rng.normal(
            size=(len(table.values), factors.shape[1])
        )
        tables.append(table.with_columns(table.values[:, :count] @ slopes + noise, _RIDGE))
    return working._replace(
        covariances=best.working.covariances, applied=(*working.applied, *found), tables=tuple(tables)
    )
