"""Sample a problem's reference: certified, precise, and small enough to ship or to send to a worker."""

from dataclasses import replace
from typing import Any

from mususie_ppl.certification.reference import Reference
from mususie_ppl.dag.result import DagSample
from mususie_ppl.dag.sampling import sample_dags
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.errors import InputError
from mususie_ppl.prior import Prior
from mususie_ppl.reference.sampling import sample

# A reference's largest Monte Carlo error, a twentieth of a verdict's tolerance, and runs that stay under it.
MAX_ERROR = 0.005
_PRECISION, _DRAWS, _GRAPH_DRAWS = 0.004, 4000, 40_000
# The draws that are stored: enough to score credible sets, and few enough to ship with the package.
_KEPT_MODELS, _KEPT_ORDERS = 1000, 200


def _selection(data: Tasks, prior: Prior) -> Reference:
    effort: dict[str, Any] = {"draws": _DRAWS, "precision": _PRECISION, "max_sweeps": 10**6}
    gold = sample(data, prior, seed=1, driver="threads", progress=False, **effort)
    # Digits far under the Monte Carlo error would only keep the file from compressing.
    rounded: dict[str, Any] = {name: getattr(gold, name).round(5) for name in ("pip", "pip_mcse", "sharing")}
    rounded |= {name: getattr(gold, name).astype("float32") for name in ("coef", "coef_sd")}
    unchanged = "prior", "seed", "signature", "credible_sets", "inputs", "applied"
    kept = {name: getattr(gold, name) for name in unchanged}
    # The first row has the least ESS.
    table = gold.certificate.table
    worst = sorted({0, table["rhat"].sort_values().index[-1]})
    certificate = replace(gold.certificate, table=table.loc[worst].reset_index(drop=True))
    visited = gold.draws.thinned(_KEPT_MODELS).models()
    return Reference(name="muSSVS (MCMC)", certificate=certificate, visited=visited, **rounded, **kept)


def _graphs(data: Tasks, prior: Prior) -> DagSample:
    gold = sample_dags(data, prior, seed=1, model="mussvs", draws=_GRAPH_DRAWS, progress=False)
    names = [name for name, value in vars(gold).items() if name.endswith("_draws") and value is not None]
    return replace(
        gold, seconds=0.0, **{name: getattr(gold, name)[:, :: _GRAPH_DRAWS // _KEPT_ORDERS] for name in names}
    )


def sampled_reference(name: str, data: Tasks, prior: Prior) -> Reference | DagSample:
    """Return the posterior of muSSVS, or of its graphs, or refuse a problem that cannot be certified."""
    reference = _selection(data, prior) if data.has_response else _graphs(data, prior)
    error = float((reference.pip_mcse if isinstance(reference, Reference) else reference.edge_mcse).max())
    if not reference.certified or error > MAX_ERROR:
        raise InputError(
            f"Problem {name!r} has no reference: the sampler's largest error is {error:.4f}, where "
            f"{MAX_ERROR} is allowed. {reference.certificate.sentence()} Sample it for longer, and give "
            "that as truth."
        )
    return reference
