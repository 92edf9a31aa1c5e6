"""What every answer offers, about variables or about graphs, whichever engine made it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data.adjustments import Adjustment
from mususie_ppl.prior import Prior
from mususie_ppl.report.sections import Section, Showable
from mususie_ppl.results.credible import CredibleSet
from mususie_ppl.results.models import Models

SELECTION, EDGES = ("task", "variable"), ("task", "parent", "child")
# The rows of a certificate's table that a report shows.
_SLOWEST = 8
# The same data give signatures this close, whatever order their sums were taken in.
_SIGNATURE_ROUNDING = 1e-6


def same_signature(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two signatures, with their tasks in one order, are those of the same data."""
    return np.allclose(first, second, rtol=_SIGNATURE_ROUNDING, atol=0)


class Checks(Protocol):
    """What a result needs of its `Certificate`."""

    table: pd.DataFrame
    failures: list[str]

    @property
    def certified(self) -> bool: ...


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
    certificate: Checks | None = None  # For MCMC.
    hyperparameters: object = None  # What it assumed beyond its `Prior`; compared with ==.
    constraints: object = None  # What was taken as known about a graph; compared with ==.
    fitted_prior: Prior | None = None  # Of the muSuSiE posterior that it approximates, if it does.
    bound: Bound | None = None

    def status(self) -> str:
        """Say whether it is certified, or else whether it is an approximation."""
        if self.certificate is not None:
            return "certified" if self.certificate.certified else "not certified"
        if self.approximate:
            return "an approximation, " + ("not validated" if self.converged else "not converged")
        return "complete"


class Estimates(NamedTuple):
    """The figures on which two answers are compared. What an answer does not give is None."""

    probability: xr.DataArray  # Over `SELECTION`, or directed over `EDGES`.
    mcse: xr.DataArray | None = None  # Of a PIP, or of the probability of an edge in either direction.
    coef: xr.DataArray | None = None
    coef_sd: xr.DataArray | None = None
    credible_sets: Sequence[CredibleSet] = ()


@runtime_checkable
class Posterior(Showable, Protocol):
    """What `compare` reads of a `Selection` or of `Dags`."""

    seconds: float
    notes: list[str]
    inputs: list[str]
    applied: list[Adjustment]
    signature: np.ndarray | None  # Of the data, which a result does not hold.
    size_shares: xr.DataArray | None

    @property
    def tasks(self) -> list[str]:
        """The task names."""

    @property
    def variables(self) -> list[str]:
        """The variable names."""

    @property
    def is_about_edges(self) -> bool:
        """Whether this holds graphs."""

    def origin(self) -> Origin:
        """Say how this answer was made."""

    def estimates(self) -> Estimates:
        """Return the figures that are compared."""

    def in_every_task(self) -> xr.DataArray | None:
        """Return the probability that a variable, or an edge in either direction, is in every task."""

    def models(self) -> Models | None:
        """Return weighted models of the variables that stand for the posterior, if it has any."""


def learned_and_slowest(answer: Posterior) -> Iterator[Section]:
    """Yield the sharing that an answer learned, and how well its chains mixed."""
    if answer.size_shares is not None:
        shares = {"tasks": answer.size_shares["subset_size"], "share of effects": answer.size_shares}
        yield Section("The sharing that was learned", pd.DataFrame(shares))
    certificate = answer.origin().certificate
    if certificate is not None and len(certificate.table):
        yield Section("The slowest-mixing quantities", certificate.table.head(_SLOWEST), place="detail")
