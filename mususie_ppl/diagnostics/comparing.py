"""`compare`: hold an answer against a reference, and score it."""

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data.labels import positions_of
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.diagnostics.comparison import Comparison, EdgeComparison
from mususie_ppl.diagnostics.divergence import add_divergence
from mususie_ppl.diagnostics.methods import labelled_like, run_method
from mususie_ppl.diagnostics.setups import differences_in_setup, require_same_data
from mususie_ppl.diagnostics.verdict import TOLERANCE, verdict_of
from mususie_ppl.errors import InputError
from mususie_ppl.options import fraction
from mususie_ppl.prior import checked_prior
from mususie_ppl.results.approximation import Approximation
from mususie_ppl.results.base import Result
from mususie_ppl.results.posterior import Posterior
from mususie_ppl.results.tables import long_table

# The probability from which a variable or an edge counts as selected.
_CALL = 0.5


def _aligned(array: xr.DataArray, onto: Posterior) -> xr.DataArray:
    """Put an array in the order of a result's labels."""
    return array.sel({dim: onto.tasks if dim == "task" else onto.variables for dim in array.dims})


def _probabilities(first: Posterior, second: Posterior) -> tuple[xr.DataArray, xr.DataArray]:
    return first.probability, _aligned(second.probability, first)


def _error_of_difference(first: Posterior, second: Posterior) -> xr.DataArray:
    variance = xr.zeros_like(first.probability, float)
    for result in (first, second):
        if (error := result.origin().mcse) is not None:
            variance += _aligned(error, first) ** 2
    return variance**0.5


def pip_table(first: Posterior, second: Posterior) -> pd.DataFrame:
    """Return a row per task and variable, in the order of `first`, with both results' figures."""
    pip, other = _probabilities(first, second)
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
    ours, theirs = (array.to_numpy() for array in _probabilities(first, second))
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
        directed, directed_reference = _probabilities(first, second)
        scores["max_directed_error"] = abs(directed - directed_reference).max()
    return {name: float(value) for name, value in scores.items()}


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
        notes=differences_in_setup(first, reference),
        inputs=list(reference.inputs),
        applied=list(reference.applied),
    )
    paper = edges and first.origin().model == "mususie"
    result.verdict, result.reason = verdict_of(
        result.table,
        {"The reference": reference, "The paper's sampler" if paper else "The first result": first},
        tolerance,
        ("edge probability", "edge probabilities") if edges else ("PIP", "PIPs"),
        lambda row: f"{result.describe(row)} ({row[result.pair[0]]:.3f} against {row[result.pair[1]]:.3f})",
    )
    result.scores = _scores(result, first, reference)
    # Every fit has an ELBO, so only one that was stated asks for the time that sampling takes.
    add_divergence(result, first, reference, data if isinstance(first, Approximation) else None)
    return result
