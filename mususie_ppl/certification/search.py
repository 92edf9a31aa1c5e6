"""When a search for modes is finished. Samplers go on searching until it is, and the judge asks again.

Chains that agree show only that they found the same easy basin. So independent searches are counted. While
the best peak has been reached only once or twice, a better one that is as hard to find may well be left.
"""

from collections.abc import Sequence
from typing import NamedTuple

# So many arrivals at the best peak mean that a peak as easy to reach would be missed once in twenty times.
ARRIVALS = 3


class Search(NamedTuple):
    """What independent searches reached."""

    heights: Sequence[float]  # The log density of the peak at which each ended.
    margin: float  # A search that ends within so many nats of the best has done as well.
    # Where a sampler has tested its search on planted answers and it failed: what it could not find.
    blind_spot: str | None = None

    @property
    def arrivals(self) -> int:
        """The searches that reached the best peak, or one as good."""
        least = max(self.heights, default=0.0) - self.margin
        return sum(height >= least for height in self.heights)

    def shortfall(self) -> str | None:
        """Return why the search is not finished, or None if it is."""
        if self.arrivals < ARRIVALS:
            return (
                f"The search for modes is not finished: only {self.arrivals} of {len(self.heights)} "
                f"independent searches reached the best one (needs {ARRIVALS}), so a better one may be left."
            )
        return self.blind_spot and f"The search for modes is not finished: {self.blind_spot}."
