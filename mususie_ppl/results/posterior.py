"""The one base of every answer, about variables or about graphs, whichever engine made it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from mususie_ppl.data.labels import names_along
from mususie_ppl.prior import Prior
from mususie_ppl.report.sections import Section
from mususie_ppl.results.base import Result
from mususie_ppl.results.credible import CredibleSet
from mususie_ppl.results.draws import Draws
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


class Estimates(NamedTuple):
    """The figures on which two answers are compared. What an answer does not give is None."""

    probability: xr.DataArray  # Over `SELECTION`, or directed over `EDGES`.
    mcse: xr.DataArray | None = None  # Of a PIP, or of the probability of an edge in either direction.
    coef: xr.DataArray | None = None
    coef_sd: xr.DataArray | None = None
    credible_sets: Sequence[CredibleSet] = ()


@dataclass(kw_only=True, repr=False, eq=False)
class Posterior(Result):
    """Probabilities that variables act, or that edges exist, in each task.

    Attributes
    ----------
    size_shares
        With ``learn_sharing``, the learned share of effects, or edges, that are in 1..K tasks.
    """

    signature: np.ndarray | None = None  # Of the data, which a result does not hold.
    size_shares: xr.DataArray | None = None

    def origin(self) -> Origin:
        """Say how this answer was made."""
        raise NotImplementedError

    def estimates(self) -> Estimates:
        """Return the figures that `compare` reads."""
        raise NotImplementedError

    def in_every_task(self) -> xr.DataArray | None:
        """Return the probability that a variable, or an edge in either direction, is in every task."""
        return None

    def models(self) -> Models | None:
        """Return weighted models that stand for the posterior, if it has any."""
        return None

    def some_draws(self, count: int, rng: np.random.Generator) -> Draws | None:
        """Return up to `count` draws of the coefficients as one chain, if it has or can make any."""
        return None

    @property
    def tasks(self) -> list[str]:
        """The task names."""
        return names_along(self.estimates().probability, "task")

    @property
    def variables(self) -> list[str]:
        """The variable names."""
        probability = self.estimates().probability
        return names_along(probability, str(probability.dims[1]))

    @property
    def is_about_edges(self) -> bool:
        """Whether this holds graphs."""
        return self.estimates().probability.dims == EDGES

    def status(self) -> str:
        """Say whether it is certified, or else whether it is an approximation."""
        origin = self.origin()
        if origin.certificate is not None:
            return "certified" if origin.certificate.certified else "not certified"
        if origin.approximate:
            return "an approximation, " + ("not validated" if origin.converged else "not converged")
        return super().status()

    def caveat(self) -> str | None:
        """Say that it is an approximation, if it is, and how to validate it."""
        if not self.origin().approximate:
            return None
        return (
            "This is an approximation, and its PIPs can be far from the posterior's. Before you report "
            "them, run mususie validate with the same options, or validate() in Python."
        )

    def analysed(self) -> list[str]:
        """Add what was taken as known."""
        known = self.origin().constraints
        return super().analysed() + ([f"Taken as known: {known}."] if known else [])

    def sections(self, rows: int) -> Iterator[Section]:
        """Follow the findings with the sharing that was learned, and how well the chains mixed."""
        yield from super().sections(rows)
        yield from self.run_sections()

    def run_sections(self) -> Iterator[Section]:
        """Yield what the run learned besides its findings. A validation shows its gold standard's."""
        if self.size_shares is not None:
            shares = {"tasks": self.size_shares["subset_size"], "share of effects": self.size_shares}
            yield Section("The sharing that was learned", pd.DataFrame(shares))
        certificate = self.origin().certificate
        if certificate is not None and len(certificate.table):
            yield Section("The slowest-mixing quantities", certificate.table.head(_SLOWEST), place="detail")
