"""`calibrate`: simulation-based calibration of any selection engine.

If data are simulated from the prior, the true value of any quantity is exchangeable with its posterior
draws, so its rank among them is uniform. The log-likelihood is among the quantities because it catches
a sampler that ignores the data, which ranks of parameters alone do not.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mususie_ppl import limits
from mususie_ppl.data.simulate import simulate_regression
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.diagnostics.engines import APPROXIMATIONS
from mususie_ppl.diagnostics.methods import Method, method_name, run_method
from mususie_ppl.diagnostics.prior_predictive import Truth, truth_drawer
from mususie_ppl.errors import FitWarning
from mususie_ppl.kernels.clock import clock
from mususie_ppl.kernels.progress import progress_bar
from mususie_ppl.options import chosen_seed, one_of, whole_number
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.reference.enumeration import exact
from mususie_ppl.reference.gprior.sampling import metropolis
from mususie_ppl.reference.hyperprior import Hyperprior
from mususie_ppl.reference.sampling import sample
from mususie_ppl.report.sections import View
from mususie_ppl.results.base import Result
from mususie_ppl.results.draws import Draws
from mususie_ppl.results.models import Models

_MODELS = "mussvs", "mususie", "gprior"
LEVEL = 0.01
_DRAWS = 99
_TENTHS = np.linspace(0, 1, 11)


@dataclass(kw_only=True, repr=False, eq=False)
class Calibration(Result):
    """The outcome of simulation-based calibration.

    Attributes
    ----------
    ranks
        A row per data set and a column per quantity: the truth's rank among the draws, with ties broken
        at random, scaled to be uniform on (0, 1).
    residuals
        A row per data set: sums of (acts − PIP), weighted by functions of the data, whose mean is zero if the
        PIPs are right.
    reliability
        By PIP bin: the `count` of PIPs, their mean `pip`, the `frequency` with which the variable really
        acts, and the standard `error` of the difference, with data sets as the independent units.
    """

    engine: str
    ranks: pd.DataFrame
    reliability: pd.DataFrame
    residuals: pd.DataFrame | None = None

    def summary(self) -> pd.DataFrame:
        """Return each quantity's p-value for uniform ranks: the smaller of two tests', doubled.

        Kolmogorov-Smirnov sees a shift; chi-squared on ten bins sees too narrow or too wide a posterior. A
        residual's p-value is from a t test of its mean.
        """
        values = []
        for _, ranks in self.ranks.items():
            counts = np.histogram(ranks, _TENTHS)[0]
            least = min(stats.kstest(ranks, "uniform").pvalue, stats.chisquare(counts).pvalue)
            values.append(min(1.0, 2 * least))
        residuals = pd.DataFrame() if self.residuals is None else self.residuals
        values += [
            float(stats.ttest_1samp(column, 0.0).pvalue) if column.std() else float(not column.any())
            for _, column in residuals.items()
        ]
        table = pd.DataFrame({"quantity": [*self.ranks, *residuals], "p_value": values})
        return table.assign(passed=table["p_value"] >= LEVEL / len(table))

    @property
    def passed(self) -> bool:
        """Whether all ranks look uniform. A correct engine fails at most 1% of the time."""
        return bool(self.summary()["passed"].all())

    def status(self) -> str:
        """Say whether it passed."""
        return "passes" if self.passed else "fails"

    def headline(self) -> str:
        """Say what was calibrated, and whether it passed."""
        return f"Calibration of {self.engine} over {len(self.ranks)} data sets {self.status()}."

    def views(self) -> Iterator[View]:
        """Yield the ranks and the reliability curve."""
        from mususie_ppl.report.plots import plot_calibration

        yield View("calibration", "Calibration", partial(plot_calibration, self))


def _named_engine(name: str, hyperprior: Hyperprior, model: str) -> Method:
    quiet: dict[str, Any] = {"chains": 1, "cores": 1, "progress": False, "driver": "threads"}
    engines: dict[str, Method] = APPROXIMATIONS | {
        "sample": lambda data, prior, seed: sample(
            data, prior, seed=seed, tune=50, hyperprior=hyperprior, draws=4 * _DRAWS, model=model, **quiet
        ),
        "metropolis": lambda data, prior, seed: metropolis(
            data, prior.omega, iterations=200_000, draws=_DRAWS, seed=seed, **quiet
        ),
        "fit": APPROXIMATIONS["ibss"],
        "exact": lambda data, prior, seed: exact(data, prior, model),
    }
    return engines[one_of("engine (or a function)", name, engines)]


def _quantities(data: Tasks, draws: Draws) -> dict[str, np.ndarray]:
    """The test quantities of each draw of one chain."""
    coef, noise = draws.dense_coef(np.arange(len(data.variables)))[0], draws.noise_variance[0]
    fitted = [(coef[:, k] * data.scale[k]) @ X.T for k, X in enumerate(data.X)]
    errors = np.transpose([((y - mean) ** 2).sum(axis=1) for y, mean in zip(data.y, fitted, strict=True)])
    return {
        **_model_quantities(draws.models()),
        "log_likelihood": -0.5 * (np.log(noise) * (np.array(data.n) - 1) + errors / noise).sum(axis=1),
        "first_coef": coef[:, 0, 0],
        "coef_sum": coef.sum(axis=(1, 2)),
        "noise_variance": noise[:, 0],
    } | ({} if draws.slab_variance is None else {"slab_variance": draws.slab_variance[0]})


def _model_quantities(models: Models) -> dict[str, np.ndarray]:
    model, entries = models.entries()
    count = len(models.weight)
    return {
        "model_size": np.bincount(model, minlength=count),
        "active_indicators": np.bincount(model, entries.member.sum(axis=1), count),
        "first_indicator": np.bincount(model, entries.member[:, 0] & (entries.variable == 0), count),
    }


def _ranks(data: Tasks, truth: Truth, result: Any, rng: np.random.Generator) -> dict[str, float]:
    """Rank the truth among the result's draws, or else its weighted models. PIPs alone give no ranks."""
    if (draws := result.some_draws(_DRAWS, rng)) is not None:
        drawn = _quantities(data, draws)
    elif (models := result.models()) is None:
        return {}
    else:
        picked = rng.choice(len(models.weight), _DRAWS, p=models.weight / models.weight.sum())
        drawn = {name: values[picked] for name, values in _model_quantities(models).items()}
    true, ranks = _quantities(data, truth.as_draw()), {}
    for name, values in drawn.items():
        below, tied = (values < true[name]).sum(), (values == true[name]).sum()
        ranks[name] = (below + rng.random() * (tied + 1)) / (len(values) + 1)
    return ranks


def _pip_quantities(
    data: Tasks, pip: np.ndarray, acts: np.ndarray, rng: np.random.Generator
) -> tuple[dict[str, float], dict[str, float]]:
    """Tests that need no joint posterior. Choosing an indicator by the data keeps its rank uniform."""
    strength = np.abs([x.T @ y / np.linalg.norm(y) for x, y in zip(data.X, data.y, strict=True)]).ravel()
    chosen = {
        "first_indicator": 0,
        "strongest_indicator": strength.argmax(),
        "least_sure_indicator": np.abs(pip - 0.5).argmin(),
    }
    ranks = {
        name: 1 - pip[i] * rng.random() if acts[i] else (1 - pip[i]) * rng.random()
        for name, i in chosen.items()
    }
    weights = {"pip_slope": pip - pip.mean(), "pip_by_strength": strength - strength.mean()}
    return ranks, {name: float((acts - pip) @ weight) for name, weight in weights.items()}


def reliability_table(pips: np.ndarray, acts: np.ndarray) -> pd.DataFrame:
    """Bin PIPs (data set, ·) and compare each bin with how often its variables act."""
    bins, rows = np.digitize(pips, _TENTHS[1:-1]), []
    for index in np.unique(bins):
        inside = bins == index
        count, excess = inside.sum(), ((acts - pips) * inside).sum(axis=1)
        error = np.sqrt(((excess - inside.sum(axis=1) * excess.sum() / count) ** 2).sum()) / count
        rows.append((_TENTHS[index], count, pips[inside].mean(), acts[inside].mean(), error))
    return pd.DataFrame(rows, columns=["bin_from", "count", "pip", "frequency", "error"])


def calibrate(
    engine: str | Method | Any = "sample",
    prior: Prior | None = None,
    simulations: int = 500,
    seed: int | None = None,
    *,
    tasks: int = 2,
    rows: int = 30,
    variables: int = 8,
    correlation: float = 0.5,
    model: str | None = None,
    hyperprior: Hyperprior | None = None,
    progress: bool = True,
) -> Calibration:
    """Run an engine on data simulated from the prior, and test whether the truth's ranks are uniform.

    Parameters
    ----------
    engine
        "sample", "fit", "exact", "metropolis", "ep", "mean_field", or a function (data, prior, seed) that
        returns a result, or PIPs in any form that `Approximation` takes. PIPs alone get tests of their own.
    prior
        For "metropolis", only its `omega` is used.
    tasks, rows, variables, correlation
        The design, drawn once: standardised columns whose neighbours have this correlation.
    model
        The model to simulate from: "mussvs", "mususie" or "gprior". By default "gprior" for
        "metropolis", and "mussvs" otherwise, which is what `fit` stands in for. With "mususie" and fixed
        variances, "sample" and "exact" compute muSuSiE's posterior.
    hyperprior
        The truth's variances come from this where `prior` leaves them at None. `sample`'s own default
        depends on the data and cannot be simulated from, so the default here is shape 3, with scale 1
        for the slab and 2 for the noise. A function that learns variances must use the same.
    """
    began, prior, seed = clock(), checked_prior(prior), chosen_seed(seed)
    simulations, given = whole_number("simulations", simulations, least=50), hyperprior or Hyperprior()
    usual = "gprior" if isinstance(engine, str) and engine == "metropolis" else "mussvs"
    model, tasks = one_of("model", model or usual, _MODELS), whole_number("tasks", tasks)
    limits.require_within("tasks", tasks, limits.CALIBRATION_TASKS, "calibrate on fewer")
    hyperprior = Hyperprior(
        given.slab or (None if prior.slab_variance else (3.0, 1.0)),
        given.noise or (None if prior.noise_variance else (3.0, 2.0)),
    )
    # muSuSiE's posterior exists only for fixed variances. Without them, muSSVS is tried on muSuSiE's data.
    computed = "mususie" if model == "mususie" and hyperprior == Hyperprior() else "mussvs"
    run = _named_engine(engine, hyperprior, computed) if isinstance(engine, str) else engine
    rng = np.random.default_rng(seed)
    columns = simulate_regression(
        tasks=tasks, rows=rows, variables=variables, shared=0, private=0, correlation=correlation, seed=rng
    ).X
    design = Tasks(columns, adjust=False)
    draw_truth = truth_drawer(design, prior, hyperprior, model)
    ranks, residuals, pips, acts = [], [], [], []
    with progress_bar("Calibrating", simulations, progress) as tick, warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # Short single chains are never certified.
        for _ in range(simulations):
            truth = draw_truth(rng)
            noise_sd = np.sqrt(truth.noise_variance)
            y = [rng.normal(X @ truth.coef[k], noise_sd[k]) for k, X in enumerate(design.X)]
            data = Tasks(design.X, y, adjust=False)
            seen = _with_every_row(design, y) if model == "gprior" else data
            result = run_method(run, seen, prior, int(rng.integers(2**32)))
            pip = result.probability
            pips.append(pip.sel(task=list(data.names), variable=list(data.variables)).to_numpy().ravel())
            acts.append(truth.coef.ravel() != 0)
            residuals.append({"pip_total": (acts[-1] - pips[-1]).sum()})
            if joint_ranks := _ranks(data, truth, result, rng):
                ranks.append(joint_ranks)
            else:
                own_ranks, own_residuals = _pip_quantities(data, pips[-1], acts[-1], rng)
                ranks.append(own_ranks)
                residuals[-1] |= own_residuals
            tick()
    fixed = [name for name in ("slab_variance", "noise_variance") if getattr(prior, name) is not None]
    # A fit's noise variance is a point estimate, which has no rank.
    unranked = fixed + ["noise_variance"] * result.origin().approximate
    return Calibration(
        engine=engine if isinstance(engine, str) else method_name(engine),
        ranks=pd.DataFrame(ranks).drop(columns=unranked, errors="ignore"),
        residuals=pd.DataFrame(residuals),
        reliability=reliability_table(np.array(pips), np.array(acts)),
        prior=prior,
        seed=seed,
        seconds=clock() - began,
    )


def _with_every_row(design: Tasks, y: list[np.ndarray]) -> Tasks:
    """The paper's g-prior posterior counts n rows and has no intercept, so its response is not centred."""
    grams = [design.gram(k) for k in range(len(y))]
    return Tasks.from_sufficient(
        grams, [x.T @ v for x, v in zip(design.X, y, strict=True)], [v @ v for v in y], design.n, adjust=False
    )
