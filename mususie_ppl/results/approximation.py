"""`Approximation`: anyone's answer, ready to be judged."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data import answers
from mususie_ppl.data.labels import Labels, names_along, positions_of
from mususie_ppl.data.tasks import Tasks, checked_tasks
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError
from mususie_ppl.results.credible import CredibleSet, sets_from_pips
from mususie_ppl.results.pips import Pips
from mususie_ppl.results.posterior import EDGES, SELECTION, Origin
from mususie_ppl.results.tables import long_table
from mususie_ppl.results.undecided import with_undecided


@dataclass(kw_only=True, repr=False, eq=False)
class Answer(Pips):
    """Probabilities from some method, with whatever else it gives. `Approximation` builds one from data.

    Attributes
    ----------
    pip
        Over (task, variable), or for graphs over (task, parent, child).
    coef, coef_sd
        Posterior means and standard deviations in the data's units, or None.
    credible_sets
        As given, or else groups of correlated variables whose PIPs add up to 0.95.
    sharing
        Over (variable, tasks), as in `Selection`, or None.
    converged, elbo_trace, slab_variance, noise_variance, size_shares
        What the method reported, or None.
    """

    name: str
    sharing: xr.DataArray | None = None
    converged: bool | None = None
    elbo_trace: np.ndarray | None = None
    slab_variance: float | None = None
    noise_variance: np.ndarray | None = None

    def origin(self) -> Origin:
        """Say whose approximation this is."""
        return Origin(self.name, approximate=True, converged=self.converged is not False)

    def in_every_task(self) -> xr.DataArray | None:
        """Return each variable's probability of acting in every task, if the method gave it."""
        return None if self.sharing is None else self.sharing.isel(tasks=-1, drop=True)

    @property
    def elbo(self) -> float | None:
        """The final evidence lower bound, for a method that has one."""
        return None if self.elbo_trace is None else float(self.elbo_trace[-1])

    def summary(self) -> pd.DataFrame:
        """Return one row per task and variable, or pair of variables."""
        columns = {"pip": self.pip, "coef": self.coef, "coef_sd": self.coef_sd}
        return long_table({name: array for name, array in columns.items() if array is not None})

    def headline(self) -> str:
        """Say whose answer this is."""
        ending = {True: ", converged", False: ", not converged", None: ""}[self.converged]
        size = f"{counted(len(self.tasks), 'task')} and {counted(len(self.variables), 'variable')}"
        return f"Approximation by {self.name}: {size}{ending}."


def read_answer(labels: Labels, dims: tuple[str, ...], pip: Any, coef: Any, coef_sd: Any) -> dict[str, Any]:
    """Return the arrays of an `Answer`. A long table may hold the coefficients beside the PIPs."""
    axes = {dim: labels.names(dim) for dim in dims}
    fields = {"pip": labels.wrap(answers.probabilities(pip, axes, "The answer"), *dims, name="pip")}
    for name, values in (("coef", coef), ("coef_sd", coef_sd)):
        values = pip if values is None and answers.is_long(pip, axes) and name in pip else values
        if values is not None:
            fields[name] = labels.wrap(answers.labelled_values(values, axes, name, (name,)), *dims, name=name)
    if "coef_sd" in fields and fields["coef_sd"].min() < 0:
        raise InputError(
            f"coef_sd has {float(fields['coef_sd'].min()):g}; give standard deviations of at least 0."
        )
    return fields


def listed_sets(table: Any, pip: xr.DataArray) -> list[CredibleSet]:
    """Return the sets that a long table marks in a column "cs", by task. Missing, 0 and −1 mean none."""
    axes = {dim: names_along(pip, dim) for dim in SELECTION} if pip.dims == SELECTION else {}
    if not axes or not answers.is_long(table, axes) or "cs" not in table:
        return []
    marks = table["cs"].reset_index(drop=True)
    k, j = answers.long_places(table, axes, "The answer")
    inside = marks.notna() & ~marks.astype(str).isin(["-1", "0", "-1.0", "0.0", ""])
    groups = marks[inside].groupby([k[inside], marks[inside]], sort=False).groups
    return [_claimed(pip, j[rows], [k[rows[0]]]) for rows in groups.values()]


def _claimed(pip: xr.DataArray, members: np.ndarray, tasks: Iterable[int]) -> CredibleSet:
    mass = np.zeros(len(pip))
    mass[list(tasks)] = np.minimum(pip.to_numpy()[list(tasks)][:, members].sum(axis=1), 1.0)
    shares = dict(zip(names_along(pip, "task"), (mass / max(mass.max(), 1e-300)).tolist(), strict=True))
    return CredibleSet(
        [names_along(pip, "variable")[j] for j in members], float(mass.max()), float("nan"), shares
    )


class Approximation(Answer):
    """Your own method's answer, for `compare`.

    Parameters
    ----------
    data
        The tasks that it came from.
    pip
        Inclusion probabilities over (task, variable); for data with no response, edge probabilities over
        (task, parent, child). An array, a DataArray, a wide table, a long one with the columns task, variable
        and pip, or a dict by task. Labels are matched by name, in any order.
    coef, coef_sd
        Posterior means and standard deviations in the data's units, in the same forms.
    credible_sets
        Lists of variables. A long table may mark them in a column "cs" instead.

    Examples
    --------
    >>> from mususie_ppl import load_diabetes
    >>> Approximation(load_diabetes(), np.full((2, 9), 0.5), name="a coin").headline()
    'Approximation by a coin: 2 tasks and 9 variables.'
    """

    def __init__(
        self,
        data: Tasks,
        pip: Any,
        coef: Any = None,
        coef_sd: Any = None,
        name: str = "mine",
        *,
        credible_sets: Iterable[Iterable[str]] | None = None,
    ) -> None:
        selecting = checked_tasks(data, getattr(data, "has_response", True)).has_response
        fields = read_answer(data.labels, SELECTION if selecting else EDGES, pip, coef, coef_sd)
        super().__init__(
            prior=None,
            name=str(name),
            signature=data.signature,
            inputs=list(data.provenance),
            applied=list(data.applied),
            **fields,
        )
        if credible_sets is not None and not selecting:
            raise InputError("Graphs have no credible sets; leave credible_sets out.")
        if credible_sets is not None:
            members = [
                positions_of(names, data.variables, "variable (named in credible_sets)")
                for names in credible_sets
            ]
            self.credible_sets = [_claimed(self.pip, own, range(len(data.names))) for own in members]
        elif selecting:
            self.credible_sets = listed_sets(pip, self.pip) or self._built_sets(data)

    def _built_sets(self, data: Tasks) -> list[CredibleSet]:
        sets = sets_from_pips(data, self.pip.to_numpy())
        if self.coef is None or self.coef_sd is None:
            return sets
        return with_undecided(sets, data, self.pip, self.coef, self.coef_sd)
