"""What every variable-selection result offers, whichever engine made it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data import checks
from mususie_ppl.data.categories import with_levels
from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.tasks import Tasks, as_given, working_data
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError
from mususie_ppl.options import chosen_seed, fraction
from mususie_ppl.results import arviz_adapter
from mususie_ppl.results.credible import COVERAGE, MIN_PURITY, CredibleSet, sets_from_models
from mususie_ppl.results.draws import Draws
from mususie_ppl.results.models import Entries, Models
from mususie_ppl.results.pips import Pips
from mususie_ppl.results.posterior import same_signature
from mususie_ppl.results.tables import long_table
from mususie_ppl.results.undecided import with_undecided

MODEL_TITLES = {
    "mususie": "muSuSiE",
    "mussvs": "muSSVS",
    "gprior_joint": "the joint g-prior model",
    "gprior_separate": "separate g-prior models",
}
# A note names this many variables, and counts the rest.
_NAMED = 5


class Start(NamedTuple):
    """Effects from which IBSS can begin."""

    coef: np.ndarray  # (effects, K, p), in the user's units
    noise_variance: np.ndarray  # (K,)
    slab_variance: np.ndarray | None = None  # (effects,)


def seated_start(variable: np.ndarray, coef: np.ndarray, count: int, noise_variance: np.ndarray) -> Start:
    """Return a start with one effect per filled seat, from `variable` (S,) and `coef` (S, K)."""
    filled = np.flatnonzero(variable >= 0)
    effects = np.zeros((len(filled), coef.shape[1], count))
    effects[np.arange(len(filled)), :, variable[filled]] = coef[filled]
    return Start(effects, noise_variance)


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
        "covariates": list(data.covariates),
        "signature": data.signature,
        "inputs": list(data.provenance),
        "applied": list(data.applied),
        "notes": [f"Constant or absent, so given PIP 0: {shown}{more}."] if shown else [],
    }


@dataclass(kw_only=True, repr=False, eq=False)
class Selection(Pips):
    """A posterior over which variables act in which tasks.

    Attributes
    ----------
    pip, coef, coef_sd
        Over (task, variable): the posterior inclusion probability, and the coefficient's posterior
        mean and standard deviation in the user's units.
    credible_sets
        At 95% coverage and purity 0.5. `find_credible_sets` gives others.
    size_shares
        With ``learn_sharing``, the posterior mean share of effects that act in 1..K tasks. Otherwise None.
    model_name
        Whose posterior this is: "mususie", "mussvs", "gprior_joint" or "gprior_separate".
    """

    model_name: str
    coef: xr.DataArray
    coef_sd: xr.DataArray
    offsets: np.ndarray  # (K, 1 + covariates): intercepts, then slopes
    covariates: list[str]
    signature: np.ndarray

    def models(self) -> Models:
        """Return weighted models that stand for the posterior."""
        raise NotImplementedError

    def start(self) -> Start:
        """Return the effects from which `fit(init=self)` begins."""
        raise NotImplementedError

    def _entries(self) -> Iterator[Entries]:
        yield self.models().entries()[1]

    def _sets(self, data: Tasks, coverage: float, min_purity: float) -> list[CredibleSet]:
        return sets_from_models(data, self.models(), coverage, min_purity)

    def in_every_task(self) -> xr.DataArray:
        """Return each variable's probability of acting in every task."""
        return self.sharing.isel(tasks=-1, drop=True)

    def require_own(self, data: Tasks) -> Tasks:
        """Return the working data that this result came from, if they are those of `data`."""
        # A result that was not adjusted, such as one from an earlier release, belongs to the data as given.
        data = working_data(data, self.prior) if self.applied else as_given(data)
        named = (list(data.names), list(data.variables)) == (self.tasks, self.variables)
        if not named or not same_signature(data.signature, self.signature):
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
        return with_undecided(self._sets(data, coverage, min_purity), data, self.pip, self.coef, self.coef_sd)

    @cached_property
    def sharing(self) -> xr.DataArray:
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
        return self.models().probability(array != 0)

    def predict(self, X: Any, task: str | None = None, covariates: Any = None) -> Any:
        """Return the posterior mean response for new rows, in the user's units.

        With `task`, X is one table and the result one array. Otherwise X is a list with a table per
        task or a dict by task name, and the result is a dict by task name. Frames are matched by
        column name. `covariates` has the form of X, and is needed if the tasks had any.
        """
        if np.isnan(self.offsets).any():
            raise InputError("Statistics hold no means to predict from; multiply centred rows by .coef.")
        if task is None and len(self.tasks) == 1 and getattr(X, "ndim", None) == 2:
            task = self.tasks[0]
        if task is not None:
            k = positions_of(task, self.tasks, "task")[0]
            return self._linear(X, self.variables, self.coef.to_numpy()[k], f"Task {task!r}") + self._offset(
                k, X, covariates
            )
        names = [str(name) for name in X] if isinstance(X, Mapping) else self.tasks
        tables = checks.match_tasks(X, names, "X (or name a task for a single table)", single_ndim=2)
        extras = (
            [None] * len(names)
            if covariates is None
            else checks.match_tasks(covariates, names, "covariates", 2)
        )
        return {
            name: self.predict(table, name, extra)
            for name, table, extra in zip(names, tables, extras, strict=True)
        }

    def _offset(self, k: int, X: Any, covariates: Any) -> Any:
        if (covariates is None) == bool(self.covariates):
            raise InputError(f"The fit adjusted for the covariates {self.covariates}; pass exactly those.")
        if covariates is None:
            return self.offsets[k, 0]
        where = f"Task {self.tasks[k]!r}, covariates"
        checks.require_same_rows(X, covariates, len(covariates), where)
        return self.offsets[k, 0] + self._linear(covariates, self.covariates, self.offsets[k, 1:], where)

    @staticmethod
    def _linear(table: Any, names: list[str], coef: np.ndarray, where: str) -> np.ndarray:
        if isinstance(table, pd.DataFrame):
            table, used = with_levels(table, names), np.flatnonzero(coef)
            columns = checks.unique_names(table.columns, f"{where}: column")
            table, coef = table.iloc[:, positions_of([names[j] for j in used], columns, "column")], coef[used]
        array = checks.finite_array(table, 2, where)
        if array.shape[1] != len(coef):
            raise InputError(
                f"{where} has {array.shape[1]} columns; give the {len(coef)} of the fit, in order."
            )
        return array @ coef

    def _columns(self) -> dict[str, xr.DataArray]:
        return {"pip": self.pip, "coef": self.coef, "coef_sd": self.coef_sd}

    def summary(self) -> pd.DataFrame:
        """Return one row per task and variable."""
        return long_table(self._columns())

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
        columns = (
            None if variables is None else np.unique(positions_of(variables, self.variables, "variable"))
        )
        groups = draws.groups(self.pip, columns)
        if predictive or likelihood:
            if data is None:
                raise InputError(
                    "Predictive draws and log-likelihoods need the rows; pass the Tasks as data."
                )
            rng = np.random.default_rng([chosen_seed(seed), 1])
            groups |= draws.pointwise_groups(self.require_own(data), predictive, likelihood, rng)
        return arviz_adapter.to_trace(groups)


def aligned_start(result: Selection, data: Tasks) -> Start:
    """Return a result's `start`, with its tasks and variables in the order of `data`."""
    tasks = positions_of(data.names, result.tasks, "task in the earlier result called")
    variables = positions_of(data.variables, result.variables, "variable in the earlier result called")
    start = result.start()
    return Start(start.coef[:, tasks][:, :, variables], start.noise_variance[tasks], start.slab_variance)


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
