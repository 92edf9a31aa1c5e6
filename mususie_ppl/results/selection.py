"""What every variable-selection result offers, whichever engine made it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data import checks
from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.tasks import Tasks, as_given, working_data
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError
from mususie_ppl.options import chosen_seed, fraction
from mususie_ppl.report.sections import Section, View, limited
from mususie_ppl.results import arviz_adapter
from mususie_ppl.results.base import Result, long_table
from mususie_ppl.results.credible import (
    COVERAGE,
    MIN_PURITY,
    CredibleSet,
    set_table,
    sets_from_models,
    sets_from_pips,
)
from mususie_ppl.results.draws import Draws
from mususie_ppl.results.models import Entries, Models
from mususie_ppl.results.posterior import Posterior
from mususie_ppl.results.prediction import DRAWS, Spread, predicted
from mususie_ppl.results.start import Start
from mususie_ppl.results.undecided import with_undecided

MODEL_TITLES = {
    "mususie": "muSuSiE",
    "mussvs": "muSSVS",
    "gprior_joint": "the joint g-prior model",
    "gprior_separate": "separate g-prior models",
}
# A note names this many variables, and counts the rest.
_NAMED = 5
_UNDECIDED_KEY = (
    "undecided: tasks whose own data cannot tell whether the set acts there. Their PIPs are high only "
    "because the prior expects effects to be shared."
)
_SHARING_KEY = "The likeliest variables' PIPs. Where one is over 0.5, + or − is the sign of the coefficient."


def shared_fields(data: Tasks, pip: np.ndarray, coef: np.ndarray, coef_sd: np.ndarray) -> dict[str, Any]:
    """Return the fields of a `Selection`, from (K, p) arrays with coefficients in the user's units."""
    silent = np.argwhere(~data.informative)
    shown = ", ".join(f"{data.variables[j]} in {data.names[k]}" for k, j in silent[:_NAMED])
    more = f" and {len(silent) - _NAMED} more" if len(silent) > _NAMED else ""
    return {
        "pip": data.labels.wrap(np.clip(pip, 0.0, 1.0), name="pip"),
        "coef": data.labels.wrap(coef, name="coef"),
        "coef_sd": data.labels.wrap(coef_sd, name="coef_sd"),
        "offsets": data.offsets(coef),
        "spread": Spread.of(data, pip, coef) if data.has_rows else None,
        "family": data.family,
        "dense": data.dense if data.dense.any() else None,
        "covariates": list(data.covariates),
        "alleles": [data.alleles.get(name, "") for name in data.variables] if data.alleles else [],
        "signature": data.signature,
        "inputs": list(data.provenance),
        "applied": list(data.applied),
        "notes": [f"Constant or absent, so given PIP 0: {shown}{more}."] if shown else [],
    }


@dataclass(kw_only=True, repr=False, eq=False)
class Selection(Posterior, Result):
    """A posterior over which variables act in which tasks.

    Attributes
    ----------
    pip, coef, coef_sd
        Over (task, variable): the posterior inclusion probability, and the coefficient's posterior
        mean and standard deviation in the user's units. A method of your own may give only the PIPs.
    alleles
        Each variant's counted allele, which its coefficient is for, where the files name it.
    credible_sets
        At 95% coverage and purity 0.5. `find_credible_sets` gives others.
    size_shares
        With ``learn_sharing``, the posterior mean share of effects that act in 1..K tasks. Otherwise None.
    model_name
        Whose posterior this is: "mususie", "mussvs", "gprior_joint", "gprior_separate", or "" for yours.
    """

    pip: xr.DataArray
    # Our engines fill in all of these. An outside method may not.
    coef: xr.DataArray | Any = None
    coef_sd: xr.DataArray | Any = None
    offsets: np.ndarray | Any = None  # (K, 1 + covariates): intercepts, then slopes
    spread: Spread | None = None
    family: str = "gaussian"
    dense: np.ndarray | None = None  # (K, p): the small effects of a hidden factor or a background
    signature: np.ndarray | Any = None  # Of the data, which a result does not hold.
    model_name: str = ""
    covariates: list[str] = field(default_factory=list)
    alleles: list[str] = field(default_factory=list)
    credible_sets: list[CredibleSet] = field(default_factory=list)
    size_shares: xr.DataArray | None = None

    @property
    def probability(self) -> xr.DataArray:
        """The PIPs."""
        return self.pip

    def some_draws(self, count: int, rng: np.random.Generator) -> Draws | None:
        """Return up to `count` draws of the coefficients as one chain, if it has or can make any."""
        return None

    def start(self) -> Start:
        """Return the effects from which `fit(init=self)` begins."""
        raise InputError(
            f"init is a {type(self).__name__}; give a result of fit, sample, metropolis or exact."
        )

    def _required_models(self) -> Models:
        if (models := self.models()) is None:
            raise InputError("This answer holds each variable's PIP, and no joint probabilities; use sample.")
        return models

    def _entries(self) -> Iterator[Entries]:
        yield self._required_models().entries()[1]

    def _sets(self, data: Tasks, coverage: float, min_purity: float) -> list[CredibleSet]:
        if (models := self.models()) is None:
            return sets_from_pips(data, self.pip.to_numpy(), coverage, min_purity)
        return sets_from_models(data, models, coverage, min_purity)

    def in_every_task(self) -> xr.DataArray | None:
        """Return each variable's probability of acting in every task."""
        return None if self.sharing is None else self.sharing.isel(tasks=-1, drop=True)

    def require_own(self, data: Tasks) -> Tasks:
        """Return the working data that this result came from, if they are those of `data`."""
        # A result that was not adjusted, such as one from an earlier release, belongs to the data as given.
        data = working_data(data, self.prior) if self.applied else as_given(data)
        named = (list(data.names), list(data.variables)) == (self.tasks, self.variables)
        if not named or not self.has_signature(data.signature, data.names):
            raise InputError("These are not the tasks that the result came from; pass the same Tasks.")
        return data

    def find_credible_sets(
        self, data: Tasks, coverage: float = COVERAGE, min_purity: float = MIN_PURITY
    ) -> list[CredibleSet]:
        """Return credible sets at another coverage or purity. `data` supplies the correlations."""
        if not fraction("coverage", coverage):
            raise InputError("coverage is 0; give a number above 0, such as 0.95.")
        return self._judged_sets(self.require_own(data), coverage, fraction("min_purity", min_purity))

    def with_sets(self, data: Tasks) -> Self:
        """Fill in `credible_sets`, which is the last step in building a result from `data`."""
        self.credible_sets = self._judged_sets(data, COVERAGE, MIN_PURITY)
        return self

    def _judged_sets(self, data: Tasks, coverage: float, min_purity: float) -> list[CredibleSet]:
        sets = self._sets(data, coverage, min_purity)
        if self.coef is None or self.coef_sd is None:
            return sets
        return with_undecided(sets, data, self.pip, self.coef, self.coef_sd)

    @cached_property
    def sharing(self) -> xr.DataArray | Any:
        """Over (variable, tasks): the probability of acting in exactly that many tasks, from 0 to K."""
        return sharing_table(self._entries(), self.pip)

    def subset_probability(self, tasks: Sequence[str] | None = None, *, exactly: bool = True) -> xr.DataArray:
        """Return each variable's probability of acting in the named tasks, by default all of them.

        With `exactly` it acts in those and no others; without, it may act in others too.
        """
        wanted = np.zeros(len(self.tasks), bool)
        wanted[slice(None) if tasks is None else positions_of(tasks, self.tasks, "task")] = True
        if not wanted.any():
            raise InputError("The subset is empty; name a task, or read sharing.sel(tasks=0).")
        probability = np.zeros(self.pip.shape[1])
        for entries in self._entries():
            match = (entries.member == wanted if exactly else entries.member >= wanted).all(axis=1)
            np.add.at(probability, entries.variable[match], entries.weight[match])
        return xr.DataArray(np.clip(probability, 0.0, 1.0), {"variable": self.pip["variable"]}, ("variable",))

    def model_probability(self, indicators: Any) -> float:
        """Return the posterior probability of one model, given as a 0/1 array over (task, variable)."""
        array = checks.finite_array(indicators, 2, "indicators")
        if array.shape != self.pip.shape:
            raise InputError(f"indicators has shape {array.shape}; give one of shape {self.pip.shape}.")
        return self._required_models().probability(array != 0)

    def predict(
        self, X: Any, task: str | None = None, covariates: Any = None, *, interval: float | None = None
    ) -> Any:
        """Return the posterior mean response for new rows, in the user's units.

        With `task`, X is one table and the result one array. Otherwise X is a list with a table per
        task or a dict by task name, and the result is a dict by task name. Frames are matched by
        column name. `covariates` has the form of X, and is needed if the tasks had any.

        For cases it is the chance, and for counts the mean, at the posterior mean of the linear predictor.

        With `interval`, such as 0.9, each array becomes a frame of "mean", "lower" and "upper". A new
        response lies between the last two with that probability, if its row is independent of the data's.
        """
        if self.offsets is None:
            raise InputError("This answer has no intercepts to predict from; use a result of fit or sample.")
        if np.isnan(self.offsets).any():
            raise InputError("Statistics hold no means to predict from; multiply centred rows by .coef.")
        if task is None and len(self.tasks) == 1 and getattr(X, "ndim", None) == 2:
            task = self.tasks[0]
        if task is not None:
            return predicted(self, positions_of(task, self.tasks, "task")[0], X, covariates, interval)
        names = [str(name) for name in X] if isinstance(X, Mapping) else self.tasks
        tables = checks.match_tasks(X, names, "X (or name a task for a single table)", single_ndim=2)
        extras = [None] * len(names)
        if covariates is not None:
            extras = checks.match_tasks(covariates, names, "covariates", single_ndim=2)
        return {
            name: self.predict(table, name, extra, interval=interval)
            for name, table, extra in zip(names, tables, extras, strict=True)
        }

    def predictive_draws(self) -> Draws | None:
        """Return the draws on which prediction intervals rest."""
        return self.some_draws(DRAWS, np.random.default_rng(0))

    def _columns(self) -> dict[str, xr.DataArray]:
        columns = {"pip": self.pip, "coef": self.coef, "coef_sd": self.coef_sd}
        return {name: array for name, array in columns.items() if array is not None}

    def summary(self) -> pd.DataFrame:
        """Return one row per task and variable."""
        return self.with_alleles(long_table(self._columns()))

    def with_alleles(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table by task and variable with the column `allele` after those two, if there is one."""
        table = table.copy(deep=False)
        if self.alleles:
            by_variable = dict(zip(self.variables, self.alleles, strict=True))
            table.insert(2, "allele", table["variable"].map(by_variable))
        return table

    def caveat(self) -> str | None:
        """Say that it is an approximation, if it is, and how to validate it."""
        if not self.origin().approximate:
            return None
        return (
            "This is an approximation, and its PIPs can be far from the posterior's. Before you report "
            "them, run mususie validate with the same options, or validate() in Python."
        )

    def highlights(self, rows: int = 10) -> pd.DataFrame:
        """Return the rows with the highest PIPs."""
        summary = self.summary()
        # Rounding error, which differs between machines, must not order the PIPs that are equal.
        return summary.iloc[np.argsort(-summary["pip"].to_numpy().round(12), kind="stable")[:rows]]

    def credible_set_table(self) -> pd.DataFrame:
        """Return one row per credible set."""
        return set_table(self.credible_sets).drop(columns="undecided")

    def findings(self, rows: int) -> Iterator[Section]:
        """Yield the highest PIPs and the credible sets."""
        yield Section("Highest PIPs", self.highlights(rows))
        title = f"Credible sets at {COVERAGE:.0%}"
        if any(found.undecided for found in self.credible_sets):
            yield limited(title, set_table(self.credible_sets), rows, _UNDECIDED_KEY)
        else:
            yield limited(title, self.credible_set_table(), rows)

    def views(self) -> Iterator[View]:
        """Yield the PIPs by task, and what the tasks share."""
        from mususie_ppl.report import plots

        if self.is_about_edges:
            yield View("edges", "Edge probabilities", partial(plots.plot_edge_matrices, self))
        else:
            yield View("pips", "PIPs by task", partial(plots.plot_pips, self))
            title = "What is shared" if len(self.tasks) > 1 else None
            yield View("sharing", title, partial(plots.plot_sharing, self), _SHARING_KEY)

    def files(self) -> dict[str, pd.DataFrame | bytes]:
        """Return the PIPs and the credible sets."""
        return {"pip.csv": self.summary(), "credible_sets.csv": set_table(self.credible_sets)}

    def _subject(self) -> str:
        tasks, variables = counted(len(self.tasks), "task"), counted(self.pip.shape[1], "variable")
        return f"{MODEL_TITLES[self.model_name]}, {tasks} and {variables}"

    def _expand(
        self,
        draws: Draws,
        data: Tasks | None,
        variables: Any,
        predictive: bool,
        likelihood: bool,
        seed: int | None,
    ) -> Any:
        """Return an ArviZ trace of `draws`."""
        columns = None
        if variables is not None:
            columns = np.unique(positions_of(variables, self.variables, "variable"))
        groups = draws.groups(self.pip, columns)
        if predictive or likelihood:
            if data is None:
                raise InputError(
                    "Predictive draws and log-likelihoods need the rows; pass the Tasks as data."
                )
            rng = np.random.default_rng([chosen_seed(seed), 1])
            from mususie_ppl.results.pointwise import pointwise_groups  # SciPy's statistics load slowly.

            groups |= pointwise_groups(self.require_own(data), draws, predictive, likelihood, rng)
        return arviz_adapter.to_trace(groups)


def sharing_table(blocks: Iterable[Entries], pip: xr.DataArray) -> xr.DataArray:
    """Return, over (variable, tasks), the probability of acting in exactly that many tasks."""
    table = np.zeros((pip.shape[1], len(pip) + 1))
    for entries in blocks:
        np.add.at(table, (entries.variable, entries.member.sum(axis=1)), entries.weight)
    table[:, 0] = 1 - table.sum(axis=1)
    return labelled_sharing(table, pip)


def labelled_sharing(table: np.ndarray, pip: xr.DataArray) -> xr.DataArray:
    """Label (p, K + 1) probabilities of acting in 0..K tasks."""
    coords = {"variable": pip["variable"], "tasks": np.arange(table.shape[1])}
    return xr.DataArray(np.clip(table, 0.0, 1.0), coords, ("variable", "tasks"), "sharing")
