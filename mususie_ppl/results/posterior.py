"""What every answer offers, about variables or about graphs, whichever engine made it."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data.adjustments import Adjustment
from mususie_ppl.data.labels import names_along
from mususie_ppl.prior import Prior
from mususie_ppl.report.sections import Section
from mususie_ppl.results.models import Models

if TYPE_CHECKING:
    from mususie_ppl import Certificate

SELECTION, EDGES = ("task", "variable"), ("task", "parent", "child")
# The rows of a certificate's table that a report shows.
_SLOWEST = 8
# The same data give signatures this close, whatever order their sums were taken in.
_SIGNATURE_ROUNDING = 1e-6


class Bound(NamedTuple):
    """An ELBO, with the prior whose evidence it bounds."""

    elbo: float
    prior: Prior
    model: str | None  # "mususie" or "mussvs"; None if the prior suits both, and the method did not say.


class Origin(NamedTuple):
    """How an answer was made."""

    title: str  # Such as "muSSVS (MCMC)".
    model: str | None = None  # A `model_name`, where the model is one of ours.
    approximate: bool = False  # Whether it would still differ from the posterior after an endless run.
    converged: bool = True
    certificate: "Certificate | None" = None  # For MCMC.
    mcse: xr.DataArray | None = None  # For MCMC: of a PIP, or of an edge's probability in either direction.
    hyperparameters: object = None  # What it assumed beyond its `Prior`; compared with ==.
    constraints: object = None  # What was taken as known about a graph; compared with ==.


class Posterior:
    """What `Selection` and `Dags` have in common besides `Result`, and all that `compare` needs of either."""

    prior: Prior | None
    seed: int | None
    seconds: float
    inputs: list[str]
    applied: list[Adjustment]
    signature: np.ndarray | None  # Of the data, which a result does not hold.
    size_shares: xr.DataArray | None

    @property
    def probability(self) -> xr.DataArray:
        """The PIPs over (task, variable), or the edge probabilities over (task, parent, child)."""
        raise NotImplementedError

    @property
    def tasks(self) -> list[str]:
        """The task names."""
        return names_along(self.probability, "task")

    @property
    def variables(self) -> list[str]:
        """The variable names."""
        return names_along(self.probability, str(self.probability.dims[1]))

    @property
    def is_about_edges(self) -> bool:
        """Whether this holds graphs."""
        return self.probability.dims == EDGES

    def origin(self) -> Origin:
        """Say how this answer was made."""
        raise NotImplementedError

    def bound(self) -> Bound | None:
        """Return its ELBO, if it has one that bounds a known evidence."""
        return None

    def in_every_task(self) -> xr.DataArray | None:
        """Return the probability that a variable, or an edge in either direction, is in every task."""
        raise NotImplementedError

    def models(self) -> Models | None:
        """Return weighted models of the variables that stand for the posterior, if it has any."""
        return None

    def has_signature(self, signature: np.ndarray | None, tasks: Sequence[str]) -> bool:
        """Whether it could be of the data with this signature, which has a row for each of `tasks`."""
        if self.signature is None or signature is None:
            return True
        in_order = signature[[tasks.index(task) for task in self.tasks]]
        return np.allclose(self.signature, in_order, rtol=_SIGNATURE_ROUNDING, atol=0)

    def status(self) -> str:
        """Say whether it is certified, or else whether it is an approximation."""
        origin = self.origin()
        if origin.certificate is not None:
            return "certified" if origin.certificate.certified else "not certified"
        if origin.approximate:
            return "an approximation, " + ("not validated" if origin.converged else "not converged")
        return "complete"

    def run_sections(self) -> Iterator[Section]:
        """Yield the sharing that was learned, and how well the chains mixed."""
        if self.size_shares is not None:
            shares = {"tasks": self.size_shares["subset_size"], "share of effects": self.size_shares}
            yield Section("The sharing that was learned", pd.DataFrame(shares))
        certificate = self.origin().certificate
        if certificate is not None and len(certificate.table):
            yield Section("The slowest-mixing quantities", certificate.table.head(_SLOWEST), place="detail")
