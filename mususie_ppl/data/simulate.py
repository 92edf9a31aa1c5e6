"""Simulated regressions and DAGs with a known truth.

The designs are those of Sections 3 and 5 of Li and Zhou, "Bayesian Multi-task Variable Selection with an
Application to Differential DAG Analysis".
"""

from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from mususie_ppl.errors import InputError
from mususie_ppl.options import one_of, positive_number, whole_number

Seed = int | np.random.SeedSequence | np.random.Generator | None

# The ranges from which the paper's simulated graphs draw them.
_EDGE_MAGNITUDES = (0.1, 1.0)
_NOISE_VARIANCES = (1.0, 2.25)


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedRegression:
    """Regression data sets and the coefficients that generated them.

    Attributes
    ----------
    X
        One (row, variable) array per task.
    y
        One response vector per task.
    coef
        The true coefficients, over (task, variable).
    """

    X: list[np.ndarray]
    y: list[np.ndarray]
    coef: np.ndarray

    def to_frame(self) -> pd.DataFrame:
        """All tasks in one table, with columns ``task``, ``y`` and ``x1`` to ``xp``."""
        frame = _stack(self.X)
        frame.insert(1, "y", np.concatenate(self.y))
        return frame

    def __repr__(self) -> str:
        return f"SimulatedRegression({_describe(self.X)}, {np.count_nonzero(self.coef[0])} effects per task)"


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedDags:
    """Data sets drawn from related linear Gaussian DAGs, and the graphs that generated them.

    Attributes
    ----------
    X
        One (row, variable) array per task.
    weights
        The true edge weights, over (task, parent, child).
    order
        Column positions in a causal order that holds in every task, parents first.
    noise_variance
        The true noise variances, over (task, variable).
    """

    X: list[np.ndarray]
    weights: np.ndarray
    order: np.ndarray
    noise_variance: np.ndarray

    def to_frame(self) -> pd.DataFrame:
        """All tasks in one table, with columns ``task`` and ``x1`` to ``xp``."""
        return _stack(self.X)

    def __repr__(self) -> str:
        return f"SimulatedDags({_describe(self.X)}, {np.count_nonzero(self.weights[0])} edges per task)"


def simulate_regression(
    *,
    tasks: int = 2,
    rows: int = 100,
    variables: int = 600,
    shared: int = 10,
    private: int = 2,
    noise_variance: float = 1.0,
    effect_sd: float = 0.6,
    correlation: float = 0.0,
    seed: Seed = None,
) -> SimulatedRegression:
    """Simulate sparse linear regressions that have some of their active variables in common.

    Parameters
    ----------
    tasks, rows, variables
        The number of data sets, and the shape of each.
    shared
        How many variables act in every task.
    private
        How many further variables act in each task and in no other.
    noise_variance
        The variance of the Gaussian noise, the same in every task.
    effect_sd
        The standard deviation of the Gaussian coefficients. A shared variable gets a fresh coefficient in
        each task.
    correlation
        Columns i and j are standard normal with correlation ``correlation ** abs(i - j)``.
    seed
        Fixes the result.

    Examples
    --------
    >>> simulate_regression(tasks=3, variables=50, shared=4, private=1, seed=1)
    SimulatedRegression(3 tasks, 100 rows, 50 variables, 5 effects per task)
    """
    _check_sizes(tasks, rows, variables, shared, private)
    positive_number("noise_variance", noise_variance)
    positive_number("effect_sd", effect_sd)
    if isinstance(correlation, bool) or not isinstance(correlation, Real) or not -1 < correlation < 1:
        raise InputError(f"correlation is {correlation!r}; give a number strictly between -1 and 1.")
    rng = _generator(seed)

    coef = np.zeros((tasks, variables))
    for task, active in enumerate(_draw_supports(rng, variables, "variables", tasks, shared, private)):
        coef[task, active] = rng.normal(0.0, effect_sd, active.size)
    X = [_autoregressive_columns(rng, rows, variables, correlation) for _ in range(tasks)]
    y = [x @ b + rng.normal(0.0, np.sqrt(noise_variance), rows) for x, b in zip(X, coef, strict=True)]
    return SimulatedRegression(X, y, coef)


def simulate_dags(
    *,
    tasks: int = 2,
    rows: int = 300,
    variables: int = 100,
    shared: int = 100,
    private: int = 20,
    noise: Literal["common", "per_node"] = "common",
    seed: Seed = None,
) -> SimulatedDags:
    """Simulate linear Gaussian DAGs with one causal order and some of their edges in common.

    An edge's weight has a random sign and a magnitude uniform on [0.1, 1], drawn afresh in each task.
    The causal order is a random permutation of the columns, so their positions reveal nothing.

    Parameters
    ----------
    tasks, rows, variables
        The number of data sets, and the shape of each.
    shared
        How many edges are in every task.
    private
        How many further edges are in each task and in no other.
    noise
        Noise variances are uniform on [1, 2.25]. ``"common"`` draws one for each task, which is how the
        paper's tables were made; ``"per_node"`` draws one for each variable of each task.
    seed
        Fixes the result.

    Examples
    --------
    >>> simulate_dags(variables=10, shared=8, private=2, seed=1)
    SimulatedDags(2 tasks, 300 rows, 10 variables, 10 edges per task)
    """
    _check_sizes(tasks, rows, variables, shared, private)
    one_of("noise", noise, ("common", "per_node"))
    rng = _generator(seed)

    order = rng.permutation(variables)
    earlier, later = np.triu_indices(variables, 1)
    weights = np.zeros((tasks, variables, variables))
    pairs = f"possible edges among {variables} variables"
    for task, edges in enumerate(_draw_supports(rng, len(earlier), pairs, tasks, shared, private)):
        values = rng.choice([-1.0, 1.0], edges.size) * rng.uniform(*_EDGE_MAGNITUDES, edges.size)
        weights[task, order[earlier[edges]], order[later[edges]]] = values

    # Both kinds of noise use the same random numbers, so one seed gives them the same graphs and shocks.
    noise_variance = rng.uniform(*_NOISE_VARIANCES, (tasks, variables))
    if noise == "common":
        noise_variance = np.repeat(noise_variance[:, :1], variables, axis=1)

    X = [rng.standard_normal((rows, variables)) * np.sqrt(variance) for variance in noise_variance]
    for x, graph in zip(X, weights, strict=True):
        for child in order:
            parents = np.flatnonzero(graph[:, child])
            x[:, child] += x[:, parents] @ graph[parents, child]
    return SimulatedDags(X, weights, order, noise_variance)


def _draw_supports(
    rng: np.random.Generator, candidates: int, what: str, tasks: int, shared: int, private: int
) -> list[np.ndarray]:
    """Each task's active candidates: the shared ones, then its own."""
    needed = shared + tasks * private
    if needed > candidates:
        raise InputError(
            f"shared + tasks × private = {shared} + {tasks} × {private} = {needed}, but there are only "
            f"{candidates} {what}. Lower shared or private, or raise variables."
        )
    chosen = rng.choice(candidates, needed, replace=False)
    return [np.concatenate([chosen[:shared], own]) for own in chosen[shared:].reshape(tasks, private)]


def _autoregressive_columns(
    rng: np.random.Generator, rows: int, variables: int, correlation: float
) -> np.ndarray:
    x = rng.standard_normal((rows, variables))
    if correlation:
        x[:, 1:] *= np.sqrt(1 - correlation**2)
        for column in range(1, variables):
            x[:, column] += correlation * x[:, column - 1]
    return x


def _stack(X: list[np.ndarray]) -> pd.DataFrame:
    frame = pd.DataFrame(np.vstack(X), columns=[f"x{j + 1}" for j in range(X[0].shape[1])])
    frame.insert(0, "task", [f"task{k + 1}" for k, x in enumerate(X) for _ in range(len(x))])
    return frame


def _describe(X: list[np.ndarray]) -> str:
    return f"{len(X)} tasks, {X[0].shape[0]} rows, {X[0].shape[1]} variables"


def _generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed must be a non-negative whole number or None, not {seed!r}.") from error


def _check_sizes(tasks: int, rows: int, variables: int, shared: int, private: int) -> None:
    whole_number("tasks", tasks)
    whole_number("rows", rows, least=2)
    whole_number("variables", variables)
    whole_number("shared", shared, least=0)
    whole_number("private", private, least=0)
