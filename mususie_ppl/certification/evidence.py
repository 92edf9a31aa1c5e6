"""What a sampler hands to the judge. Samplers gather it, and decide nothing."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.certification.search import Search


class Subject(NamedTuple):
    """The probabilities that a sampler estimates."""

    name: Callable[[tuple[int, ...]], str]  # Of one entry, such as "the PIP of x1 in liver".
    possible: np.ndarray  # Where a probability is not zero by construction.
    max_error: float  # The largest Monte Carlo error that a certified run may have.


class ModeCheck(NamedTuple):
    """How a mode that a search found compares with a round's draws."""

    name: str
    missed: float = 0.0  # The posterior mass that it should have, less the share of draws it got.
    lead: float = -np.inf  # Where that is unknown: its typical log density, less the best draw's.


class SearchReport(NamedTuple):
    """The outcome of a search for modes."""

    searches: int
    modes: Sequence[ModeCheck]
    search: Search | None = None
    revisits: bool = False  # Whether the modes in which earlier rounds ended are among those weighed.


class Evidence(NamedTuple):
    """One round of draws, and whatever else bears on it."""

    batches: np.ndarray  # (chain, batch, ...): the probabilities, estimated between `batch_cuts`
    log_density: np.ndarray | None  # (chain, draw)
    quantities: Mapping[str, np.ndarray]  # Each (chain, draw), the log density among them.
    moved: bool  # Whether any chain changed its discrete state.
    indicators: Iterable[Mapping[str, np.ndarray]] = ()  # 0/1 quantities, in blocks. Read twice.
    search_report: SearchReport | None = None
    exact: np.ndarray | None = None  # The probabilities by enumeration.
    densities: np.ndarray | None = None  # (2, ·): the PyMC model's and the kernel's, at some draws
    common_start: bool = False
    steps: int = 0  # Each chain's kept steps, if it is the same chain from one round to the next.
    tempered: bool = False
    divergences: int = 0
    unchecked: Sequence[str] = ()  # Sentences on further checks that were not possible.

    @property
    def unfinished_search(self) -> str | None:
        """Why the search for modes is not finished, if there was one and it is not."""
        search = self.search_report.search if self.search_report else None
        return search.shortfall() if search else None

    @property
    def shape(self) -> tuple[int, int]:
        """The chains, and the draws in each."""
        return next(iter(self.quantities.values())).shape
