"""R-hat, effective sample size and batch errors, for many quantities at once.

R-hat and ESS are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization, folding, and
localization". ArviZ takes milliseconds a quantity where a round has thousands, so a quick form of the same
figures steers the rounds, and ArviZ gives those that a result prints.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import fft, special

from mususie_ppl.results.arviz_adapter import rhat_and_ess

# Relative differences this small are not movement, and their ranks would mean nothing.
_ROUNDING = 1e-11
_LEAST_DRAWS = 8
# Per chain: few enough that each outlasts the autocorrelation of a run that passes.
BATCHES = 10


def _split(draws: np.ndarray) -> np.ndarray:
    """Make two chains of each. Arrays here are (quantity, chain, draw)."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    scores = np.empty(draws.shape)
    for out, values in zip(scores, draws, strict=True):
        _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
        ranks = np.cumsum(counts) - (counts - 1) / 2
        out[:] = special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[which].reshape(values.shape)
    return scores


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean variance within chains, and the estimate that also counts the spread between them."""
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / draws.shape[2]) + draws.mean(axis=2).var(axis=1, ddof=1)


def _rhat(within: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    return np.sqrt(pooled / within)


def _ess(draws: np.ndarray, within: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    """By Geyer's rule: sum pairs of autocorrelations while they are positive, and never let them rise."""
    _, chains, length = draws.shape
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft((draws - draws.mean(axis=2, keepdims=True)).astype(np.float32), size)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), size)[:, :length] / length
    correlation = 1 - (within[:, None] - covariance) / pooled[:, None]
    correlation[:, 0] = 1.0
    last = (length - 3) // 2
    even = correlation[:, : 2 * last + 1 : 2]
    pairs = even + correlation[:, 1 : 2 * last + 2 : 2]
    pairs[:, last] = 0.0
    stop = (pairs <= 0).argmax(axis=1)
    summed = (np.minimum.accumulate(pairs, axis=1) * (np.arange(last + 1) < stop[:, None])).sum(axis=1)
    time = 2 * summed - 1 + np.maximum(even[np.arange(len(even)), stop], 0.0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def diagnose(draws: np.ndarray, binary: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return R-hat and bulk ESS for each quantity of `draws` (quantity, chain, draw).

    Ranks are an affine function of a 0/1 quantity, so for `binary` ones the ranking is skipped.
    """
    halves = _split(draws)
    with np.errstate(all="ignore"):  # Constant halves of chains divide by zero.
        scores = halves if binary else _normal_scores(halves)
        variances = _variances(scores)
        rhat = _rhat(*variances)
        if not binary:
            folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
            rhat = np.fmax(rhat, _rhat(*_variances(folded)))
        return rhat, _ess(scores, *variances)


def check_quantities(
    quantities: Mapping[str, np.ndarray], binary: bool = False, by_arviz: bool = False
) -> pd.DataFrame:
    """Return R-hat and ESS of the quantities, each (chain, draw), that are not the same in every draw."""
    names = np.array(list(quantities), dtype=object)
    draws = np.array(list(quantities.values()), dtype=np.float32 if binary else float)
    rhat, ess = np.zeros((2, 0))
    if len(names):
        grain = _ROUNDING * np.abs(draws).max(axis=(1, 2), keepdims=True)
        moving = np.ptp(draws, axis=(1, 2)) > grain[:, 0, 0]
        names, draws, grain = names[moving], draws[moving], grain[moving]
        draws = draws if binary else np.round((draws - draws[:, :1, :1]) / grain)
        rhat, ess = np.full(len(names), np.inf), np.zeros(len(names))
    if len(names) and draws.shape[2] >= _LEAST_DRAWS:
        rhat, ess = diagnose(draws, binary)
        if by_arviz and draws.shape[1] > 1:  # It has no figure for one chain, or for one that stands still.
            theirs = np.array(rhat_and_ess(draws, binary))
            rhat, ess = np.where(np.isfinite(theirs) & np.isfinite([rhat, ess]), theirs, [rhat, ess])
        # A quantity that differs between chains yet moves within none is stuck.
        stuck = ~np.ptp(draws, axis=2).any(axis=1)
        # One that moves only in the middle draw, which splitting leaves out, says nothing.
        rhat = np.where(stuck, np.inf, np.nan_to_num(rhat, nan=1.0, posinf=np.inf))
        ess = np.where(stuck, 0.0, np.where(np.isnan(ess), draws[0].size, ess))
    return pd.DataFrame(
        {"quantity": pd.Series(names, dtype=str), "rhat": rhat.astype(float), "ess": ess.astype(float)}
    )


def batch_cuts(draws: int, batches: int = BATCHES) -> np.ndarray:
    """Return where a chain's batches begin, and where the last one ends."""
    return np.unique(np.linspace(0, draws, batches + 1).round().astype(int))


def batch_error(batches: np.ndarray) -> np.ndarray:
    """Return the Monte Carlo error of the mean of batch means (chain, batch, ...).

    It is the larger of two estimates, from the spread of all batches and from that of whole chains, so
    that chains which settle in different places get a large error even though each is steady.
    """
    chains, count = batches.shape[:2]
    if chains * count < 2:
        return np.full(batches.shape[2:], 0.5)
    variance = batches.var(axis=(0, 1), ddof=1) / (chains * count)
    if chains > 1:
        variance = np.maximum(variance, batches.mean(axis=1).var(axis=0, ddof=1) / chains)
    return np.sqrt(variance, dtype=float)
