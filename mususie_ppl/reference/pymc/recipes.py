"""What a model tells the PyMC step about itself: its data, its prior, and any compiled chain for it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mususie_ppl.certification.search import Search
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.prior import Prior
from mususie_ppl.reference.gibbs.chain import GibbsChain
from mususie_ppl.reference.gibbs.guide import Guide
from mususie_ppl.reference.gibbs.target import HELD, Target
from mususie_ppl.reference.hyperprior import Hyperprior
from mususie_ppl.reference.modes import Mode
from mususie_ppl.reference.pymc.library import Tensors, ancestors, pm
from mususie_ppl.reference.records import Point, RecordedChain
from mususie_ppl.resolved import Resolved

# The distant modes that are kept, and how far below the best they may lie in nats.
MODES, WINDOW = 6, 25.0
# A step is not told how long it will run. These are PyMC's defaults for four chains.
_USUAL_DRAWS = 8000

# Draws what a chain integrates out, given each coefficient's variance and σ². Returns its log density too.
Completion = Callable[[np.ndarray, np.ndarray, np.random.Generator], tuple[Point, float]]


class Searched(NamedTuple):
    """What searches have made of a posterior."""

    new_chain: Callable[[np.random.Generator], RecordedChain]
    modes: Sequence[Mode]  # The best first.
    search: Search | None
    # If so the chain cannot rank or join all of the modes, and the step must, by the model's own density.
    jumps_by_model: bool = False


class Parts(NamedTuple):
    """A model's variables, by a compiled chain's names for them."""

    drawn: dict[str, Any]  # Those that the chain draws. The first is the discrete one.
    terms: Sequence[Any]  # All for which it is exact, the likelihood among them.
    integrated: dict[str, Any]  # Those that it integrates out.
    variances: Sequence[Any] = ()  # Tensors for their `Completion`.
    given: Sequence[Any] = ()  # In a user's model, tensors for τ (K,), σ² (K,) and the odds (K, p).


class Compiled(NamedTuple):
    """A compiled chain that serves some parts of a model."""

    searcher: Callable[[np.random.Generator, int], Searched]  # Takes the sweeps in a draw.
    parts: Parts
    complete: Completion | None = None


class Recipe(NamedTuple):
    """What is left on a model's discrete variable, where the step looks for it."""

    data: Tasks
    prior: Prior
    compiled: Compiled | None
    model: Any
    numbers: dict[Any, np.ndarray]  # The value that each `pm.Data` in the compiled terms was built with.
    arguments: Sequence[Any]  # The user's slab variance, noise variance and odds, or None for each.

    def exact_in(self, model: Any) -> Compiled | None:
        """Return the compiled chain, unless the model has changed in a way that it knows nothing of."""
        if self.compiled is None or model.root is not self.model:
            return None
        ours = set(self.compiled.parts.terms)
        others = [term for term in [*model.root.basic_RVs, *model.root.potentials] if term not in ours]
        same = all(np.array_equal(held.get_value(borrow=True), old) for held, old in self.numbers.items())
        return self.compiled if same and ours.isdisjoint(ancestors(others)) else None


def leave_recipe(
    variable: Any,
    data: Tasks,
    prior: Prior,
    compiled: Compiled | None,
    held: Tensors,
    arguments: Sequence[Any] = (None,) * 3,
) -> None:
    """Mark the discrete variable of the current model. `held` is the `pm.Data` that the chain relies on."""
    numbers = {shared: shared.get_value(borrow=True) for shared in held.values()}
    variable.tag.mususie_ppl = Recipe(data, prior, compiled, pm.modelcontext(None).root, numbers, arguments)


def recipe_of(variable: Any) -> Recipe | None:
    """Return the recipe that was left on a variable, if any. Copies of a model keep it."""
    return getattr(variable.tag, "mususie_ppl", None)


def _equipped(guide: Guide, target: Target, prior: Resolved, rng: np.random.Generator) -> GibbsChain:
    return guide.equip(GibbsChain(target, prior, rng))


def search_effects(
    data: Tasks,
    prior: Resolved,
    hyperprior: Hyperprior | None,
    rng: np.random.Generator,
    sweeps: int,
    conditional: bool = False,
) -> Searched:
    """Search a posterior. A `conditional` chain is given the variances and the odds."""
    guide = Guide(data, prior, hyperprior, rng)
    target = guide.target
    guide.prepare(_USUAL_DRAWS * sweeps)
    modes = guide.searches.modes.ranked() if conditional else guide.searches.modes.spread(MODES, WINDOW)
    if conditional:
        sharing = replace(prior, learn_sharing=False).sharing()
        target = target.with_prior(learn_sharing=False)
        target = target._replace(slab_prior=HELD, noise_prior=HELD, sharing=sharing)
    return Searched(partial(_equipped, guide, target, prior), modes, guide.searches.outcome(), conditional)


def search_conditional(data: Tasks, prior: Resolved, rng: np.random.Generator, sweeps: int) -> Searched:
    """Search muSSVS under the default hyperprior, for a model whose variances and odds are the user's."""
    return search_effects(data, prior, None, rng, sweeps, conditional=True)
