"""One g-prior chain as a Python object."""

import numpy as np

from mususie_ppl.data.design import Design
from mususie_ppl.data.products import new_columns
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.reference.conditional import new_conditional
from mususie_ppl.reference.gprior import flips
from mususie_ppl.reference.modes import Link, Mode
from mususie_ppl.reference.records import Point, Records, new_records

_PROPOSALS_PER_CALL = 100_000
_EXPLORING_DRAWS = 12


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
        self.walker = flips.Walker(
            design, new_columns(design, 64), fits, target, np.zeros(self.tasks, np.bool_)
        )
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
            self._record(self._done)
            self._done += 1

    def _record(self, draw: int) -> None:
        position = self.walker.fits.position
        sizes = (position >= 0).sum(axis=0)
        active = np.flatnonzero(sizes)
        if len(active) > self.records.variable.shape[1]:  # The model has no cap, so the records grow with it.
            self.records = _widened(self.records, 2 * len(active))
        records, at = self.records, position[:, active]
        flips.draw_continuous(self.walker, self.rng, records.noise[draw], self._coef)
        records.variable[draw, : len(active)] = active
        records.coef[draw, : len(active)] = (np.take_along_axis(self._coef, at, 1) * (at >= 0)).T
        records.log_density[draw] = (
            flips.log_likelihood(self.walker) + self.target.log_prior[sizes[active]].sum()
        )
        self._visits[:, active] += at >= 0
        self._counted += 1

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
        gamma = point["gamma"]
        tasks = sum(
            task_likelihood(self.design, self.target, k, np.flatnonzero(row)) for k, row in enumerate(gamma)
        )
        return float(tasks + self.target.log_prior[gamma.sum(axis=0)].sum())

    def _wander(self, point: Point) -> np.ndarray:
        self.load(point)
        self.begin(Plan(0, _EXPLORING_DRAWS + 1, 1))
        self._record(0)
        self._done = 1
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
        crossed = link.crossed(point["gamma"], int(link.side(point["gamma"]) == 0))
        return self.log_density({"gamma": crossed}) - self.log_density(point)


def _widened(records: Records, effects: int) -> Records:
    spare = (0, 0), (0, effects - records.variable.shape[1])
    return records._replace(
        variable=np.pad(records.variable, spare, constant_values=-1),
        coef=np.pad(records.coef, (*spare, (0, 0))),
    )


def task_likelihood(design: Design, target: flips.GPrior, k: int, active: np.ndarray) -> float:
    """Return task k's term of the density for some variables, computed afresh; −inf for a singular set."""
    lengths = np.sqrt(design.xtx[k, active])
    if len(active) > target.capacity or not lengths.all():
        return -np.inf
    gram = design.entries(k, active, active)
    try:
        lower = np.linalg.cholesky(gram / lengths / lengths[:, None])
    except np.linalg.LinAlgError:
        return -np.inf
    if (np.diag(lower) ** 2 <= flips.SINGULAR).any():
        return -np.inf
    explained = (np.linalg.solve(lower, design.xty[k, active] / lengths) ** 2).sum() / design.yty[k]
    return float(-0.5 * design.rows[k] * np.log1p(target.g * max(1 - explained, 0.0)))
