"""Check a DAG problem, and lay out its data, prior and constraints for either kind of engine."""

import copy
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from mususie_ppl import limits
from mususie_ppl.dag.constraints import Forbidden, Interventions, Required, Tiers, read_constraints
from mususie_ppl.data.adjusting.networks import Working
from mususie_ppl.data.assumptions import warn_of, why_collinear
from mususie_ppl.data.tasks import Tasks, checked_tasks
from mususie_ppl.errors import InputError
from mususie_ppl.kernels.sharing import subset_chances
from mususie_ppl.kernels.threads import stop_flag
from mususie_ppl.options import one_of
from mususie_ppl.prior import Prior, checked_prior

PAPER = "mususie"
TITLES = {PAPER: "muSuSiE-DAG", "mussvs": "muSSVS-DAG", "differential": "The differential model"}
# A column is collinear with others if they leave less than this share of its variance: rounding error.
_EXPLAINED = 1e-11


def chosen_model(model: str | None, tasks: int, moves: str | None = None, score: str | None = None) -> str:
    """Return the model that is named; else the paper's if it has an option; else the default."""
    if model is None:
        model = PAPER if moves or score else "differential" if tasks > 1 else "mussvs"
    one_of("model", model, TITLES)
    for name, value, choices in (
        ("moves", moves, ("relocate", "adjacent")),
        ("score", score, ("plugin", "elbo")),
    ):
        if value is not None and one_of(name, value, choices) != choices[0] and model != PAPER:
            raise InputError(
                f'{name}={value!r} is for the paper\'s method; leave it out, or use model="{PAPER}".'
            )
    return model


class Network:
    """One DAG problem.

    Attributes
    ----------
    regressed
        (K, p): whether a node can have parents in a task. It cannot where it is set or constant.
    possible, seen
        (K, parent, child): whether the edge can exist in a task; and the number of tasks in which it can.
    totals
        (parent, child): the prior probability that an effect of the child picks the parent, in any subset.
        Zero where the edge is forbidden, and where it is required, since that takes no effect.
    required, optional
        (parent, child): whether the edge is in every task in which it can exist; or is left to the data.
    precedes
        (p, p): whether the first variable comes before the second in every order that is allowed.
    differential
        Whether an edge may have one weight in several tasks. The shares are then learned under a flat prior.
    scale
        (K, p): what the gold standard divides the user's columns by. Weights can be equal only if that is
        the same in every task, so the differential model pools the tasks' scales.
    working
        The working data, if they hold latent data that the engine must draw.
    """

    def __init__(
        self,
        data: Tasks,
        prior: Prior | None,
        forbidden: Forbidden = None,
        tiers: Tiers = None,
        interventions: Interventions = None,
        required: Required = None,
        differential: bool = False,
    ) -> None:
        self.data, self.prior = checked_tasks(data, response=False), checked_prior(prior)
        self.differential = differential
        if differential:  # A noisier task is not a changed edge.
            noise = self.prior.noise if self.prior.states("noise") else "per_task"
            self.prior = self.prior.replace(noise=noise, learn_sharing=True)
        self.tasks, self.variables = data.scale.shape
        edges = self.tasks * self.variables**2
        limits.require_within("edge probabilities (K × p²)", edges, limits.DAG_EDGES, "keep fewer variables")
        if not data.informative.any(axis=0).all():
            name = data.variables[data.informative.any(axis=0).argmin()]
            raise InputError(f"Column {name!r} is constant in every task, so it cannot be a node; drop it.")
        self.constraints = read_constraints(data, forbidden, tiers, interventions, required)
        self.resolved = self.prior.resolve(data.variables, np.ones_like(data.informative), "dags")
        self.required = _marked(self.constraints.required, data.variables)
        self.precedes, self.stop = (
            _precedence(self.constraints.tiers, self.required, data.variables),
            stop_flag(),
        )
        self._lay_out(data)
        for k in range(self.tasks if data.source is None else 0):  # Working data have passed as given.
            self._refuse_collinear(k)
        self.broken: list[str] = []
        self.working: Working | None = None

    def on(self, working: Working, drawn: bool) -> "Network":
        """Return this problem on working data, whose latent data are either `drawn` or summarised."""
        network = copy.copy(self)
        network.working = working if drawn and working.tables else None
        network._lay_out(working.contents(self.data, drawn))
        return network

    def _lay_out(self, data: Tasks) -> None:
        """Set all that depends on the data."""
        self.data, self.gram, known = data, data.gram_design, self.constraints
        self.regressed = data.informative.copy()
        for task, nodes in known.interventions.items():
            self.regressed[data.names.index(task), [data.variables.index(name) for name in nodes]] = False
        self.possible = data.informative[:, :, None] & self.regressed[:, None]
        self.seen = self.possible.sum(axis=0)
        self.sharing, self.scale = self.resolved.sharing(self.seen), np.ascontiguousarray(data.scale)
        if self.differential:
            self.sharing = self.sharing._replace(concentration=np.sign(self.sharing.concentration))
            rows = (self.gram.rows - 1)[:, None] * data.informative
            self.scale = np.tile(np.sqrt(np.average(data.scale**2, axis=0, weights=rows)), (self.tasks, 1))
        self.kind = self.sharing.kind[self.seen]
        visible = self.sharing.overlap[:, 1:].sum(axis=1) @ self.resolved.size_shares
        self.totals = self.resolved.totals[:, None] * visible[self.kind]
        np.fill_diagonal(self.totals, 0.0)
        self.totals[_marked(known.forbidden, data.variables) | self.required] = 0.0
        for i, j in np.argwhere(self.required & (self.seen == 0)):
            parent, child = data.variables[i], data.variables[j]
            raise InputError(
                f"The required edge {parent} → {child} can exist in no task: in each, {child!r} was set "
                "by an intervention, or one of the two is constant; drop it from required."
            )
        self.optional = (self.totals > 0) & ~self.precedes.T

    def chances(self, shares: np.ndarray | None = None) -> np.ndarray:
        """Return (kind, size): the chance of one subset for an edge, under these or the prior's shares."""
        table = np.zeros((len(self.sharing.overlap), self.tasks))
        subset_chances(self.sharing, self.resolved.size_shares if shares is None else shares, table)
        return table

    def warn(self) -> None:
        """Warn of the assumptions that the data break, and keep the sentences for the result."""
        self.broken = warn_of(self.data, self.prior, interventions=self.constraints.interventions)

    def notes(self) -> list[str]:
        """Say what was assumed beyond the prior."""
        data = self.data
        silent = [f"{data.variables[j]} in {data.names[k]}" for k, j in np.argwhere(~data.informative)]
        named = ", ".join(silent[:5]) + f" and {len(silent) - 5} more" * (len(silent) > 5)
        return [f"Constant or absent, so given no edges there: {named}."] if silent else []

    def shuffled(self, rng: np.random.Generator) -> np.ndarray:
        """Return a random order that keeps to the tiers and the required edges."""
        return self.tiered(rng.permutation(self.variables))

    def tiered(self, order: np.ndarray) -> np.ndarray:
        """Return an order with the variables that have constraints sorted among their own places."""
        order, listed = order.copy(), (self.precedes | self.precedes.T)[order].sum(axis=1) > 0
        # A variable has more that must precede it than any of those has.
        order[listed] = order[listed][np.argsort(self.precedes.sum(axis=0)[order[listed]], kind="stable")]
        return order

    def _refuse_collinear(self, k: int) -> None:
        varying = np.flatnonzero(self.data.informative[k])
        tied = varying[_collinear(self.data.correlation(k, varying, varying), self.gram.rows[k])]
        if len(tied):
            raise InputError(why_collinear(self.data, k, tied))


def _marked(pairs: list[list[str]], names: Sequence[str]) -> np.ndarray:
    """Return (parent, child): whether it is among some pairs of names."""
    marks, place = np.zeros((len(names), len(names)), bool), {name: j for j, name in enumerate(names)}
    for parent, child in pairs:
        marks[place[parent], place[child]] = True
    return marks


def _precedence(tiers: list[list[str]], required: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Return `Network.precedes`: what the tiers and the required edges say, and all that follows from it."""
    numbers = {name: number for number, tier in enumerate(tiers) for name in tier}
    tier = np.array([numbers.get(name, np.nan) for name in names])
    precedes = tier[:, None] < tier
    for i, j in np.argwhere(required):
        earlier, later = np.flatnonzero(precedes[:, i]), np.flatnonzero(precedes[j])
        precedes[np.ix_(np.append(earlier, i), np.append(later, j))] = True
    return precedes


def _collinear(correlation: np.ndarray, rows: float) -> np.ndarray:
    """Return columns that are exactly dependent, other than by there being more columns than rows."""
    count = len(correlation)
    pairs = np.argwhere(np.triu(1 - correlation**2 < _EXPLAINED, 1))
    if len(pairs):
        return pairs[0]
    basis: list[int] = []
    factor = np.zeros((count, count))
    for j in range(count):  # A Cholesky factorisation that skips the columns it finds dependent.
        column = correlation[j] - factor[: len(basis), j] @ factor[: len(basis)]
        if column[j] > _EXPLAINED and len(basis) < rows - 1:
            factor[len(basis)] = column / np.sqrt(column[j])
            basis.append(j)
            continue
        slopes = solve_triangular(factor[: len(basis), basis], factor[: len(basis), j], check_finite=False)
        used = np.array(basis)[np.abs(slopes) > 1e-6 * np.abs(slopes).max()]
        if count < rows or len(basis) < rows / 2 or len(used) <= len(basis) / 2:
            return np.append(used, j)
    return np.zeros(0, int)
