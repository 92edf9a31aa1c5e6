"""`certify`: judge any PyMC trace that has indicators, and make it a reference."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.certification.certificate import Certificate
from mususie_ppl.certification.evidence import Evidence
from mususie_ppl.certification.judge import Assessment, Judge, restated_by_arviz, warn_unless_certified
from mususie_ppl.certification.mixing import batch_cuts
from mususie_ppl.certification.selection import VisitedIndicators, indicators_moved, pip_subject
from mususie_ppl.certification.traces import (
    divergences,
    frozen_chains,
    indicator_draws,
    other_quantities,
    recorded_inclusion,
    recorded_search,
)
from mususie_ppl.data import answers
from mususie_ppl.data.tasks import Tasks, checked_tasks
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.clock import clock
from mususie_ppl.results.credible import COVERAGE, MIN_PURITY, sets_from_models
from mususie_ppl.results.models import Models
from mususie_ppl.results.posterior import SELECTION, Origin
from mususie_ppl.results.selection import Selection, sharing_table

_NOT_ENUMERATED = "It was not held against enumeration, since a trace holds no model."
_UNCHECKED = (
    "It was not held against enumeration or against the model's own density, since a trace holds no model.",
    "Nor does a trace show whether its chains started far apart.",
)


@dataclass(kw_only=True, repr=False, eq=False)
class Reference(Selection):
    """A posterior that other answers are compared with. See `Selection` for the PIPs and the credible sets.

    Attributes
    ----------
    pip_mcse
        The Monte Carlo standard error of each PIP.
    certificate
        The checks behind `certified`, and those that could not be made.
    visited
        The draws, as models.
    """

    name: str
    sharing: xr.DataArray = field()
    pip_mcse: xr.DataArray
    certificate: Certificate
    visited: Models = field(repr=False)

    @property
    def certified(self) -> bool:
        """Whether the chains passed every check that could be made."""
        return self.certificate.certified

    def origin(self) -> Origin:
        """Say whose chains these are."""
        return Origin(self.name, certificate=self.certificate, mcse=self.pip_mcse)

    def models(self) -> Models:
        """Return the draws as models."""
        return self.visited

    def summary(self) -> pd.DataFrame:
        """Return one row per task and variable."""
        return super().summary().assign(pip_mcse=self.pip_mcse.to_numpy().ravel())

    def headline(self) -> str:
        """Say whether it is certified."""
        return f"Reference from {self.name}. {self.certificate.sentence()}"


def _by_effect(gamma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn (chain, draw, K, p) into each draw's variables, and their tasks."""
    acting = gamma.any(axis=2)
    variable = np.argsort(~acting, axis=2, kind="stable")[..., : max(1, int(acting.sum(axis=2).max()))]
    member = np.take_along_axis(gamma.swapaxes(2, 3), variable[..., None], axis=2)
    return np.where(member.any(axis=3), variable, -1).astype(np.int32), member


def certify(trace: Any, data: Tasks, indicators: str = "gamma") -> Reference:
    """Hold a trace of your own model to the certificate, and return it as a reference for `compare`.

    `indicators` names a 0/1 variable over (task, variable), whose labels are matched by name if it has any.
    R-hat and ESS are checked for every indicator that moves and for every entry of the model's other
    variables. This package's step records its search for modes in the trace, and that is judged too. Its PIPs
    also count the states between draws. Any other sampler's chains fail if they hardly move, and its
    certificate says that no one looked for modes.
    """
    began, data = clock(), checked_tasks(data)
    array = indicator_draws(trace, indicators)
    first, axes = array.isel(chain=0, draw=0, drop=True), {dim: data.labels.names(dim) for dim in SELECTION}
    places = first.copy(data=np.arange(first.size).reshape(first.shape))
    order = answers.labelled_values(places, axes, f"The trace's {indicators!r}", ()).astype(int)
    values = array.to_numpy().reshape(*array.shape[:2], -1)[:, :, order]
    fractions = values[(values != 0) & (values != 1) & np.isfinite(values)]
    if len(fractions):
        raise InputError(
            f"The trace's {indicators!r} has the value {fractions[0]:g}; "
            "name a 0/1 variable, or give the means of a relaxation to compare."
        )
    (variable, member), cuts = _by_effect(values == 1), batch_cuts(values.shape[1])
    sizes, inclusion = (variable >= 0).sum(axis=2), recorded_inclusion(trace, indicators)
    search_report = None if inclusion is None else recorded_search(trace)
    means = values if inclusion is None else inclusion.reshape(*array.shape[:2], -1)[:, :, order]
    evidence = Evidence(
        batches=np.add.reduceat(means, cuts[:-1], axis=1, dtype=float) / np.diff(cuts)[:, None, None],
        log_density=None,
        quantities={"model size": sizes, **dict(other_quantities(trace, indicators))},
        moved=indicators_moved(variable, member),
        indicators=VisitedIndicators(variable, member, data),
        search_report=search_report,
        divergences=divergences(trace),
        unchecked=[_NOT_ENUMERATED] if search_report else _UNCHECKED,
    )
    assessment = restated_by_arviz(Judge(pip_subject(data)).rule(evidence), evidence)
    count = variable[..., 0].size
    error = assessment.error
    if frozen := None if search_report else frozen_chains(values):
        # Chains that agree only because they stood still bound no error.
        error = np.maximum(error, 0.5 * data.informative)
        if evidence.moved:  # Otherwise the judge has said it.
            assessment.certificate.failures.append(frozen)
    models = Models(
        variable.reshape(count, -1), member.reshape(count, *member.shape[2:]), np.full(count, 1 / count)
    )
    pip = data.labels.wrap(np.clip(assessment.estimate, 0.0, 1.0), name="pip")
    result = Reference(
        name="a trace of your own",
        pip=pip,
        pip_mcse=data.labels.wrap(error, name="pip_mcse"),
        certificate=assessment.certificate,
        visited=models,
        sharing=sharing_table([models.entries()[1]], pip),
        credible_sets=sets_from_models(data, models, COVERAGE, MIN_PURITY),
        signature=data.signature,
        inputs=list(data.provenance),
        applied=list(data.applied),
        prior=None,
        seconds=clock() - began,
    )
    warn_unless_certified(assessment.certificate, _remedy(assessment, evidence, bool(frozen)))
    return result


def _remedy(assessment: Assessment, evidence: Evidence, frozen: bool) -> str:
    """Return advice on the first cause that applies. More draws mend only the last."""
    chains, draws = evidence.shape
    causes = {
        "run at least two chains": chains < 2,
        "find what makes the model's density or its variables overflow": not all(
            np.isfinite(values).all() for values in evidence.quantities.values()
        ),
        "remove the divergences, which more draws will not do: rescale or reparametrise the continuous "
        "variables, or with NUTS raise target_accept": evidence.divergences,
        "build the indicators with indicator_prior and leave them to this package's step, whose search for "
        "modes can tell a settled chain from a frozen one": frozen,
        "run sample on the nearest model that it has, since it searches for longer, and fewer variables or "
        "more rows may be needed": evidence.unfinished_search,
        "help the chains to cross between the modes in which they sit, with a smoother parametrisation, "
        "tempering or far more draws": assessment.trapped,
    }
    longer = f"draw about {math.ceil(np.clip(1.5 * assessment.growth, 2, 100)) * draws:,} a chain"
    return next((advice for advice, applies in causes.items() if applies), longer)
