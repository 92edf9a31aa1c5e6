"""The figures of any result that came from Markov chains."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mususie_ppl.report.sections import View
from mususie_ppl.results.arviz_adapter import draw_ranks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mususie_ppl import DagSample, Sample

# Per chain, the fewest draws whose ranks are worth a plot.
_LEAST_DRAWS = 20
_RANKS_KEY = (
    "ArviZ ranks the draws of all chains together. Where the chains agree, each has its share of every rank, "
    "so its histogram is level, or its line stays near zero."
)


def _rank_figure(series: dict[str, np.ndarray], *, ax: Any = None) -> "Figure":
    from mususie_ppl.report.style import new_figure, task_colour

    rng, untied = np.random.default_rng(0), {}
    for name, values in series.items():
        # Counts are full of ties, which would pile up at one rank; break them at random.
        order = np.lexsort((rng.random(values.size), values.ravel()))
        untied[name] = np.argsort(order).reshape(values.shape).astype(float)
    figure, axes = new_figure(columns=len(series), height=2.8, ax=ax)
    draw_ranks(untied, axes, [task_colour(chain) for chain in range(len(values))])
    for axis in axes:  # ArviZ sizes its text for a whole page.
        axis.tick_params(labelsize=8)
        for text in (axis.title, axis.xaxis.label, axis.yaxis.label, *axis.texts):
            text.set_fontsize(9)
    return figure


def chain_views(result: "Sample | DagSample") -> Iterator[View]:
    """Yield the chains' paths, and ArviZ's rank plots of those that move."""
    from mususie_ppl.report.plots import plot_trace

    yield View("trace", "The chains", partial(plot_trace, result))
    moving = {
        name: values
        for name, values in result.watched().items()
        if len(values) > 1 and values.shape[1] >= _LEAST_DRAWS and 0 < np.ptp(values) < np.inf
    }
    if moving:
        yield View("ranks", "Rank plots of the chains", partial(_rank_figure, moving), _RANKS_KEY)
