"""The sampler's draws of latent data, against importance sampling on a problem of two nodes."""

import numpy as np
import pytest
from scipy import special, stats

import mususie_ppl as ms
from mususie_ppl.dag import sampling
from mususie_ppl.dag.network import Network
from mususie_ppl.data.adjusting.dependence import autoregression
from mususie_ppl.data.adjusting.latent import Table
from mususie_ppl.data.adjusting.networks import Working
from mususie_ppl.data.units import NOISE_PRIOR

ROWS, SAMPLES, SLAB, RIDGE = 7, 36_000, 0.7, 0.5
WEIGHTS = np.linspace(-3, 3, 41)


def tiny_tables(rng, factors):
    """One task is a series with a gap and a bin. The other has weights, a limit and hidden factors."""
    x = rng.normal(size=(2, ROWS, 2))
    x[..., 1] = np.array([[0.9], [0.2]]) * x[..., 0] + 0.6 * x[..., 1]
    low, high = x.copy(), x.copy()
    low[0, 2, 1], high[0, 2, 1] = -np.inf, np.inf
    low[0, 4, 0], high[0, 4, 0] = x[0, 4, 0] + np.array([-0.5, 1.0])
    low[1, 3, 1] = -np.inf
    tables = [
        Table.measured(own)._replace(low=a, high=b).with_columns(np.ones((ROWS, 1)))
        for own, a, b in zip(x, low, high, strict=True)
    ]
    return (
        tables[0]._replace(whitening=autoregression([0.5], ROWS).matrix(ROWS)),
        tables[1].with_columns(rng.normal(size=(ROWS, factors)), RIDGE).weighted(rng.uniform(0.3, 2, ROWS)),
    )


def evidence_by_sampling(table, rng):
    """Return (sample, child, weight): a task's likelihood, with all but the edge's weight integrated out."""
    values, logs = np.tile(table.values, (SAMPLES, 1, 1)), np.zeros(SAMPLES)
    for i, j in np.argwhere((table.low < table.high)[:, :2]):
        values[:, i, j] = table.values[i, j] + (step := rng.standard_t(3, SAMPLES))
        inside = (table.low[i, j] < values[:, i, j]) & (values[:, i, j] < table.high[i, j])
        logs += np.where(inside, -stats.t.logpdf(step, 3), -np.inf)
    rows = table.whitening.toarray() @ values
    rows[..., 3:] = rng.normal(size=rows[..., 3:].shape)
    x, regressors = rows[..., :2], rows[..., 2:]
    inner, cross = (
        regressors.swapaxes(1, 2) @ regressors + np.diag(table.ridge),
        regressors.swapaxes(1, 2) @ x,
    )
    gram = (x.swapaxes(1, 2) @ x - cross.swapaxes(1, 2) @ np.linalg.solve(inner, cross))[..., None]
    logs -= np.linalg.slogdet(inner)[1]
    shape, scale = NOISE_PRIOR[0] + (ROWS - 1) / 2, NOISE_PRIOR[1]
    by_child = [
        (scale + gram[:, 1 - j, 1 - j] / 2)
        * (scale + (gram[:, j, j] - 2 * WEIGHTS * gram[:, 0, 1] + WEIGHTS**2 * gram[:, 1 - j, 1 - j]) / 2)
        for j in range(2)
    ]
    return np.exp(logs)[:, None, None] * np.stack(by_child, axis=1) ** -shape


def posterior(first, second, chance):
    """Return the chance of the edge in each task, and that it differs, given each task's likelihood."""
    slab = special.softmax(-(WEIGHTS**2) / (2 * SLAB))
    none, own = ([task[:, len(WEIGHTS) // 2] for task in (first, second)], [first @ slab, second @ slab])
    states = [own[0] * none[1], none[0] * own[1], own[0] * own[1], first * second @ slab]
    masses = np.sum(states, axis=1) * chance / 4
    masses /= masses.sum() + (1 - chance) * (none[0] * none[1]).sum()
    return masses @ [[1, 0, 1], [0, 1, 1], [1, 1, 1], [1, 1, 0]]


@pytest.mark.parametrize(("temperatures", "factors"), [(1, 1), (3, 1), (1, 2)])
def test_every_kind_of_latent_data_at_once_gives_the_posterior(monkeypatch, temperatures, factors):
    rng = np.random.default_rng(3)
    tables = tiny_tables(rng, factors)
    working = Working(np.array([np.eye(2)] * 2), np.full(2, ROWS - 1.0), tables=tables)
    monkeypatch.setattr(sampling, "adjusted", lambda network, drawn: network.on(working, drawn))
    data = ms.Tasks([table.values[:, :2] for table in tables], standardize=False)
    prior = ms.Prior(odds=[0.2, 0.4], slab_variance=SLAB)
    result = ms.sample_dags(data, prior, seed=1, draws=8000, temperatures=temperatures, progress=False)

    chance = Network(data, prior, differential=True).totals[0, 1]
    parts = [
        evidence_by_sampling(table, rng).reshape(12, -1, 2, len(WEIGHTS)).mean(axis=1) for table in tables
    ]
    expected = posterior(*(part.mean(axis=0) for part in parts), chance)
    error = np.std([posterior(a, b, chance) for a, b in zip(*parts, strict=True)], axis=0) / np.sqrt(11)
    found = np.append(result.undirected_probability[:, 0, 1], result.differs_probability.sum())
    mcse = np.append(result.undirected_mcse[:, 0, 1], result.differs_mcse[0, 1])
    assert 0.05 < expected.min() < expected.max() < 0.95 and np.hypot(error, mcse).max() < 0.01
    assert (np.abs(found - expected) < 4 * np.hypot(error, mcse)).all()
    assert result.certified and "the spread of the completed data" in set(result.certificate.table.quantity)
