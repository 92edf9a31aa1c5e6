"""Read the evidence out of a trace of someone else's model."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mususie_ppl.certification.evidence import ModeCheck, SearchReport
from mususie_ppl.certification.mixing import check_quantities
from mususie_ppl.certification.search import Search
from mususie_ppl.errors import InputError

# Of a larger variable every entry is checked, and the certificate lists this many with the highest R-hat and
# as many with the lowest ESS.
_LISTED_ENTRIES = 50
# The draws, over all entries, that are checked at once: about 100 MB of work space.
_DRAWS_AT_ONCE = 10**6
# A chain must change its model this often in each of its halves. Rarer moves show nothing of how long it
# stays anywhere, and R-hat and ESS take a lone flicker for a rare state that is perfectly mixed.
_LEAST_CHANGES = 25
# What this package's step records of its search for modes, at every draw.
SEARCH_STATISTICS = {
    "searches": np.int64,
    "arrivals": np.int64,
    "blind_spot": np.bool_,
    "missed_mass": np.float64,
}


def trace_group(trace: object, name: str) -> xr.Dataset | None:
    """Return one group of an `InferenceData` or a `DataTree`. A lone group is a posterior."""
    is_lone = isinstance(trace, xr.Dataset) or (isinstance(trace, xr.DataTree) and trace.is_leaf)
    group = (trace if name == "posterior" else None) if is_lone else getattr(trace, name, None)
    if isinstance(group, xr.DataTree):
        return group.to_dataset()
    return group if isinstance(group, xr.Dataset) else None


def indicator_draws(trace: object, name: str) -> xr.DataArray:
    """Return a trace's indicators, with chain and draw first."""
    posterior = trace_group(trace, "posterior")
    if posterior is None:
        raise InputError(f"trace is a {type(trace).__name__} with no posterior; give what pm.sample returns.")
    if name not in posterior or not {"chain", "draw"} <= set(posterior[name].dims):
        raise InputError(
            f"The trace has no variable {name!r}; set indicators to one of {list(posterior.data_vars)}."
        )
    return posterior[name].transpose("chain", "draw", ...)


def _worst_entries(draws: np.ndarray) -> np.ndarray:
    """Return the entries of `draws` (entry, chain, draw) that decide whether all of them pass."""
    if len(draws) <= 2 * _LISTED_ENTRIES:
        return np.arange(len(draws))
    rhat, ess = np.zeros(len(draws)), np.full(len(draws), np.inf)
    step = max(1, _DRAWS_AT_ONCE // draws[0].size)
    for first in range(0, len(draws), step):
        block = draws[first : first + step]
        broken = np.flatnonzero(~np.isfinite(block).all(axis=(1, 2)))
        if len(broken):
            return first + broken[:1]
        table = check_quantities({str(i): entry for i, entry in enumerate(block, first)})
        moving = table["quantity"].to_numpy().astype(int)
        rhat[moving], ess[moving] = table["rhat"], table["ess"]
    return np.union1d(np.argsort(-rhat)[:_LISTED_ENTRIES], np.argsort(ess)[:_LISTED_ENTRIES])


def other_quantities(trace: object, indicators: str) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the entries of the model's other variables, and its log density, each (chain, draw)."""
    posterior, statistics = trace_group(trace, "posterior"), trace_group(trace, "sample_stats")
    assert posterior is not None
    for name, array in posterior.data_vars.items():
        if name != indicators and {"chain", "draw"} <= set(array.dims) and array.dtype.kind in "biuf":
            values = array.transpose("chain", "draw", ...).to_numpy()
            entries = np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0)
            for i in _worst_entries(entries):
                at = [int(place) for place in np.unravel_index(i, values.shape[2:])]
                yield f"{name}{at or ''}", entries[i].astype(float)
    for name in ("lp", "kernel_lp"):
        if statistics is not None and name in statistics and statistics[name].ndim == 2:
            yield "log density", statistics[name].transpose("chain", "draw").to_numpy()


def divergences(trace: object) -> int:
    """Count the draws in which a gradient-based step diverged."""
    statistics = trace_group(trace, "sample_stats")
    return int(statistics["diverging"].sum()) if statistics is not None and "diverging" in statistics else 0


def search_statistics(search: Search | None, missed_mass: float) -> dict[str, float]:
    """Return a draw's statistics. `missed_mass` is in the modes that the chain has yet to visit."""
    search = search or Search([], 0.0)
    values = len(search.heights), search.arrivals, bool(search.blind_spot), missed_mass
    return dict(zip(SEARCH_STATISTICS, values, strict=True))


def inclusion_statistic(indicators: str) -> str:
    """Name the statistic that holds the mean of some indicators over the states on the way to each draw."""
    return f"{indicators}_inclusion"


def recorded_inclusion(trace: object, indicators: str) -> np.ndarray | None:
    """Return those means (chain, draw, K, p), if the trace has them and they belong to its draws.

    Every state on the way is from the posterior too, so they give the same PIPs with a smaller error.
    """
    statistics, name = trace_group(trace, "sample_stats"), inclusion_statistic(indicators)
    if statistics is None or not {*SEARCH_STATISTICS, name} <= set(statistics):
        return None
    gamma = indicator_draws(trace, indicators).to_numpy()
    inclusion = statistics[name].transpose("chain", "draw", ...).to_numpy()
    # Each mean counts its own draw, so it cannot be a whole unit away.
    return inclusion if inclusion.shape == gamma.shape and (np.abs(inclusion - gamma) < 1).all() else None


def recorded_search(trace: object) -> SearchReport | None:
    """Return the step's statistics of its search as evidence, if it made one."""
    statistics = trace_group(trace, "sample_stats")
    if statistics is None or not (searches := int(statistics["searches"].min())):
        return None
    arrivals, missed = int(statistics["arrivals"].min()), float(statistics["missed_mass"].isel(draw=-1).max())
    blind_spot = "the step's own checks of it failed" if statistics["blind_spot"].any() else None
    search = Search([0.0] * arrivals + [-np.inf] * (searches - arrivals), 0.0, blind_spot)
    return SearchReport(searches, [ModeCheck("or several that a chain never visited", missed)], search)


def frozen_chains(gamma: np.ndarray) -> str | None:
    """Say so if some chain of `gamma` (chain, draw, K, p) hardly ever changes its model."""
    changed = (gamma[:, 1:] != gamma[:, :-1]).any(axis=(2, 3))
    changes = np.min([half.sum(axis=1) for half in np.array_split(changed, 2, axis=1)], axis=0)
    frozen = int((changes < _LEAST_CHANGES).sum())
    if not frozen:
        return None
    return (
        f"{frozen} of {len(gamma)} chains hardly moved: one changed its model in {changes.min()} draws of "
        f"half its run (needs {_LEAST_CHANGES}), which cannot tell a settled chain from a frozen one."
    )
