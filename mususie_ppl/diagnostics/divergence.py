"""An approximation's KL divergence from its own posterior: that posterior's log evidence, less the ELBO."""

from collections.abc import Callable
from functools import partial

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.diagnostics.comparison import MARGIN, Comparison
from mususie_ppl.prior import Prior
from mususie_ppl.reference.result import Exact, Sample
from mususie_ppl.reference.sampling import sample
from mususie_ppl.results.posterior import Posterior
from mususie_ppl.results.selection import MODEL_TITLES
from mususie_ppl.variational.result import Fit

# In nats: what rounding may leave between an ELBO and an evidence that are equal.
_ROUNDING = 1e-6


def _is_own_posterior(reference: Sample | Exact, answer: Posterior, prior: Prior, model: str) -> bool:
    same_data = answer.signature is not None and answer.has_signature(reference.signature, reference.tasks)
    return same_data and (reference.model_name, reference.prior) == (model, prior)


def add_divergence(
    result: Comparison,
    answer: Posterior,
    reference: Posterior,
    data: Tasks | None = None,
    sampler: Callable[..., Sample] | None = None,
) -> None:
    """Add the KL to a comparison's scores, if `answer` has an ELBO and its own posterior's evidence is known.

    That posterior is `reference` if it can be. Otherwise it is sampled, if `data` are given.
    """
    if (bound := answer.bound()) is None:
        return
    model = bound.model or ("mususie" if reference.origin().model == "mususie" else "mussvs")
    if (
        isinstance(reference, Sample | Exact)
        and reference.log_evidence is not None
        and _is_own_posterior(reference, answer, bound.prior, model)
    ):
        own = reference
    elif data is not None:
        sampler = sampler or partial(
            sample, data, seed=reference.seed or 0, driver="threads", cores=1, progress=False
        )
        own = sampler(bound.prior, model=model, evidence=True, hints=[answer])
    else:
        if not isinstance(answer, Fit):
            result.notes.append(
                "Its KL needs the evidence under its own prior; pass data=, or compare it with "
                f'sample(data, that prior, model="{model}", evidence=True).'
            )
        return
    if isinstance(own, Sample) and not own.certified:
        result.notes.append("The sample of its own posterior is not certified, so there is no KL.")
        return
    assert own.log_evidence is not None
    kl, error = own.log_evidence - bound.elbo, getattr(own, "log_evidence_mcse", 0.0)
    result.scores |= {"kl": kl, "kl_mcse": error}
    if isinstance(answer, Fit):
        result.scores["kl_labels"] = answer.label_divergence()
    elif bound.model is None:
        result.notes.append(
            f"Its ELBO was taken as a bound for {MODEL_TITLES[model]}; model= says otherwise."
        )
    if kl < -MARGIN * error - _ROUNDING:
        result.notes.append(
            f"Its ELBO is {-kl:.3g} over the log evidence, so it is no bound: it may lack a constant, or be "
            "of another model or prior."
        )
