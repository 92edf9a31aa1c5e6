"""What the judge watches in draws of indicators over (task, variable)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mususie_ppl.certification.evidence import Subject
from mususie_ppl.certification.judge import MAX_PIP_ERROR
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.results.draws import Draws

_ENTRIES_AT_ONCE = 2 * 10**6
# An indicator that is on in under one in so many of a chain's draws, and of all, passes R-hat and ESS even if
# those come in one stretch.
_RARE_IN_A_CHAIN, _RARE_IN_ALL = 125, 500


def pip_subject(data: Tasks) -> Subject:
    """Name the PIPs of `data`."""
    return Subject(
        lambda at: f"the PIP of {data.variables[at[1]]} in {data.names[at[0]]}",
        data.informative,
        MAX_PIP_ERROR,
    )


def watched_quantities(draws: Draws, tasks: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the model size, the log density, the variances and learned shares, each (chain, draw)."""
    named = {
        "model size": draws.model_size(),
        "log density": draws.log_density,
        "slab variance": draws.slab_variance,
    }
    noise = draws.noise_variance
    if (noise == noise[:, :, :1]).all():
        named["noise variance"] = noise[:, :, 0]
    else:
        named |= {f"noise variance of {task}": noise[:, :, k] for k, task in enumerate(tasks)}
    if draws.size_shares is not None:
        named["share of effects in every task"] = draws.size_shares[:, :, -1]
    return {name: values for name, values in named.items() if values is not None}


@dataclass
class VisitedIndicators:
    """The indicators that are on often enough to be able to fail a check, in blocks that fit in memory."""

    variable: np.ndarray  # (chain, draw, effect)
    member: np.ndarray  # (chain, draw, effect, task)
    data: Tasks

    def __iter__(self) -> Iterator[dict[str, np.ndarray]]:
        at_once = max(1, _ENTRIES_AT_ONCE // self.variable[..., 0].size)
        least = min(self.variable.shape[1] / _RARE_IN_A_CHAIN, self.variable[..., 0].size / _RARE_IN_ALL)
        for k, task in enumerate(self.data.names):
            chain, draw, effect = np.nonzero(self.member[..., k])
            held = self.variable[chain, draw, effect]
            often = np.bincount(held, minlength=1) >= max(least, 1)
            visited, which = np.flatnonzero(often), np.where(often, np.cumsum(often) - 1, -1)[held]
            for first in range(0, len(visited), at_once):
                names = [f"{self.data.variables[j]} in {task}" for j in visited[first : first + at_once]]
                here = (which >= first) & (which < first + len(names))
                indicators = np.zeros((len(names), *self.variable.shape[:2]), np.int8)
                indicators[which[here] - first, chain[here], draw[here]] = 1
                yield dict(zip(names, indicators, strict=True))


def indicators_moved(variable: np.ndarray, member: np.ndarray) -> bool:
    """Whether some chain has two different models."""
    cells = np.where(member, variable[..., None] * member.shape[-1] + np.arange(member.shape[-1]), -1)
    return bool(np.ptp(np.sort(cells.reshape(*variable.shape[:2], -1)), axis=1).any())
