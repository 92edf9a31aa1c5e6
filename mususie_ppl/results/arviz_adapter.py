"""The one place that knows how ArviZ 0.23 and ArviZ 1.x differ. ArviZ is imported on first use."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from mususie_ppl.kernels.clock import off_the_clock

# What traces call the dimension of variables: ArviZ 1.x cannot summarise one named "variable".
PREDICTOR = "predictor"
# Per chain, the fewest draws that thinning leaves for a rank plot.
_LEAST_RANKS = 100


@cache
def arviz() -> Any:
    """Import ArviZ without the notice about its next version that 0.23 prints once a day."""
    with off_the_clock(), warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def _is_old() -> bool:
    return bool(arviz().__version__.startswith("0."))


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence warnings about diagnostics that the caller reports itself."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def to_trace(groups: Mapping[str, xr.Dataset]) -> Any:
    """Return what `pm.sample` would: an `InferenceData` on ArviZ 0.23, a `DataTree` on 1.x."""
    return arviz().InferenceData(**groups) if _is_old() else xr.DataTree.from_dict(dict(groups))


def rhat_and_ess(draws: np.ndarray, binary: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return the rank-normalised R-hat and the bulk ESS of `draws` (quantity, chain, draw).

    Ranks are an affine function of a 0/1 quantity, so for `binary` ones the same figures need no ranking.
    """
    dataset = xr.Dataset({"value": (("chain", "draw", "quantity"), np.moveaxis(draws.astype(float), 0, 2))})
    with _quietly():
        rhat = arviz().rhat(dataset, method="split" if binary else "rank")
        ess = arviz().ess(dataset, method="mean" if binary else "bulk")
    return rhat["value"].to_numpy(), ess["value"].to_numpy()


def smooth_weights(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return Pareto-smoothed, normalised log weights and k-hat, which is NaN for a tied tail."""
    with _quietly():
        if _is_old():
            smoothed, khat = arviz().psislw(log_weights.copy())
        else:
            from arviz_stats.base import array_stats

            try:
                smoothed, khat = array_stats.psislw(-log_weights)  # It takes log likelihoods, and negates.
            except ValueError:
                khat = np.nan
    if not np.isfinite(khat):
        return log_weights - np.logaddexp.reduce(log_weights), np.nan
    return np.asarray(smoothed), float(khat)


def _dataset(arrays: Mapping[str, np.ndarray], *dims: str) -> xr.Dataset:
    axes, shape = ("chain", "draw", *dims), next(iter(arrays.values())).shape
    coords = {axis: np.arange(size) for axis, size in zip(axes, shape, strict=True)}
    return xr.Dataset({name: (axes, values) for name, values in arrays.items()}, coords)


def leave_one_out(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's PSIS-LOO log predictive density and k-hat, from independent draws (draw, row)."""
    # ArviZ 1.x refuses ties in a tail, which a posterior that often holds no variable is full of.
    untied = log_likelihood + np.linspace(0.0, 1e-9, len(log_likelihood))[:, None]
    group = _dataset({"y": untied[None]}, "row")
    with _quietly():
        found = arviz().loo(to_trace({"posterior": group, "log_likelihood": group}), pointwise=True, reff=1.0)
    return np.asarray(found.loo_i if _is_old() else found.elpd_i), np.asarray(found.pareto_k)


def narrowest_interval(draws: np.ndarray, probability: float) -> np.ndarray:
    """Return the two ends of the highest-density interval of a flat array of draws."""
    return np.asarray(arviz().hdi(draws, **{"hdi_prob" if _is_old() else "prob": probability}))


def draw_ranks(series: Mapping[str, np.ndarray], axes: Sequence[Any], colours: list[str]) -> None:
    """Draw the rank plot of each quantity (chain, draw) on its own Matplotlib axis.

    ArviZ 0.23 draws a histogram per chain, and 1.x each chain's distance from the uniform distribution.
    """
    with _quietly():
        if _is_old():
            arviz().plot_rank(_dataset(series), ax=np.array(axes), colors=colours, show=False)
            return
        from arviz_plots import PlotCollection

        # Its test of uniformity takes the draws as independent, so keep about one per effective draw.
        chains, draws = next(iter(series.values())).shape
        effective = min(float(arviz().ess(values)) for values in series.values()) / chains
        step = max(int(draws / np.fmax(effective, _LEAST_RANKS)), 1)
        kept = _dataset({name: values[:, ::step] for name, values in series.items()})
        panels = xr.Dataset({name: np.array(axis, object) for name, axis in zip(series, axes, strict=True)})
        layout = {"/": xr.Dataset({"figure": np.array(axes[0].figure, object)}), "plot": panels}
        by_chain = {"color": ["chain"], "overlay": ["chain"]}
        collection = PlotCollection(
            kept, xr.DataTree.from_dict(layout), aes=by_chain, backend="matplotlib", color=colours
        )
        arviz().plot_rank(to_trace({"posterior": kept}), plot_collection=collection)
