"""The PyMC models that the samplers target. A bare `pm.sample()` gives each its compiled step."""

import warnings
from typing import Any

from mususie_ppl.data.tasks import Tasks, working_data
from mususie_ppl.errors import FitWarning, InputError
from mususie_ppl.options import one_of
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.reference.gprior.model import gprior_model
from mususie_ppl.reference.gprior.target import gprior_target
from mususie_ppl.reference.mussvs.hyperprior import Hyperprior, checked_hyperprior
from mususie_ppl.reference.mussvs.model import mussvs_indicators, mussvs_model
from mususie_ppl.reference.mususie.model import mususie_model
from mususie_ppl.reference.steps import SelectionStep  # Importing it lets `pm.sample` pick it.

__all__ = ["SelectionStep", "gprior_model", "mussvs_indicators", "mussvs_model", "pymc_model"]


def pymc_model(
    data: Tasks,
    prior: Prior | None = None,
    model: str = "mussvs",
    *,
    hyperprior: Hyperprior | None = None,
    g: float | None = None,
) -> Any:
    """Return a `pm.Model` with indicators "gamma" over (task, predictor), for `pm.sample()` to run.

    PyMC picks this package's compiled step by itself, with its scouts and its jumps between modes. There are
    no rounds and no tempering, so pass the trace to `certify`, or use `sample`.

    Parameters
    ----------
    model
        "mussvs"; "mususie", which needs fixed variances such as a fit's `fitted_prior`; or "gprior", the
        joint model of `metropolis`, which reads only `omega` from the prior.
    hyperprior, g
        As in `sample` for muSSVS, and as in `metropolis` for the g-prior.
    """
    data, prior, hyperprior = working_data(data, prior), checked_prior(prior), checked_hyperprior(hyperprior)
    if one_of("model", model, ("mussvs", "mususie", "gprior")) != "gprior":
        if g is not None:
            raise InputError(f'g belongs to model="gprior", and the model is {model!r}; drop one.')
        return (mussvs_model if model == "mussvs" else mususie_model)(data, prior, hyperprior)
    if hyperprior is not None:
        raise InputError('The g-prior model has no hyperprior; drop it, or use model="mussvs".')
    if prior != Prior(omega=prior.omega):
        message = f"The g-prior model reads only omega from the prior, so the rest of {prior} has no effect."
        warnings.warn(message, FitWarning, stacklevel=2)
    return gprior_model(data, gprior_target(data, prior.omega, True, g)[0])
