"""Forward selection and backward elimination on Gram matrices: quick stand-ins for the engines."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer

# Under these shares of a sum of squares, what is left of a candidate or of the response is only rounding.
_COLLINEAR, _EXPLAINED = 1e-8, 1e-12
# A task takes no more variables once it has fewer degrees of freedom than this.
_LEAST_FREEDOM = 4.0
# A variable that is chosen enters the tasks where its chi-square is over this.
ENTERS, _FIRST = 2.0, 1e12
# Under this ridge an elimination keeps its digits.
_RIDGE = 1e-7
# The chance that some null variable passes the joint bar.
_JOINT_CHANCE = 0.1


class Bars(NamedTuple):
    """The chi-squares that a variable must pass: in one task, or summed over them."""

    single: float
    joint: float

    def strength(self, squares: np.ndarray) -> np.ndarray:
        """Return how many times over each variable passes, given its chi-squares (K, ·)."""
        return np.maximum(squares.max(axis=0) / self.single, squares.sum(axis=0) / self.joint)


def _chi_square_bar(freedom: float, chance: float) -> float:
    """Return the value that a chi-square passes with that chance, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * freedom)
    return freedom * (1 - variance - NormalDist().inv_cdf(chance) * math.sqrt(variance)) ** 3


def bars(tasks: int, variables: int) -> Bars:
    """Return bars that let in a null variable in about one data set of four."""
    return Bars(2 * math.log(tasks * variables + 3), _chi_square_bar(tasks, _JOINT_CHANCE / variables))


@by_pointer
class Path(NamedTuple):
    """The state of a selection among m candidates in K tasks, for up to S steps."""

    cross: np.ndarray  # (K, m): the candidates' products with the residual
    squares: np.ndarray  # (K, m): what is left of their sums of squares; zero for those that cannot enter
    left: np.ndarray  # (K,): the residual sum of squares
    freedom: np.ndarray  # (K,): its degrees of freedom
    factor: np.ndarray  # (K, S, m): rows of a Cholesky factor; zero where the step's variable stayed out
    coef: np.ndarray  # (K, S)
    chosen: np.ndarray  # (S,)
    forced: np.ndarray  # (K, m): the candidates that enter first, whatever they gain

    def chi_squares(self) -> np.ndarray:
        """Return (K, S): the strength of each chosen variable, given all the others."""
        entered = self.coef != 0
        triangle = self.factor[:, : len(self.chosen), self.chosen] * entered[:, None]
        inverse = np.linalg.inv(np.triu(triangle) + np.eye(len(self.chosen)) * ~entered[:, None])
        return self.coef**2 / (inverse**2).sum(axis=2) * (self.freedom / self.left)[:, None]


@kernel
def _gain(path: Path, k: int, j: int) -> float:
    """The likelihood-ratio chi-square for adding candidate j in task k, with Bartlett's correction."""
    if path.squares[k, j] <= 0.0 or path.freedom[k] < _LEAST_FREEDOM or path.left[k] <= 0.0:
        return 0.0
    share = path.cross[k, j] ** 2 / (path.squares[k, j] * path.left[k])
    return _FIRST * path.forced[k, j] - (path.freedom[k] - 1.5) * math.log(max(1.0 - share, _EXPLAINED))


@kernel
def _enter(grams: np.ndarray, path: Path, k: int, step: int, j: int) -> None:
    row, length = path.factor[k, step], math.sqrt(path.squares[k, j])
    for i in range(len(row)):
        row[i] = grams[k, j, i] / length
    for earlier in range(step):
        weight = path.factor[k, earlier, j] / length
        for i in range(len(row)):
            row[i] -= weight * path.factor[k, earlier, i]
    load = path.cross[k, j] / length
    for i in range(len(row)):
        path.cross[k, i] -= load * row[i]
        path.squares[k, i] -= row[i] * row[i]
        if path.squares[k, i] <= _COLLINEAR * grams[k, i, i]:
            path.squares[k, i] = 0.0
    path.coef[k, step] = load
    path.left[k] = max(path.left[k] - load * load, _EXPLAINED * path.left[k])
    path.freedom[k] -= 1.0


@kernel
def _walk(grams: np.ndarray, path: Path, bar: Bars) -> int:
    tasks, steps = len(path.left), 0
    while steps < len(path.chosen):
        best, highest = -1, 1.0
        for j in range(path.cross.shape[1]):
            most = total = 0.0
            for k in range(tasks):
                gain = _gain(path, k, j)
                most, total = max(most, gain), total + gain
            score = max(most / bar.single, total / bar.joint)
            if score > highest:
                best, highest = j, score
        if best < 0:
            break
        for k in range(tasks):
            if _gain(path, k, best) > ENTERS:
                _enter(grams, path, k, steps, best)
            path.squares[k, best] = 0.0
        path.chosen[steps] = best
        steps += 1
    for k in range(tasks):  # Back-substitution turns the loads into coefficients.
        for step in range(steps - 1, -1, -1):
            row = path.factor[k, step]
            if row[path.chosen[step]] > 0.0:
                for later in range(step + 1, steps):
                    path.coef[k, step] -= row[path.chosen[later]] * path.coef[k, later]
                path.coef[k, step] /= row[path.chosen[step]]
    return steps


def forward(
    grams: np.ndarray,
    cross: np.ndarray,
    yty: np.ndarray,
    rows: np.ndarray,
    bar: Bars,
    most: int,
    barred: np.ndarray | bool = False,
    forced: np.ndarray | bool = False,
) -> Path:
    """Add the best of m candidates while one passes a bar, given X'X (K, m, m or more) and X'y (K, m)."""
    tasks, count = cross.shape
    most = min(most, count)
    path = Path(
        cross=np.array(cross, order="C"),
        squares=np.ascontiguousarray(np.where(barred, 0.0, np.diagonal(grams, axis1=1, axis2=2))),
        left=np.array(yty, float),
        freedom=rows - 1.0,
        factor=np.zeros((tasks, most, count)),
        coef=np.zeros((tasks, most)),
        chosen=np.zeros(most, np.int64),
        forced=np.zeros(cross.shape) + forced,
    )
    steps = _walk(np.ascontiguousarray(grams), path, bar)
    return path._replace(coef=path.coef[:, :steps], chosen=path.chosen[:steps])


def regress_node(
    grams: np.ndarray, rows: np.ndarray, node: int, among: np.ndarray, used: np.ndarray, bar: Bars, most: int
) -> Path:
    """Select forward for one variable `among` (p,) the others, in the tasks that are `used` (K,)."""
    return forward(grams, grams[:, node, : len(among)], grams[:, node, node] * used, rows, bar, most, ~among)


def backward(grams: np.ndarray, cross: np.ndarray, bar: float, most: float = math.inf) -> np.ndarray:
    """Return coefficients (K, m), once the weakest candidates are dropped from all tasks, one by one.

    At most `most` stay, and each explains over `bar` of the tasks' sums of squares. A column that is zero, or
    a copy of another, comes out weak and goes first.
    """
    squares, stays = np.einsum("kii->ki", grams), np.ones(cross.shape[1], bool)
    inverse = np.linalg.inv(grams + (_RIDGE * squares + (squares == 0))[..., None] * np.eye(len(stays)))
    coef, spread = np.einsum("kij,kj->ki", inverse, cross), np.einsum("kii->ki", inverse)
    while stays.any():
        loss = np.where(stays, (coef**2 / np.where(stays, spread, 1.0)).sum(axis=0), np.inf)
        if loss[weakest := loss.argmin()] > bar and stays.sum() <= most:
            break
        slopes = inverse[:, weakest] / spread[:, weakest, None]
        coef -= slopes * coef[:, weakest, None]
        inverse -= slopes[:, :, None] * inverse[:, None, weakest]  # `spread` is a view of it.
        stays[weakest] = False
    return coef * stays
