"""Whether two answers are to the same question."""

from mususie_ppl.errors import InputError
from mususie_ppl.results.posterior import Posterior
from mususie_ppl.results.selection import MODEL_TITLES


def _adjusted_apart(first: Posterior, second: Posterior) -> bool:
    """Whether the two were adjusted in different ways, so that their working data differ anyway."""
    return {(a.task, a.kind) for a in first.applied} != {(a.task, a.kind) for a in second.applied}


def require_same_data(first: Posterior, second: Posterior) -> None:
    """Refuse results that answer different questions."""
    if first.is_about_edges != second.is_about_edges:
        raise InputError("One result has PIPs and the other has edges; compare two of a kind.")
    for what, ours, theirs in (
        ("Task", first.tasks, second.tasks),
        ("Variable", first.variables, second.variables),
    ):
        if unmatched := set(ours) ^ set(theirs):
            raise InputError(
                f"{what} {min(unmatched)!r} is in only one of the results; compute both from the same Tasks."
            )
    if not _adjusted_apart(first, second) and not first.has_signature(second.signature, second.tasks):
        raise InputError("The results come from different data; compute both from the same Tasks.")


def differences_in_setup(first: Posterior, second: Posterior) -> list[str]:
    """Say why two results need not agree."""
    notes, ours, theirs = [], first.origin(), second.origin()
    if ours.model and theirs.model and ours.model != theirs.model:
        notes.append(
            f"The models differ: {MODEL_TITLES[ours.model]} against {MODEL_TITLES[theirs.model]}, "
            "so some difference is expected of exact inference too."
        )
    # A g-prior has other parts than the rest, so there is no sense in which its prior could be the same.
    comparable = ours.model == theirs.model or not any(
        str(o.model).startswith("gprior") for o in (ours, theirs)
    )
    hyperparameters = {o.hyperparameters for o in (ours, theirs)} - {None}
    if (
        comparable
        and first.prior
        and second.prior
        and (first.prior != second.prior or len(hyperparameters) > 1)
    ):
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
