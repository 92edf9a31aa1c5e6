"""The file format's vocabulary: the types that a file may hold, and the fields of each.

These names are the format. A class or an attribute may be renamed or moved by changing only what a name
points to here: "stored=attribute" maps a field, and "stored=" is one that only ever held None. A new field
needs a default, and is added to its list.
"""

from importlib import import_module
from typing import Any

from mususie_ppl.errors import InputError

_RESULT = "prior seed seconds notes inputs applied version"
_SELECTION = (
    f"{_RESULT} model_name pip coef coef_sd offsets family dense covariates alleles signature credible_sets "
    "size_shares spread"
)
_ANSWER = f"{_SELECTION} name sharing converged elbo_trace slab_variance noise_variance bounded_model"
_COMPARISON = f"{_RESULT} table verdict reason tolerance engines engine_seconds scores sets"
_DAGS = (
    f"{_RESULT} edge_probability edge_weight shared_probability differential_probability log_score order "
    "score method model_name weight_difference weight_difference_sd sign_change_probability size_shares "
    "constraints signature differs_probability edge_weight_sd equal_share possible differs_mcse change_draws "
    "control at_least"
)
# By stored type: the class, within the package, and its stored fields.
TYPES = {
    "Adjustment": ("data.adjustments.Adjustment", "task kind estimate sentence"),
    "Answer": ("results.approximation.Approximation", _ANSWER),
    "Approximation": ("results.approximation.Approximation", _ANSWER),
    "Attribution": ("diagnostics.attribution.Attribution", "parts mcse elbo_gain fixed certified"),
    "Benchmark": ("bench.benchmarking.Benchmark", f"{_RESULT} table"),
    "Calibration": ("diagnostics.calibration.Calibration", f"{_RESULT} engine ranks reliability residuals"),
    "Certificate": ("certification.certificate.Certificate", "table failures checked unchecked"),
    "Comparison": ("diagnostics.comparison.Comparison", _COMPARISON),
    "Constraints": ("dag.constraints.Constraints", "forbidden tiers interventions required"),
    "CredibleSet": ("results.credible.CredibleSet", "variables coverage purity task_probability undecided"),
    "Dags": ("dag.result.Dags", _DAGS),
    "DagSample": (
        "dag.sampled.DagSample",
        f"{_DAGS} edge_mcse certificate disagreements score_draws position_draws node_fits undirected_mcse "
        "edge_count_draws slab_ratio_draws sweeps replicas equal_share_draws differs_count_draws",
    ),
    "DagValidation": ("diagnostics.dag_validation.DagValidation", f"{_COMPARISON} vb gold"),
    "Draws": ("results.draws.Draws", "variable coef noise_variance slab_variance log_density size_shares"),
    "EdgeComparison": ("diagnostics.comparison.EdgeComparison", _COMPARISON),
    "Exact": (
        "reference.result.Exact",
        f"{_SELECTION} log_evidence subset_table likeliest noise_variance typical",
    ),
    "Fit": (
        "variational.result.Fit",
        f"{_SELECTION} elbo_trace converged noise_variance effects start_elbos starts_disagree",
    ),
    "Hyperprior": ("reference.hyperprior.Hyperprior", "slab noise"),
    "ImportanceCheck": (
        "diagnostics.importance.ImportanceCheck",
        f"{_RESULT} khat ess log_evidence pip reweighted_pip",
    ),
    "Models": ("results.models.Models", "variable member weight"),
    "Prior": (
        "prior.Prior",
        "probabilities odds omega max_effects slab_variance noise_variance noise "
        "variable_weights learn_sharing learn_size learned",
    ),
    "Race": ("bench.racing.Race", f"{_RESULT} table reference_error certified"),
    "Reference": (
        "certification.reference.Reference",
        f"{_SELECTION} name sharing pip_mcse certificate visited "
        "converged= elbo_trace= slab_variance= noise_variance=",
    ),
    "Sample": (
        "reference.result.Sample",
        f"{_SELECTION} pip_mcse certificate draws sweeps replicas hyperprior g log_evidence "
        "log_evidence_mcse",
    ),
    "SingleEffects": (
        "variational.posterior.SingleEffects",
        "slab_variance weight inclusion score noise_variance log_evidence xtx scale prior",
    ),
    "Spread": ("results.prediction.Spread", "x_offsets offset_root unit spare_rows residuals dispersion"),
    "Validation": (
        "diagnostics.validation.Validation",
        f"{_COMPARISON} vb gold attribution importance own reference loo",
    ),
}
# What a file without one of these fields means, where that is not the default of the class.
_ABSENT: dict[str, dict[str, Any]] = {"Prior": {"learn_size": False}}
_PACKAGE = __name__.partition(".")[0]


def class_of(stored: str) -> Any:
    """Return the class of a stored type. Only these are ever imported for a file."""
    module, _, name = TYPES[stored][0].rpartition(".")
    return getattr(import_module(f"{_PACKAGE}.{module}"), name)


def attributes(stored: str) -> dict[str, str]:
    """Return the attribute behind each stored field of a type."""
    return {entry.partition("=")[0]: entry.rpartition("=")[2] for entry in TYPES[stored][1].split()}


def stored_type(kind: type) -> str:
    """Return what a file calls a class, or the nearest of ours that it derives from."""
    by_home = {f"{_PACKAGE}.{home}": stored for stored, (home, _) in TYPES.items()}
    for base in kind.__mro__:
        if stored := by_home.get(f"{base.__module__}.{base.__qualname__}"):
            return stored
    raise TypeError(f"A {kind.__name__} cannot be saved.")


def stored_fields(value: Any) -> dict[str, Any]:
    """Return what is saved of an object."""
    return {name: getattr(value, own) for name, own in attributes(stored_type(type(value))).items() if own}


def build(stored: str, values: dict[str, Any]) -> Any:
    """Rebuild an object from its stored fields."""
    unknown = sorted(values.keys() - attributes(stored)) if stored in TYPES else [stored]
    if unknown:
        raise InputError(
            f"The file holds {unknown[0]!r}, which this release does not know; upgrade mususie_ppl."
        )
    kind, own = class_of(stored), attributes(stored)
    fields = {own[name]: value for name, value in (_ABSENT.get(stored, {}) | values).items() if own[name]}
    if kind.__dataclass_params__.init:
        return kind(**fields)
    # Its constructor is for users, and takes data. The fields that its base lacks are plain attributes.
    made, base = object.__new__(kind), kind.__base__
    base.__init__(made, **{name: fields.pop(name) for name in base.__dataclass_fields__ if name in fields})
    vars(made).update(fields)
    return made
