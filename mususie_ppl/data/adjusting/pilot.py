"""The pilot fit: least squares on the variables that clearly act, whose residuals stand in for the noise."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.contents import Contents
from mususie_ppl.data.stepwise import ENTERS, Bars, Path, bars, forward

# Far more than any sparse model has; it only bounds the memory.
_MOST_EFFECTS = 200
# The new candidates in a round. Their Gram matrix then costs about as much as the pass over X.
_FRESH = 24
# Candidates grow by half in a round, so this many rounds reach `_MOST_EFFECTS` with some to spare.
_ROUNDS = 12
# An effect is strong if its chi-square is this many times the bar.
CLEAR = 2.5
# Variables under this share of the bar are released all at once.
_NEEDLESS = 0.3
_EXACT, _ROWS_EACH = 1e-9, 10


def lengths_of(xtx: np.ndarray) -> np.ndarray:
    """Return the columns' lengths. An absent one's is infinite, so that dividing by it gives zero."""
    return np.sqrt(np.where(xtx > 0, xtx, np.inf))


class Regression(NamedTuple):
    """One task's rows at some stage on the way to working data, free of the intercept and covariates."""

    X: np.ndarray  # (n, p)
    y: np.ndarray
    rows: float  # that the likelihood counts
    xtx: np.ndarray  # (p,)
    xty: np.ndarray

    @classmethod
    def of(cls, X: np.ndarray, y: np.ndarray, rows: float) -> "Regression":
        """Compute the products."""
        return cls(X, y, rows, np.einsum("ij,ij->j", X, X), y @ X)

    @property
    def lengths(self) -> np.ndarray:
        """(p,): see `lengths_of`."""
        return lengths_of(self.xtx)

    def scaled(self, x_factor: float, y_factor: float) -> "Regression":
        """Multiply X and y."""
        xtx, xty = self.xtx * x_factor**2, self.xty * x_factor * y_factor
        return Regression(self.X * x_factor, self.y * y_factor, self.rows, xtx, xty)


class Pilot(NamedTuple):
    """A sparse least-squares fit to all tasks."""

    xtx: np.ndarray  # (K, p)
    coef: np.ndarray  # (K, p)
    scores: np.ndarray  # (K, p): X′ times the residuals
    variance: np.ndarray  # (K,): of the noise
    freedom: np.ndarray  # (K,)
    residuals: list[np.ndarray]

    @property
    def chosen(self) -> np.ndarray:
        """The variables that act in some task."""
        return np.flatnonzero(self.coef.any(axis=0))

    @property
    def z(self) -> np.ndarray:
        """(K, p): each variable's z-score against the residuals."""
        return self.scores / lengths_of(self.xtx) / np.sqrt(self.variance)[:, None]

    @property
    def bar(self) -> Bars:
        """What a variable had to pass."""
        return bars(*self.coef.shape)

    def is_weak(self) -> np.ndarray:
        """Return whether each of `chosen` passed its bar only narrowly."""
        squares = (self.coef**2 * self.xtx)[:, self.chosen] / self.variance[:, None]
        return self.bar.strength(squares) < CLEAR

    def _penalty(self) -> float:
        """The sum of the bars that its variables had to pass."""
        return float(np.minimum(np.count_nonzero(self.coef, axis=0) * self.bar.single, self.bar.joint).sum())

    def price(self) -> float:
        """Return the chi-square that each of its coefficients had to bring, on average."""
        return self._penalty() / max(int(np.count_nonzero(self.coef)), 1)

    def log_evidence(self, tasks: Sequence[Regression]) -> float:
        """Return the log likelihood, less the bar that each variable had to pass, up to a constant."""
        rows = np.array([task.rows - 1 for task in tasks])
        return -0.5 * (rows @ np.log(self.variance * self.freedom) + self._penalty())


def pilot_fit(tasks: Sequence[Regression], start: np.ndarray | None = None) -> Pilot:
    """Select variables in all tasks together, so that a large task shows a small one what acts.

    It selects among the most promising variables, and looks at the others again only between rounds. A round
    costs one pass over X, where each step of a selection among all variables would cost one. With a `start`
    (K, p) it begins from those effects, and also drops the ones that others have made needless.
    """
    xtx, xty = np.array([task.xtx for task in tasks]), np.array([task.xty for task in tasks])
    yty, rows = np.array([(task.y @ task.y, task.rows) for task in tasks]).T
    count, bar = xtx.shape[1], bars(*xtx.shape)
    fit = Pilot(xtx, np.zeros(xtx.shape), xty, yty / (rows - 1), rows - 1, [task.y for task in tasks])
    tried, acting = np.zeros(0, np.int64), np.zeros(xtx.shape, bool) if start is None else start
    for done in range(_ROUNDS):
        promise = bar.strength(fit.z**2)
        promise[tried] = 0.0
        if promise.max() < 1 and (done or not acting.any()):
            break
        promise[acting.any(axis=0)] = np.inf
        held = int(acting.any(axis=0).sum())
        size = min(count, held + max(_FRESH + len(tasks), held // 2))
        tried = np.sort(np.argpartition(-promise, size - 1)[:size])
        columns = [task.X[:, tried] for task in tasks]
        grams = np.array([x.T @ x for x in columns])
        select = partial(forward, grams, xty[:, tried], yty, rows, bar, _MOST_EFFECTS)
        path = select() if start is None else _pruned(select, acting[:, tried], bar)
        coef = np.zeros(xtx.shape)
        coef[:, tried[path.chosen]] = path.coef
        residuals = [task.y - x @ b for task, x, b in zip(tasks, columns, coef[:, tried], strict=True)]
        scores = np.array([residual @ task.X for task, residual in zip(tasks, residuals, strict=True)])
        fit, acting = Pilot(xtx, coef, scores, path.left / path.freedom, path.freedom, residuals), coef != 0
    return fit


def _pruned(select: Callable[..., Path], forced: np.ndarray, bar: Bars) -> Path:
    """Select from these effects on, and release the weakest variable, and then tasks, while under the bar."""
    while True:
        path = select(forced=forced)
        squares = path.chi_squares()
        strength = np.where(forced[:, path.chosen].any(axis=0), bar.strength(squares), np.inf)
        if strength.min(initial=np.inf) < 1:
            forced[:, path.chosen[strength <= max(strength.min(), _NEEDLESS)]] = False
        elif (forced[:, path.chosen] & (squares < ENTERS)).any():
            forced[:, path.chosen] &= squares >= ENTERS
        else:
            return path


def thorough_fit(tasks: Sequence[Regression], pilot: Pilot) -> Pilot:
    """Look for a better pilot, by forcing in the likeliest other variables and pruning.

    Many effects among correlated variables can hide each other from a selection of one at a time.
    """
    room = min(_FRESH, int(pilot.freedom.max()) // _ROWS_EACH)
    for _ in range(_ROUNDS):
        start = pilot.coef != 0
        start[:, np.argsort(-(pilot.z**2).sum(axis=0))[:room]] = True
        other = pilot_fit(tasks, start)
        if other.log_evidence(tasks) < pilot.log_evidence(tasks) + 1:
            break
        pilot = other
    return pilot


def is_exact(tasks: Sequence[Regression], pilot: Pilot) -> bool:
    """Whether the variables explain some response so well that only rounding is left, which has no shape."""
    return any(
        v * task.rows < _EXACT * (task.y @ task.y) for task, v in zip(tasks, pilot.variance, strict=True)
    )


def pilot_of(data: Contents) -> Pilot:
    """Return the pilot of finished tasks, which may be statistics. Those leave no residuals."""
    design, count = data.stored, len(data.variables)
    xtx, xty = design.xtx[:, :count], design.xty[:, :count]
    if data.has_rows:
        return pilot_fit(list(map(Regression, data.X, data.y, design.rows, xtx, xty)))
    path = forward(design.grams(), xty, design.yty, design.rows, bars(*xtx.shape), _MOST_EFFECTS)
    coef = np.zeros(xtx.shape)
    coef[:, path.chosen] = path.coef
    return Pilot(xtx, coef, path.cross, path.left / path.freedom, path.freedom, [])


def spread_over_proxies(task: Regression, chosen: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Return a gain for every variable: that of the nearest `chosen` one, as far as the two are correlated.

    A variable must not beat its proxies only because the pilot happened to pick it.
    """
    if not len(chosen):
        return np.ones(len(task.xtx))
    likeness = (task.X[:, chosen].T @ task.X / task.lengths[chosen, None] / task.lengths) ** 2
    return 1 + likeness.max(axis=0) * (gains[likeness.argmax(axis=0)] - 1)
