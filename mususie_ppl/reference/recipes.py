"""What a model tells the PyMC step about its variables: how to scout them, and how to build a chain."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.mcmc.pymc_import import ancestors, pm
from mususie_ppl.prior import Resolved
from mususie_ppl.reference.mussvs.target import mussvs_target
from mususie_ppl.reference.records import Point, RecordedChain
from mususie_ppl.reference.seats.chain import SeatChain
from mususie_ppl.reference.seats.guide import Guide, sampling_design
from mususie_ppl.reference.seats.state import Target, variance_priors

# The distant modes among which a chain picks its start.
_STARTS = 4
# A step is not told how long it will run. These are PyMC's defaults for four chains.
_USUAL_DRAWS = 8000


class Scouted(NamedTuple):
    """What scouts have made of a posterior."""

    new_chain: Callable[[np.random.Generator], RecordedChain]
    thin: int  # The chain's steps in a draw.
    modes: Sequence[Point]  # The best first.
    # If so the chain cannot rank or join all of the modes, and the step must, by the model's own density.
    jumps_by_model: bool = False


class Recipe(NamedTuple):
    """The variables that one step updates. The first is the discrete one."""

    variables: Sequence[Any]
    scout: Callable[[np.random.Generator, int], Scouted]  # Takes the sweeps in a draw.
    given: Sequence[Any] = ()  # In a user's model, tensors for τ (K,), σ² (K,) and the odds (K, p).
    discrete: str = "gamma"  # What a chain's points call the first variable.


def tag(recipe: Recipe, likelihood: Any) -> None:
    """Leave a recipe on its variables in the current model, where the step will look for it."""
    for variable in recipe.variables:
        variable.tag.mususie_ppl = recipe, pm.modelcontext(None), likelihood


def recipe_of(variable: Any) -> Recipe | None:
    """Return the recipe that was left on a variable, if any."""
    return getattr(variable.tag, "mususie_ppl", [None])[0]


def obstacle(variable: Any) -> str | None:
    """Say why the recipe on a variable would give wrong draws in its model as it stands, if it would."""
    recipe, model, likelihood = variable.tag.mususie_ppl
    if variable not in model.root.free_RVs:
        return "the model is a copy of the one that was built"
    for factor in [*model.root.basic_RVs, *model.root.potentials]:
        ours = factor is likelihood or factor in recipe.variables
        if not ours and set(recipe.variables) & set(ancestors([factor])):
            return f"{factor.name!r} depends on them"
    return None


def _equipped(guide: Guide, target: Target, prior: Resolved, rng: np.random.Generator) -> SeatChain:
    return guide.equip(SeatChain(target, prior, rng))


def scout_seats(
    data: Tasks,
    prior: Resolved,
    build: Callable[[Design, Resolved], Target],
    rng: np.random.Generator,
    sweeps: int,
) -> Scouted:
    """Scout a posterior that the chain knows whole."""
    target = build(sampling_design(data), prior)
    guide = Guide(data, prior, target, rng)
    guide.prepare(_USUAL_DRAWS * sweeps)
    return Scouted(partial(_equipped, guide, target, prior), sweeps, guide.distant_modes(_STARTS))


def scout_conditional(data: Tasks, prior: Resolved, rng: np.random.Generator, sweeps: int) -> Scouted:
    """For a chain that is given the variances and the odds, scout muSSVS under the default hyperprior."""
    target = mussvs_target(sampling_design(data), prior)
    guide, held = Guide(data, prior, target, rng), np.zeros(2)
    guide.prepare(_USUAL_DRAWS * sweeps)
    given = target._replace(
        prior=target.prior._replace(learn_sharing=False),
        variances=variance_priors(held, held, len(data.names), prior.per_task),
        sharing=replace(prior, learn_sharing=False).sharing(),
    )
    modes = [{"gamma": mode.point["gamma"]} for mode in guide.scouts.modes.ranked()]
    return Scouted(partial(_equipped, guide, given, prior), sweeps, modes, jumps_by_model=True)
