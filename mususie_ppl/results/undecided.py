"""Find the tasks that a credible set owes to the prior alone.

The prior expects effects to be shared. So a variable that clearly acts in one task gets a PIP over a half in
another whose data say nothing, such as a much smaller study. That PIP is right, but it is no finding.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.results.credible import CredibleSet

# A task's own data must favour the effect by this Bayes factor. With rows enough to see it, that takes
# |z| of 1.7; a task with a five-hundredth of the rows of one where z = 8 needs |z| of 2.9.
_LEAST_BAYES_FACTOR = 1.5
# A posterior mean that explains less than this share of one row's variance is left in the residual.
_NEGLIGIBLE = 0.01
# The least noise variance, as a share of the response's. Statistics with another sample's LD can give less.
_NOISE_FLOOR = 1e-6
# Only the side of the threshold matters, so a log Bayes factor is capped here, before it can overflow.
_LOG_CAP = 50.0


def _residual_scores(
    data: Tasks, k: int, mean: np.ndarray, members: np.ndarray, owner: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return each member's z in task k, given `mean` (p,) outside the set that owns it, and the noise."""
    design, count = data.design, len(mean)
    lengths, variance = np.sqrt(design.xtx[k, :count]), design.yty[k] / design.rows[k]
    wanted = (mean * lengths) ** 2 > _NEGLIGIBLE * variance
    wanted[members] = True
    used = np.flatnonzero(wanted & data.informative[k])
    place = np.full(count, -1)
    place[used] = np.arange(len(used))
    # All on the scale of columns of unit length. The last entry stands for every variable that is absent.
    correlation = np.zeros((len(used) + 1, len(used) + 1))
    correlation[:-1, :-1] = data.correlation(k, used, used)
    coef, score = np.append((mean * lengths)[used], 0.0), np.append(design.xty[k, used] / lengths[used], 0.0)
    left = score - correlation @ coef
    noise = max(variance - coef @ (score + left) / design.rows[k], _NOISE_FLOOR * variance)
    at, by_set = place[members], np.zeros((len(coef), owner[-1] + 1))
    by_set[at, owner] = coef[at]
    return (left[at] + (correlation @ by_set)[at, owner]) / math.sqrt(noise), noise


def _log_bayes_factor(z: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return the most that `z` favours an effect with up to `power` times its estimate's variance."""
    ratio = np.clip(z**2 - 1, 0.0, power)
    return 0.5 * (z**2 * ratio / (1 + ratio) - np.log1p(ratio))


def with_undecided(
    sets: list[CredibleSet], data: Tasks, pip: xr.DataArray, coef: xr.DataArray, coef_sd: xr.DataArray
) -> list[CredibleSet]:
    """Mark the tasks of each set whose own data do not favour an effect of up to the size that the set has.

    The task with the strongest evidence is never marked, and gives that size.
    """
    candidates = [found.tasks for found in sets]
    if all(len(tasks) < 2 for tasks in candidates):
        return sets
    named = np.array([[name in tasks for tasks in candidates] for name in data.names])
    column, lengths = {name: j for j, name in enumerate(data.variables)}, [len(s.variables) for s in sets]
    members = np.array([column[name] for found in sets for name in found.variables])
    owner = np.arange(len(sets)).repeat(lengths)
    by_set = partial(np.add.reduceat, indices=np.cumsum(lengths) - lengths, axis=-1)
    chance, mean, spread = pip.to_numpy(), coef.to_numpy() * data.scale, coef_sd.to_numpy() * data.scale
    by_task = [_residual_scores(data, k, own, members, owner) for k, own in enumerate(mean)]
    scores, noise = zip(*by_task, strict=True)
    z, weight = np.array(scores), chance[:, members].sum(axis=0)
    lead = np.argmax(np.where(named, by_set(z**2 * weight), -1.0), axis=0)
    leading = lead[owner], members
    size = by_set(mean[leading] ** 2 + spread[leading] ** 2) / by_set(chance[leading])
    log_factor = _log_bayes_factor(z, size[owner] * data.design.xtx[:, members] / np.array(noise)[:, None])
    factor = by_set(np.exp(np.minimum(log_factor, _LOG_CAP)) * weight)
    weak = named & (factor < _LEAST_BAYES_FACTOR * by_set(weight))
    weak[lead, np.arange(len(sets))] = False
    return [
        replace(found, undecided=[data.names[k] for k in np.flatnonzero(own)]) if own.any() else found
        for found, own in zip(sets, weak.T, strict=True)
    ]
