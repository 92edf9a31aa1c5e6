"""The paper's g-prior posterior as a PyMC model."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.prior import Prior
from mususie_ppl.reference.gprior.chain import FlipChain, proposals_per_sweep, searched
from mususie_ppl.reference.gprior.flips import SINGULAR, GPrior
from mususie_ppl.reference.pymc.indicators import add_indicators
from mususie_ppl.reference.pymc.library import add_coords, add_data, pm, pt
from mususie_ppl.reference.pymc.recipes import Compiled, Parts, Searched, leave_recipe


def _restart(data: Tasks, target: GPrior, rng: np.random.Generator, sweeps: int) -> Searched:
    """The paper's moves have no jumps, so the step makes them."""
    proposals, modes = proposals_per_sweep(*data.scale.shape), searched(data, target, [], rng)
    return Searched(partial(FlipChain, data.design, target, proposals), modes.ranked(), None, True)


def gprior_model(data: Tasks, target: GPrior) -> Any:
    """Return the `pm.Model` that `metropolis` runs. Its density is the paper's, which is not normalised.

    The paper's cost p^(−ω) includes the factor (1 + g)^(−1/2) that each coefficient's integral gives.
    Here that factor is in the likelihood, so that the indicators have their prior.
    """
    design, (tasks, count), occam = data.design, data.scale.shape, 0.5 * math.log1p(target.g)
    sizes = np.arange(1, tasks + 1)[:, None]
    odds = np.exp(target.log_prior[1:, None] + occam * sizes) * np.ones(count)
    normalizer = np.log1p((odds * special.comb(data.informative.sum(axis=0), sizes)).sum(axis=0)).sum()
    arrays = {f"matrix{k}": data.X[k] if data.has_rows else design.gram(k) for k in range(tasks)}
    arrays |= {"odds": odds, "possible": data.informative.astype(np.int8), "xty": design.xty}
    with pm.Model() as model:
        add_coords(data)
        held, terms = add_data(arrays), []
        gamma = add_indicators("gamma", held["odds"], held["possible"], np.full(count + 1, -normalizer))
        for k in range(tasks):
            active = pt.nonzero(gamma[k])[0]
            columns, xty = held[f"matrix{k}"][:, active], held["xty"][k, active]
            xtx = columns.T @ columns if data.has_rows else columns[active]
            lengths = pt.sqrt(pt.diagonal(xtx))
            # The small ridge only keeps the factorisation of a singular model from raising.
            lower = pt.linalg.cholesky(xtx / pt.outer(lengths, lengths) + 1e-13 * pt.eye(xtx.shape[0]))
            r2 = pt.sum(pt.linalg.solve_triangular(lower, xty / lengths, lower=True) ** 2) / design.yty[k]
            allowed = pt.all(pt.diagonal(lower) ** 2 > SINGULAR) & pt.le(xtx.shape[0], target.capacity)
            fit = -0.5 * design.rows[k] * pt.log1p(target.g * (1 - r2)) - np.float64(occam) * xtx.shape[0]
            terms.append(pt.switch(allowed, fit, -np.inf))
        likelihood = pm.Potential("likelihood", pt.add(*terms, normalizer))
        chain = Compiled(partial(_restart, data, target), Parts({"gamma": gamma}, [gamma, likelihood], {}))
        leave_recipe(gamma, data, Prior(), chain, held)
    return model
