"""Bayesian multi-task variable selection and differential DAGs.

Names are imported on first use, so `import mususie_ppl` is instant and `fit` never loads PyMC. The imports
below are read by type checkers, and by `_home`.
"""

import ast
import gc
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mususie_ppl.errors import ConvergenceWarning, FitWarning, InputError
from mususie_ppl.version import __version__

if TYPE_CHECKING:
    from mususie_ppl.bench.benchmarking import Benchmark, benchmark
    from mususie_ppl.bench.catalogue import Problem, problems
    from mususie_ppl.bench.racing import Race, race
    from mususie_ppl.certification.certificate import Certificate
    from mususie_ppl.certification.reference import Reference, certify
    from mususie_ppl.dag.fitting import exact_dags, fit_dags
    from mususie_ppl.dag.result import Dags, DagSample
    from mususie_ppl.dag.sampling import sample_dags
    from mususie_ppl.data.assumptions.checking import check
    from mususie_ppl.data.examples import load_diabetes
    from mususie_ppl.data.simulate import simulate_dags, simulate_regression
    from mususie_ppl.data.tasks import Tasks
    from mususie_ppl.diagnostics.calibration import Calibration, calibrate
    from mususie_ppl.diagnostics.comparing import compare
    from mususie_ppl.diagnostics.comparison import Comparison, EdgeComparison
    from mususie_ppl.diagnostics.dag_validation import DagValidation, validate_dags
    from mususie_ppl.diagnostics.importance import ImportanceCheck, importance_check
    from mususie_ppl.diagnostics.validating import validate
    from mususie_ppl.diagnostics.validation import Validation
    from mususie_ppl.prior import Prior
    from mususie_ppl.reference.enumeration import exact
    from mususie_ppl.reference.gprior.sampling import metropolis
    from mususie_ppl.reference.hyperprior import Hyperprior
    from mususie_ppl.reference.models import pymc_model
    from mususie_ppl.reference.result import Exact, Sample
    from mususie_ppl.reference.sampling import sample
    from mususie_ppl.results.approximation import Approximation
    from mususie_ppl.results.base import Result
    from mususie_ppl.results.credible import CredibleSet
    from mususie_ppl.results.selection import Selection
    from mususie_ppl.results.storage import load
    from mususie_ppl.variational.approximating import approximate
    from mususie_ppl.variational.fitting import fit
    from mususie_ppl.variational.result import Fit

__all__ = [
    "Approximation", "Benchmark", "Calibration", "Certificate", "Comparison", "ConvergenceWarning",
    "CredibleSet", "DagSample", "DagValidation", "Dags", "EdgeComparison", "Exact", "Fit", "FitWarning",
    "Hyperprior", "ImportanceCheck", "InputError", "Prior", "Problem", "Race", "Reference", "Result",
    "Sample", "Selection", "Tasks", "Validation", "__version__", "approximate", "benchmark", "calibrate",
    "certify", "check", "compare", "exact", "exact_dags", "fit", "fit_dags", "importance_check", "load",
    "load_diabetes", "metropolis", "problems", "pymc_model", "race", "sample", "sample_dags", "simulate_dags",
    "simulate_regression", "validate", "validate_dags",
]  # fmt: skip


def _home(name: str) -> str:
    """Return the module from which this file imports a name."""
    nodes = ast.walk(ast.parse(Path(__file__).read_bytes()))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    return next(str(line.module) for line in imports if any(taken.name == name for taken in line.names))


if not TYPE_CHECKING:  # A type checker that saw this would accept any name.

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        collecting = gc.isenabled()
        gc.disable()  # The libraries make many objects and no garbage, so collecting only slows their import.
        try:
            globals()[name] = getattr(import_module(_home(name)), name)
        finally:
            if collecting:
                gc.enable()
        return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
