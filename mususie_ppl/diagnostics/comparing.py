"""`compare`: hold an answer against a reference, and score it."""

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.diagnostics.comparison import MARGIN, TOLERANCE, Comparison, EdgeComparison, verdict_on
from mususie_ppl.diagnostics.divergence import add_divergence
from mususie_ppl.diagnostics.methods import labelled_like, run_method
from mususie_ppl.errors import InputError
from mususie_ppl.options import fraction
from mususie_ppl.prior import checked_prior
from mususie_ppl.results.approximation import Approximation
from mususie_ppl.results.base import Result, long_table
from mususie_ppl.results.posterior import Posterior
from mususie_ppl.results.selection import MODEL_TITLES

# The probability from which a variable or an edge counts as selected.
_CALL = 0.5


def _adjusted_apart(first: Posterior, second: Posterior) -> bool:
    """Whether the two were adjusted in different ways, so that their working data differ anyway."""
    return {(a.task, a.kind) for a in first.applied} != {(a.task, a.kind) for a in second.applied}


def require_same_data(first: Posterior, second: Posterior) -> None:
    """Refuse results that answer different questions."""
    if first.is_about_edges != second.is_about_edges:
        raise InputError("One result has PIPs and the other has edges; compare two of a kind.")
    tasks, variables = set(first.tasks) ^ set(second.tasks), set(first.variables) ^ set(second.variables)
    if tasks or variables:
        unmatched = f"Task {min(tasks)!r}" if tasks else f"Variable {min(variables)!r}"
        raise InputError(f"{unmatched} is in only one of the results; compute both from the same Tasks.")
    if not _adjusted_apart(first, second) and not first.has_signature(second.signature, second.tasks):
        raise InputError("The results come from different data; compute both from the same Tasks.")


def _differences_in_setup(first: Posterior, second: Posterior) -> list[str]:
    """Say why two results need not agree."""
    notes, ours, theirs = [], first.origin(), second.origin()
    if ours.model and theirs.model and ours.model != theirs.model:
        notes.append(
            f"The models differ: {MODEL_TITLES[ours.model]} against {MODEL_TITLES[theirs.model]}, "
            "so some difference is expected of exact inference too."
        )
    # A g-prior has other parts than the rest, so there is no sense in which its prior could be the same.
    has_gprior = any(str(origin.model).startswith("gprior") for origin in (ours, theirs))
    comparable = first.prior and second.prior and (ours.model == theirs.model or not has_gprior)
    hyperparameters = {ours.hyperparameters, theirs.hyperparameters} - {None}
    if comparable and (first.prior != second.prior or len(hyperparameters) > 1):
        notes.append("The two results have different priors.")
    if first.signature is not None and second.signature is not None and _adjusted_apart(first, second):
        notes.append("The two results have different adjustments, so their working data differ.")
    if ours.model and theirs.model and ours.constraints != theirs.constraints:
        notes.append("The two results have different constraints.")
    if not (ours.converged and theirs.converged):
        notes.append("The variational fit did not converge.")
    if theirs.approximate:
        notes.append(
            "The reference is itself an approximation, so agreement does not show that either is right."
        )
    return notes


def _aligned(array: xr.DataArray, onto: Posterior) -> xr.DataArray:
    """Put an array in the order of a result's labels."""
    return array.sel({dim: onto.tasks if dim == "task" else onto.variables for dim in array.dims})


def _error_of_difference(first: Posterior, second: Posterior) -> xr.DataArray:
    variance = xr.zeros_like(first.probability, float)
    for result in (first, second):
        if (error := result.origin().mcse) is not None:
            variance += _aligned(error, first) ** 2
    return variance**0.5


def pip_table(first: Posterior, second: Posterior) -> pd.DataFrame:
    """Return a row per task and variable, in the order of `first`, with both results' figures."""
    pip, other = first.probability, _aligned(second.probability, first)
    columns = {
        "pip": pip,
        "pip_reference": other,
        "difference": pip - other,
        "mcse": _error_of_difference(first, second),
        "flips": (pip >= _CALL) != (other >= _CALL),
    }
    for name in ("coef", "coef_sd"):
        ours, theirs = getattr(first, name), getattr(second, name)
        if ours is not None and theirs is not None:
            columns |= {name: ours, f"{name}_reference": _aligned(theirs, first)}
    return long_table(columns)


def _edge_table(first: Posterior, second: Posterior) -> pd.DataFrame:
    ours, theirs = first.probability.to_numpy(), _aligned(second.probability, first).to_numpy()
    i, j = np.triu_indices(ours.shape[1], 1)
    i, j = np.where(theirs[:, i, j].sum(axis=0) >= theirs[:, j, i].sum(axis=0), (i, j), (j, i))
    either, other = (np.minimum(values[:, i, j] + values[:, j, i], 1.0) for values in (ours, theirs))
    names, tasks = np.array(first.variables, dtype=object), np.array(first.tasks, dtype=object)
    columns = {
        "task": tasks[:, None],
        "parent": names[i],
        "child": names[j],
        "probability": either,
        "probability_reference": other,
        "difference": either - other,
        "mcse": _error_of_difference(first, second).to_numpy()[:, i, j],
        "flips": (either >= _CALL) != (other >= _CALL),
        "directed": ours[:, i, j],
        "directed_reference": theirs[:, i, j],
    }
    return pd.DataFrame(
        {name: np.broadcast_to(v, either.shape).ravel().tolist() for name, v in columns.items()}
    )


def _held_sets(first: Posterior, second: Posterior) -> pd.DataFrame | None:
    """The mass that the reference gives to some member of each set acting in some task of the set."""
    sets, rows = getattr(first, "credible_sets", ()), []
    if not sets or (models := second.models()) is None:
        return None
    for found in sets:
        inside = np.isin(models.variable, positions_of(found.variables, second.variables, "variable"))
        tasks = positions_of(found.tasks + found.undecided, second.tasks, "task")
        acts = models.member[:, :, tasks].any(axis=2)
        held = float(models.weight @ (inside & acts).any(axis=1) / models.weight.sum())
        rows.append((", ".join(found.variables), ", ".join(found.tasks), found.coverage, min(held, 1.0)))
    return pd.DataFrame(rows, columns=["variables", "tasks", "claims", "holds"])


def _scores(result: Comparison, first: Posterior, second: Posterior) -> dict[str, float]:
    table, tasks = result.table, len(first.tasks)
    ours, theirs = (table[name].to_numpy(float).reshape(tasks, -1) for name in result.pair)
    gap = np.abs(ours - theirs)
    scores = {
        "max_error": result.max_error,
        "mean_error": gap.sum() / max(gap.size, 1),
        "total_error": gap.sum(),
        "calls_changed": table["flips"].sum(),
    }
    if tasks > 1:
        shared, other = first.in_every_task(), second.in_every_task()
        scores["sharing_calls_changed"] = ((ours >= _CALL).all(axis=0) != (theirs >= _CALL).all(axis=0)).sum()
        if shared is not None and other is not None:
            scores["sharing_error"] = abs(shared - _aligned(other, first)).max()
    if "coef_sd" in table:
        chosen = table[(table["pip_reference"] >= _CALL) & (table["coef_sd_reference"] > 0)]
        if len(chosen):
            scores["spread_ratio"] = (chosen["coef_sd"] / chosen["coef_sd_reference"]).median()
    if result.sets is not None:
        scores |= {"set_mass": result.sets["holds"].mean(), "least_set_mass": result.sets["holds"].min()}
    if sets := getattr(first, "credible_sets", ()):
        scores |= {"set_count": len(sets), "set_size": np.mean([len(found.variables) for found in sets])}
    if first.is_about_edges:
        scores["max_directed_error"] = abs(first.probability - _aligned(second.probability, first)).max()
    return {name: float(value) for name, value in scores.items()}


def _ruling(result: Comparison, first: Posterior, second: Posterior) -> tuple[str, str]:
    """Return the verdict and its reason."""
    is_papers = first.is_about_edges and first.origin().model == "mususie"
    roles = {"The reference": second, "The paper's sampler" if is_papers else "The first result": first}
    for role, answer in roles.items():
        certificate = answer.origin().certificate
        if certificate is not None and not certificate.certified:
            return "inconclusive", f"{role} is not certified. {' '.join(certificate.failures)}"
    table, tolerance = result.table, result.tolerance
    one, many = ("edge probability", "edge probabilities") if first.is_about_edges else ("PIP", "PIPs")
    gap, largest = table["difference"].abs(), ""
    if len(table):
        row = table.loc[gap.idxmax()]
        both = " against ".join(f"{row[name]:.3f}" for name in result.pair)
        largest = f"The largest difference is {gap.max():.3f}, for {result.describe(row)} ({both})."
    beyond = int((gap - MARGIN * table["mcse"] > tolerance).sum())
    count = f"1 {one} differs" if beyond == 1 else f"{beyond} {many} differ"
    reasons = {
        "differs": f"{count} by more than {tolerance:g}, beyond Monte Carlo error.",
        "agrees": f"Every {one} is within {tolerance:g} of the reference.",
        "inconclusive": f"Monte Carlo error leaves open whether some {one} differs by {tolerance:g}; "
        "draw more.",
    }
    verdict = verdict_on(gap, table["mcse"], tolerance)
    return verdict, f"{reasons[verdict]} {largest}"


def _checked_reference(value: object) -> Posterior:
    reference = value.as_reference() if isinstance(value, Result) else value
    if not isinstance(reference, Posterior):
        raise InputError(
            f"Cannot compare with a {type(reference).__name__}; give a result of sample, exact or "
            "sample_dags, or pass a trace through certify first."
        )
    return reference


def compare(
    approximation: object, reference: object, tolerance: float = TOLERANCE, *, data: Tasks | None = None
) -> Comparison:
    """Compare an answer with a reference on the same data: PIPs, or the edges of graphs.

    With d the absolute difference of two probabilities and e its Monte Carlo error, the verdict is "differs"
    if some d − 3e exceeds `tolerance`, "agrees" if no d + 3e does, and "inconclusive" otherwise. It is always
    "inconclusive" when either result is an uncertified sample.

    An answer with an ELBO also gets its `kl`, if the reference is its own posterior and has a log evidence.
    For an `Approximation`, `data` lets that posterior be sampled.

    Parameters
    ----------
    approximation
        Any result; or probabilities in any form that `Approximation` takes; or a trace with "gamma"; or, with
        `data`, a function (data, prior, seed) that returns one of those.
    reference
        A result of `sample`, `exact`, `certify`, `sample_dags` or `exact_dags`, or a validation, whose own
        reference is used.
    """
    tolerance, reference = fraction("tolerance", tolerance), _checked_reference(reference)
    if callable(approximation) and data is None:
        raise InputError("A function needs data to run on; pass data=, or use validate(method=).")
    if data is not None:
        approximation = run_method(approximation, data, checked_prior(reference.prior), reference.seed or 0)
    first = labelled_like(approximation, reference)
    require_same_data(first, reference)
    edges = first.is_about_edges
    result = (EdgeComparison if edges else Comparison)(
        table=(_edge_table if edges else pip_table)(first, reference),
        verdict="",
        reason="",
        tolerance=tolerance,
        engines=[first.origin().title, reference.origin().title],
        engine_seconds=[first.seconds, reference.seconds],
        sets=None if edges else _held_sets(first, reference),
        prior=first.prior or reference.prior,
        seed=reference.seed,
        notes=_differences_in_setup(first, reference),
        inputs=list(reference.inputs),
        applied=list(reference.applied),
    )
    result.verdict, result.reason = _ruling(result, first, reference)
    result.scores = _scores(result, first, reference)
    # Every fit has an ELBO, so only one that was stated asks for the time that sampling takes.
    add_divergence(result, first, reference, data if isinstance(first, Approximation) else None)
    return result
