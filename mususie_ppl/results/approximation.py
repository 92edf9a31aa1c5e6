"""`Approximation`: anyone's answer, ready to be judged."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from mususie_ppl.data import answers
from mususie_ppl.data.labels import Labels, names_along, positions_of
from mususie_ppl.data.tasks import Tasks, checked_tasks, working_data
from mususie_ppl.data.wording import counted
from mususie_ppl.errors import InputError
from mususie_ppl.options import one_of
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.results.credible import CredibleSet
from mususie_ppl.results.posterior import EDGES, SELECTION, Bound, Origin
from mususie_ppl.results.selection import Selection


def _read_answer(labels: Labels, dims: tuple[str, ...], pip: Any, coef: Any, coef_sd: Any) -> dict[str, Any]:
    """Return the arrays of an `Approximation`. A long table may hold the coefficients beside the PIPs."""
    axes = {dim: labels.names(dim) for dim in dims}
    fields = {"pip": labels.wrap(answers.probabilities(pip, axes, "The answer"), *dims, name="pip")}
    for name, values in (("coef", coef), ("coef_sd", coef_sd)):
        values = pip if values is None and answers.is_long(pip, axes) and name in pip else values
        if values is not None:
            fields[name] = labels.wrap(answers.labelled_values(values, axes, name, (name,)), *dims, name=name)
    least = float(fields["coef_sd"].min()) if "coef_sd" in fields else 0.0
    if least < 0:
        raise InputError(f"coef_sd has {least:g}; give standard deviations of at least 0.")
    return fields


def _listed_sets(table: Any, pip: xr.DataArray) -> list[CredibleSet]:
    """Return the sets that a long table marks in a column "cs", by task. Missing, 0 and −1 mean none."""
    axes = {str(dim): names_along(pip, str(dim)) for dim in pip.dims}
    if pip.dims != SELECTION or not answers.is_long(table, axes) or "cs" not in table:
        return []
    marks = table["cs"].reset_index(drop=True)
    k, j = answers.long_places(table, axes, "The answer")
    inside = marks.notna() & ~marks.astype(str).isin(["-1", "0", "-1.0", "0.0", ""])
    groups = marks[inside].groupby([k[inside], marks[inside]], sort=False).groups
    return [_claimed(pip, j[rows], [k[rows[0]]]) for rows in groups.values()]


def _claimed(pip: xr.DataArray, members: np.ndarray, tasks: list[int] | slice) -> CredibleSet:
    """Return a set whose coverage is the largest sum of its PIPs in one of `tasks`."""
    mass, names = np.zeros(len(pip)), names_along(pip, "variable")
    mass[tasks] = np.minimum(pip.to_numpy()[tasks][:, members].sum(axis=1), 1.0)
    shares = dict(zip(names_along(pip, "task"), (mass / max(mass.max(), 1e-300)).tolist(), strict=True))
    return CredibleSet([names[j] for j in members], float(mass.max()), float("nan"), shares)


@dataclass(kw_only=True, repr=False, eq=False, init=False)
class Approximation(Selection):
    """Your own method's answer, for `compare`. `approximate` returns one too.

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
        Lists of variables. A long table may mark them in a column "cs" instead. By default, groups of
        correlated variables whose PIPs add up to 0.95.
    elbo, prior
        The method's final ELBO, with every constant, and the prior that it holds for, with the variances
        fixed where the method ended. Its KL divergence is then scored.
    model
        Whose evidence that ELBO bounds: "mussvs" or "mususie". By default muSuSiE's for a slab variance per
        effect, and otherwise that of the reference.

    Attributes
    ----------
    sharing, converged, elbo_trace, slab_variance, noise_variance, size_shares
        What the method reported, or None.

    Examples
    --------
    >>> from mususie_ppl import load_diabetes
    >>> Approximation(load_diabetes(), np.full((2, 9), 0.5), name="a coin").headline()
    'Approximation by a coin: 2 tasks and 9 variables.'
    """

    name: str
    sharing: xr.DataArray | None = None
    converged: bool | None = None
    elbo_trace: np.ndarray | None = None
    slab_variance: float | None = None
    noise_variance: np.ndarray | None = None
    bounded_model: str | None = None  # With a stated ELBO: its model, or "" for the reference's.

    def __init__(
        self,
        data: Tasks,
        pip: Any,
        coef: Any = None,
        coef_sd: Any = None,
        name: str = "mine",
        *,
        credible_sets: Iterable[Iterable[str]] | None = None,
        elbo: float | None = None,
        prior: Prior | None = None,
        model: str | None = None,
    ) -> None:
        selecting = checked_tasks(data, getattr(data, "has_response", True)).has_response
        fields = _read_answer(data.labels, SELECTION if selecting else EDGES, pip, coef, coef_sd)
        super().__init__(
            prior=prior and checked_prior(prior),
            signature=data.signature,
            inputs=list(data.provenance),
            applied=list(data.applied),
            **fields,
        )
        self.name = str(name)
        if elbo is not None or model is not None:
            self.bounded_model = self._checked_model(data, elbo, model)
            self.elbo_trace = np.array([elbo], float)
        if credible_sets is not None and not selecting:
            raise InputError("Graphs have no credible sets; leave credible_sets out.")
        if credible_sets is not None:
            for names in credible_sets:
                members = positions_of(names, data.variables, "variable (named in credible_sets)")
                self.credible_sets.append(_claimed(self.pip, members, slice(None)))
        elif selecting:
            self.credible_sets = _listed_sets(pip, self.pip) or self.with_sets(data).credible_sets

    def _checked_model(self, data: Tasks, elbo: Any, model: str | None) -> str:
        """Refuse an ELBO that belongs to no one evidence. Return its model, if that is known."""
        prior = self.prior
        if not isinstance(elbo, Real) or not np.isfinite(float(elbo)):
            raise InputError(f"elbo is {elbo!r}; give the method's final ELBO, as a finite number.")
        if prior is None or prior.slab_variance is None or prior.noise_variance is None:
            raise InputError(
                "An ELBO needs the variances at which the method ended; give them as "
                "prior=prior.replace(slab_variance=..., noise_variance=...)."
            )
        if not self.has_signature(working_data(data, prior).signature, data.names):
            raise InputError(
                "These tasks were adjusted, and a stated noise variance turns that off, so the ELBO could be "
                "of either data; run the method on Tasks(..., adjust=False), or through validate or "
                "benchmark."
            )
        if model is not None:
            return one_of("model", model, ("mussvs", "mususie"))
        return (
            "mususie"
            if isinstance(prior.slab_variance, Sequence) or "noise_variance" in prior.learned
            else ""
        )

    @classmethod
    def unattached(cls, labels: Labels, dims: tuple[str, ...], pip: Any) -> "Approximation":
        """Return bare probabilities under some labels, where the data are not at hand."""
        made, fields = object.__new__(cls), _read_answer(labels, dims, pip, None, None)
        Selection.__init__(made, prior=None, credible_sets=_listed_sets(pip, fields["pip"]), **fields)
        made.name = "your answer"
        return made

    def origin(self) -> Origin:
        """Say whose approximation this is."""
        return Origin(self.name, approximate=True, converged=self.converged is not False)

    def bound(self) -> Bound | None:
        """Return the ELBO that was stated with its prior, if one was."""
        if self.bounded_model is None or self.elbo is None or self.prior is None:
            return None
        return Bound(self.elbo, self.prior, self.bounded_model or None)

    @property
    def elbo(self) -> float | None:
        """The final evidence lower bound, for a method that has one."""
        return None if self.elbo_trace is None else float(self.elbo_trace[-1])

    def headline(self) -> str:
        """Say whose answer this is."""
        ending = {True: ", converged", False: ", not converged", None: ""}[self.converged]
        size = f"{counted(len(self.tasks), 'task')} and {counted(len(self.variables), 'variable')}"
        return f"Approximation by {self.name}: {size}{ending}."


Answer = Approximation  # The manual of c9fcdfc shows this name.
