"""Learn how effects divide over subset sizes, around any approximation."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from mususie_ppl.kernels.sharing import updated_shares
from mususie_ppl.resolved import Resolved

# Shares have settled when none would move by this part of itself, which moves no PIP by a quarter of that.
_SETTLED, _MOST_UPDATES = 0.01, 100


class _HasSizes(Protocol):
    @property
    def by_size(self) -> np.ndarray:
        """(K, p): the expected number of effects on each variable, by the size of their subset."""


Outcome = TypeVar("Outcome", bound=_HasSizes)


def posterior_shares(prior: Resolved, shares: np.ndarray, by_size: np.ndarray) -> np.ndarray:
    """Return the shares' posterior mean, given each variable's probabilities (K, p) of 1..K tasks."""
    sharing = prior.sharing()
    of_kind = sharing.kind[prior.seen] == np.arange(len(sharing.overlap))[:, None]
    return updated_shares(sharing, of_kind @ by_size.T, shares)


def with_learned_shares(
    prior: Resolved, run: Callable[[Resolved], Outcome], shares: np.ndarray
) -> tuple[Outcome, np.ndarray]:
    """Run an engine. Learned shares go from `shares` until they are their own posterior mean."""
    if not prior.learn_sharing:
        return run(prior), shares
    following = shares
    for _ in range(_MOST_UPDATES):
        shares = following
        outcome = run(prior.with_shares(shares))
        following = posterior_shares(prior, shares, outcome.by_size)
        if np.allclose(following, shares, rtol=_SETTLED, atol=0):
            break
    return outcome, shares
