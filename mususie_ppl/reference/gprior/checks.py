"""Evidence on a g-prior run from outside its chains: searches, and enumeration."""

import math
from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.prior import Prior
from mususie_ppl.reference.gibbs.chain import SEARCH_MARGIN, GibbsChain
from mususie_ppl.reference.gibbs.mode_search import ModeSearch
from mususie_ppl.reference.gprior.chain import FlipChain, proposals_per_sweep, task_likelihood
from mususie_ppl.reference.gprior.flips import GPrior
from mususie_ppl.reference.modes import Modes
from mususie_ppl.reference.mussvs.target import mussvs_target
from mususie_ppl.reference.records import Point
from mususie_ppl.results.models import subset_members

_ENUMERATED_VARIABLES, _ENUMERATED_INDICATORS = 10, 20
_SEARCHED_MODES = 16


def searched(data: Tasks, target: GPrior, ends: Sequence[Point], rng: np.random.Generator) -> Modes:
    """Find modes with the searches of a like muSSVS model, and judge them by the g-prior density.

    `ends` are where chains have got to, if any have run.
    """
    design, (tasks, count) = data.design, data.scale.shape
    # Under muSSVS a coefficient costs about √n by itself, and a variable has `effects` places to sit.
    effects = min(count, max([10, *(2 + int(end["gamma"].any(axis=0).sum()) for end in ends)]))
    log_odds = (
        target.log_prior[1:] + 0.5 * np.arange(1, tasks + 1) * math.log(min(data.n)) - math.log(effects)
    )
    most = -np.log([10.0 * count * math.comb(tasks, size) for size in range(1, tasks + 1)])
    like = Prior(odds=np.exp(np.clip(log_odds, -300, most)).tolist(), max_effects=effects, noise="per_task")
    resolved = like.resolve(data.variables, data.informative)
    searches = ModeSearch(data, GibbsChain(mussvs_target(design, resolved), resolved, rng, SEARCH_MARGIN))
    searches.search([end["gamma"] for end in ends])
    explorer = FlipChain(design, target, proposals_per_sweep(tasks, count), rng)
    modes = Modes(explorer, data.variables)
    for mode in searches.modes.ranked()[:_SEARCHED_MODES]:
        modes.add(explorer.climb({"gamma": mode.point["gamma"]}))
    for end in ends:
        modes.add(explorer.climb(end), inhabited=True)
    modes.searches = searches.modes.searches
    return modes


def enumerated(data: Tasks, target: GPrior) -> np.ndarray | None:
    """Return the exact PIPs, if they are cheap."""
    tasks, count = data.scale.shape
    if count > _ENUMERATED_VARIABLES or tasks * count > _ENUMERATED_INDICATORS:
        return None
    sets, joint, sizes = subset_members(count), np.zeros(()), np.zeros(count, np.int8)
    for k in range(tasks):
        own = [task_likelihood(data.design, target, k, np.flatnonzero(row)) for row in sets]
        joint, sizes = joint[..., None] + own, sizes[..., None, :] + sets
    for j in range(count):
        joint += target.log_prior[sizes[..., j]]
    weight = np.exp(joint - joint.max())
    return (
        np.array([np.moveaxis(weight, k, 0).reshape(len(sets), -1).sum(axis=1) @ sets for k in range(tasks)])
        / weight.sum()
    )
