"""The file format's vocabulary: the types that a file may hold, each with the fields of its class.

The names that a release has stored stay for ever, and `tests/saved` holds them all. So a class is moved or
renamed in `TYPES`, and a field in `RENAMED`. A new field needs only a default.
"""

import dataclasses
from importlib import import_module
from typing import Any

from mususie_ppl.errors import InputError

# By stored type, the class within the package.
TYPES = {
    "Adjustment": "data.adjustments.Adjustment",
    "Answer": "results.approximation.Approximation",
    "Approximation": "results.approximation.Approximation",
    "Attribution": "diagnostics.attribution.Attribution",
    "Benchmark": "bench.benchmarking.Benchmark",
    "Calibration": "diagnostics.calibration.Calibration",
    "Certificate": "certification.certificate.Certificate",
    "Comparison": "diagnostics.comparison.Comparison",
    "Constraints": "dag.constraints.Constraints",
    "CredibleSet": "results.credible.CredibleSet",
    "Dags": "dag.result.Dags",
    "DagSample": "dag.result.DagSample",
    "DagValidation": "diagnostics.dag_validation.DagValidation",
    "Draws": "results.draws.Draws",
    "EdgeComparison": "diagnostics.comparison.EdgeComparison",
    "Exact": "reference.result.Exact",
    "Fit": "variational.result.Fit",
    "Hyperprior": "reference.hyperprior.Hyperprior",
    "ImportanceCheck": "diagnostics.importance.ImportanceCheck",
    "Models": "results.models.Models",
    "Prior": "prior.Prior",
    "Race": "bench.racing.Race",
    "Reference": "certification.reference.Reference",
    "Sample": "reference.result.Sample",
    "SingleEffects": "variational.posterior.SingleEffects",
    "Spread": "results.prediction.Spread",
    "Validation": "diagnostics.validation.Validation",
}
# By stored type and field, the attribute that has taken its place; or None, if it only ever held None.
RENAMED: dict[str, dict[str, str | None]] = {
    "Reference": dict.fromkeys(["converged", "elbo_trace", "slab_variance", "noise_variance"]),
}
# It holds the user's rows.
_UNSAVED = "specification"
# What a file without one of these fields means, where that is not the default of the class.
_ABSENT: dict[str, dict[str, Any]] = {"Prior": {"learn_size": False}}
_PACKAGE = __name__.partition(".")[0]


def class_of(stored: str) -> Any:
    """Return the class of a stored type. Only these are ever imported for a file."""
    module, _, name = TYPES[stored].rpartition(".")
    return getattr(import_module(f"{_PACKAGE}.{module}"), name)


def attributes(stored: str) -> dict[str, str | None]:
    """Return the attribute behind each stored field of a type."""
    renamed, own = RENAMED.get(stored, {}), [field.name for field in dataclasses.fields(class_of(stored))]
    return {name: name for name in own if name not in (_UNSAVED, *renamed.values())} | renamed


def stored_type(kind: type) -> str:
    """Return what a file calls a class, or the nearest of ours that it derives from."""
    by_home = {f"{_PACKAGE}.{home}": stored for stored, home in TYPES.items()}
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
    given = _ABSENT.get(stored, {}) | values
    fields = {attribute: given[name] for name, attribute in own.items() if attribute and name in given}
    if kind.__dataclass_params__.init:
        return kind(**fields)
    # Its constructor is for users, and takes data. The fields that its base lacks are plain attributes.
    made, base = object.__new__(kind), kind.__base__
    base.__init__(made, **{name: fields.pop(name) for name in base.__dataclass_fields__ if name in fields})
    vars(made).update(fields)
    return made
