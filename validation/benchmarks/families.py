"""The samplers for a 0/1 response and for counts: their calibration, and their cost.

Calibration draws the effects and a dispersion from their priors, for two tasks of 300 rows with two common
and four rare variants. The intercept is uniform over a wide range, and a data set is kept only if each task
has 4 to 40 responses above zero, which makes that prior flat where it matters. One draw of each run then has
the same law as the truth, so the rank of the truth among 19 draws is uniform. The p-values test that, and
that the PIPs add up to the number of effects.

The cost is that of the default `sample` on one core, with two tasks of 2,000 rows and 100 variants, over that
for a Gaussian response on the same variants. millipede, if it is installed, runs 4,000 steps on the first
task alone, and so does `sample` beside it. Their priors differ, so `spread` is each one's largest gap in a
PIP between two seeds.
"""

import time
from argparse import Namespace
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import mususie_ppl as ms
from mususie_ppl.diagnostics.prior_predictive import draw_truth
from mususie_ppl.reference.gibbs.correction import DISPERSION_SPREAD
from validation.benchmarks.measuring import Tables, mean_and_error

_PRIOR = ms.Prior(odds=[0.05, 0.1], max_effects=3, slab_variance=0.3)
_RUN: dict[str, Any] = {"cores": 1, "progress": False, "driver": "threads"}
_SIMULATIONS, _RANKED, _DATA_SETS = 400, 19, 5


def _response(family: str, eta: np.ndarray, dispersion: Any, rng: np.random.Generator) -> np.ndarray:
    if family == "gaussian":
        return eta + 3 * rng.normal(size=eta.shape)
    if family == "binomial":
        return rng.binomial(1, special.expit(eta))
    return rng.poisson(np.minimum(np.exp(eta) * rng.gamma(1 / dispersion, dispersion, eta.shape), 1e9))


def calibration(family: str, simulations: int, seed: int = 0) -> dict[str, float]:
    """Return the p-values of simulation-based calibration."""
    rng = np.random.default_rng(seed)
    design = ms.Tasks(list(rng.binomial(2, [0.3, 0.2, 0.02, 0.02, 0.01, 0.01], (2, 300, 6))), adjust=False)
    X, prior = (
        np.array(design.X),
        _PRIOR.replace(noise_variance=1.0).resolve(design.variables, design.informative),
    )
    ranks, excess = list[list[int]](), list[float]()
    while len(ranks) < simulations:
        coef, dispersion = (
            draw_truth(prior, ms.Hyperprior(), False, rng).coef,
            rng.lognormal(0, DISPERSION_SPREAD, (2, 1)),
        )
        y = _response(family, np.einsum("knp,kp->kn", X, coef) + rng.uniform(-12, 6, (2, 1)), dispersion, rng)
        if not (np.abs(np.count_nonzero(y, axis=1) - 22) <= 18).all():
            continue
        data = ms.Tasks(list(X), list(y), family=family, adjust=False)
        gold = ms.sample(data, _PRIOR, 1, seed=len(ranks), draws=_RANKED * 20, tune=100, max_sweeps=0, **_RUN)
        drawn, truth = gold.draws.coef[0, ::20], coef.T[None]
        summaries = [
            (np.sum(v, axis=(1, 2)), np.sum(v**2, axis=(1, 2)), np.min(v, axis=(1, 2), initial=0))
            for v in (drawn, truth)
        ]
        ranks.append(
            [(a < b).sum() + rng.integers((a == b).sum() + 1) for a, b in zip(*summaries, strict=True)]
        )
        excess.append(float(gold.pip.sum()) - np.count_nonzero(coef))
    uniform = [stats.chisquare(np.bincount(own // 4, minlength=5)).pvalue for own in np.array(ranks).T]
    names = "sum of coefficients", "sum of squares", "least coefficient", "sum of PIPs"
    return dict(zip(names, [*uniform, stats.ttest_1samp(excess, 0).pvalue], strict=True))


def _study(family: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    X = rng.binomial(2, np.append([0.3, 0.2, 0.1], rng.uniform(0.002, 0.3, 97)), (2, 2000, 100)).astype(float)
    return X, _response(family, X[..., :3] @ [0.8, -0.5, 0.4] - 3, 1.0, rng).astype(float)


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def _sample(X: np.ndarray, y: np.ndarray, seed: int) -> ms.Sample:
    return ms.sample(ms.Tasks(list(X), list(y)), seed=seed, **_RUN)


def _millipede(X: np.ndarray, y: np.ndarray, seed: int) -> Any:
    from millipede import BernoulliLikelihoodVariableSelector

    frame = pd.DataFrame(stats.zscore(X[0])).add_prefix("x").assign(y=y[0])
    selector = BernoulliLikelihoodVariableSelector(frame, "y", S=2.3)
    selector.run(T=4000, T_burnin=500, verbosity=None, seed=seed)
    return selector


def run(options: Namespace) -> Tables:
    families, rows = ("binomial", "negative_binomial"), []
    yield (
        "Calibration, as p-values",
        pd.DataFrame([{"family": name} | calibration(name, _SIMULATIONS) for name in families]),
    )
    _sample(*_study("gaussian", 0), 0)
    for family in families:
        runs = [
            [_timed(_sample, *_study(name, seed), seed) for name in (family, "gaussian")]
            for seed in range(_DATA_SETS)
        ]
        rows.append(
            {
                "family": family,
                "certified": sum(own[0].certified for own, _ in runs),
                "seconds": mean_and_error([own[1] for own, _ in runs]),
                "over Gaussian": mean_and_error([own[1] / plain[1] for own, plain in runs]),
            }
        )
    yield f"The cost of a certified answer, over {_DATA_SETS} data sets", pd.DataFrame(rows)
    if find_spec("millipede"):
        X, y = (part[:1] for part in _study("binomial", 0))
        rows = []
        for name, method in ("sample", _sample), ("millipede", _millipede):
            (one, seconds), (two, _) = (_timed(method, X, y, seed) for seed in (1, 2))
            pips = np.ravel(one.pip)[:100], np.ravel(two.pip)[:100]
            rows.append({"method": name, "seconds": seconds, "spread": np.abs(pips[0] - pips[1]).max()})
        yield "Beside millipede", pd.DataFrame(rows)
