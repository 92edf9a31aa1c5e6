"""One g-prior chain as a Python object, and the search for the modes that it may miss."""

import math
from collections.abc import Sequence

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.data.products import new_columns
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.prior import Prior
from mususie_ppl.reference.conditional import new_conditional
from mususie_ppl.reference.gibbs.mode_search import ModeSearch
from mususie_ppl.reference.gibbs.target import new_target
from mususie_ppl.reference.gprior import flips
from mususie_ppl.reference.gprior.target import task_likelihood
from mususie_ppl.reference.modes import Link, Mode, Modes
from mususie_ppl.reference.records import Point, Records, new_records

_PROPOSALS_PER_CALL = 100_000
_EXPLORING_DRAWS, _SEARCHED_MODES = 12, 16


def proposals_per_sweep(tasks: int, variables: int) -> int:
    """Return about enough proposals to try each variable in each subset once, within bounds."""
    return min(variables * 2 ** min(tasks, 5), 50_000)


class FlipChain:
    """A chain whose step is `iterations` proposals, after which its state is counted and recorded."""

    def __init__(
        self, design: Design, target: flips.GPrior, iterations: int, rng: np.random.Generator
    ) -> None:
        self.design, self.target, self.iterations, self.rng = design, target, iterations, rng
        self.tasks, self.step_cost = len(design.rows), 100 * iterations + design.xtx.size
        fits = new_conditional(self.tasks, design.xtx.shape[1], target.capacity, design.variables)
        columns, flip = new_columns(design, 64), np.zeros(self.tasks, np.bool_)
        self.walker = flips.Walker(design, columns, fits, target, flip)
        self._visits, self._counted = np.zeros((self.tasks, design.variables)), 0
        self._coef = np.zeros((self.tasks, target.capacity))
        self.begin(Plan(0, 0, 1))

    def load(self, point: Point) -> None:
        """Move to a point, leaving out any variable that would make it singular."""
        for k, row in enumerate(point["gamma"]):
            flips.set_model(self.walker, k, np.flatnonzero(row))

    def begin(self, plan: Plan) -> None:
        """Start new records. Every step is a draw."""
        assert plan.thin == 1
        self.records, self._done = new_records(plan.tune + plan.draws, 8, self.tasks), 0

    def advance(self, steps: int) -> None:
        """Run some steps."""
        for _ in range(steps):
            for done in range(0, self.iterations, _PROPOSALS_PER_CALL):
                flips.walk(self.walker, min(_PROPOSALS_PER_CALL, self.iterations - done), self.rng)
            self._record()

    def _record(self) -> None:
        draw, position = self._done, self.walker.fits.position
        sizes = (position >= 0).sum(axis=0)
        active = np.flatnonzero(sizes)
        if len(active) > self.records.variable.shape[1]:  # The model has no cap, so the records grow with it.
            self.records = _widened(self.records, 2 * len(active))
        records, at = self.records, position[:, active]
        flips.draw_continuous(self.walker, self.rng, records.noise[draw], self._coef)
        records.variable[draw, : len(active)] = active
        records.coef[draw, : len(active)] = (np.take_along_axis(self._coef, at, 1) * (at >= 0)).T
        log_prior = self.target.log_prior[sizes[active]].sum()
        records.log_density[draw] = flips.log_likelihood(self.walker) + log_prior
        self._visits[:, active] += at >= 0
        self._done, self._counted = draw + 1, self._counted + 1

    def take_inclusion(self) -> np.ndarray:
        """Return the share of draws since the last call in which each indicator was on."""
        shares = self._visits / max(self._counted, 1)
        self._visits[:], self._counted = 0.0, 0
        return shares

    def point(self, draw: int) -> Point:
        """Return a recorded draw."""
        return {"gamma": self.records.indicators(draw, self.design.variables)}

    def log_density(self, point: Point) -> float:
        """Return the paper's unnormalised log posterior."""
        design, target, gamma = self.design, self.target, point["gamma"]
        tasks = sum(task_likelihood(design, target, k, np.flatnonzero(row)) for k, row in enumerate(gamma))
        return float(tasks + target.log_prior[gamma.sum(axis=0)].sum())

    def _wander(self, point: Point) -> np.ndarray:
        self.load(point)
        self.begin(Plan(0, _EXPLORING_DRAWS + 1, 1))
        self._record()
        self.advance(_EXPLORING_DRAWS)
        return self.records.log_density

    def climb(self, point: Point) -> Mode:
        """Return the best state of a short run from a point."""
        best = int(self._wander(point).argmax())
        return Mode(self.point(best), float(self.records.log_density[best]))

    def linger(self, point: Point) -> float:
        """Return the typical log density of a short run from a point."""
        return float(np.median(self._wander(point)))

    def log_odds(self, point: Point, link: Link) -> float:
        """Return the log odds of a link's other side, from a point on one side."""
        crossed = point["gamma"].copy()
        crossed[:, link.variables] ^= (link.sides[0] != link.sides[1]).T
        return self.log_density({"gamma": crossed}) - self.log_density(point)


def _widened(records: Records, effects: int) -> Records:
    spare = (0, 0), (0, effects - records.variable.shape[1])
    return records._replace(
        variable=np.pad(records.variable, spare, constant_values=-1),
        coef=np.pad(records.coef, (*spare, (0, 0))),
    )


def searched(data: Tasks, target: flips.GPrior, ends: Sequence[Point], rng: np.random.Generator) -> Modes:
    """Find modes with the searches of a like muSSVS model, and judge them by the g-prior density.

    `ends` are where chains have got to, if any have run.
    """
    design, (tasks, count) = data.design, data.scale.shape
    # Under muSSVS a coefficient costs about √n by itself, and a variable has `effects` places to sit.
    effects = min(count, max([10, *(2 + int(end["gamma"].any(axis=0).sum()) for end in ends)]))
    sizes = np.arange(1, tasks + 1)
    log_odds = target.log_prior[1:] + 0.5 * sizes * math.log(min(data.n)) - math.log(effects)
    most = -np.log([10.0 * count * math.comb(tasks, size) for size in sizes])
    like = Prior(odds=np.exp(np.clip(log_odds, -300, most)).tolist(), max_effects=effects, noise="per_task")
    resolved = like.resolve(data.variables, data.informative)
    searches = ModeSearch(data, new_target(design, resolved), resolved, rng)
    searches.search([end["gamma"] for end in ends])
    explorer = FlipChain(design, target, proposals_per_sweep(tasks, count), rng)
    modes = Modes(explorer, data.variables)
    for mode in searches.modes.ranked()[:_SEARCHED_MODES]:
        modes.add(explorer.climb({"gamma": mode.point["gamma"]}))
    for end in ends:
        modes.add(explorer.climb(end), inhabited=True)
    modes.searches = searches.modes.searches
    return modes
