"""The working regression of a response that is not Gaussian: a step of Fisher scoring from the pilot."""

from types import ModuleType

import numpy as np

from mususie_ppl.data.adjusting.components import Component
from mususie_ppl.data.adjusting.pilot import Regression
from mususie_ppl.data.adjusting.response import CERTAIN, Linearised, true_gains
from mususie_ppl.data.adjusting.rows import Rows
from mususie_ppl.data.contents import Contents, Noise
from mususie_ppl.data.likelihoods import LIKELIHOODS, likelihood
from mususie_ppl.errors import InputError

# The pilot's prior lets a column move the linear predictor by about this much in its most extreme row, and a
# covariate by this much. That matters only where cases are separated, and the likelihood has no maximum.
_REACH, _FLAT_REACH = 10.0, 30.0
_DISPERSIONS = np.geomspace(1e-4, 1e3, 15)
_STEPS, _REFITS, _SETTLED, _LEAST_WEIGHT = 40, 8, 1e-4, 1e-10
# Under this z-score a quadratic is near enough to the likelihood.
_NOTABLE = 1.5


def as_cases(given: Contents) -> tuple[Contents, str]:
    """Recode a response of two values, such as 1 and 2, as 0 and 1. Return words that say so too."""
    responses = [seen.response for seen in given.observations if seen.response is not None]
    low, high = responses[0].min(), responses[0].max()
    has_two = all(((y == low) | (y == high)).all() for y in responses)
    if not has_two or (low, high) == (0, 1) or given.stated_family not in (None, "binomial"):
        return given, ""
    seen = [
        own._replace(response=(y == high) * 1.0) for own, y in zip(given.observations, responses, strict=True)
    ]
    return given.derived(observations=seen), f" Its {low:g} was taken as 0, and its {high:g} as 1."


def family_of(given: Contents) -> str:
    """Return the family that was stated, if the response allows it, or else the one that it calls for."""
    responses = [seen.response for seen in given.observations if seen.response is not None]
    stated = given.stated_family
    if stated is None:
        for family, law in zip(LIKELIHOODS, map(likelihood, LIKELIHOODS), strict=True):
            if all(law.allows(y).all() for y in responses) and law.suits(responses):
                return family
    elif stated != "gaussian":
        for task, seen, y in zip(given.names, given.observations, responses, strict=True):
            for row in np.flatnonzero(~likelihood(stated).allows(y)):
                raise InputError(
                    f"Task {task!r}, row {seen.labels[row]}: the response is {y[row]:g}, and family="
                    f'{stated!r} needs {likelihood(stated).RESPONSE}; recode it, or give family="gaussian".'
                )
    return stated or "gaussian"


def family_step(family: str, rows: Rows, acts: np.ndarray) -> Linearised:
    """Maximise the likelihood on the variables that act (p,), and linearise it there."""
    law, y, size = likelihood(family), rows.response, np.count_nonzero(acts)
    columns = np.column_stack([rows.X[:, acts], rows.flat])
    reach = np.where(np.arange(columns.shape[1]) < size, _REACH, _FLAT_REACH)
    ridge, values = (np.abs(columns).max(axis=0) / reach) ** 2, np.zeros(columns.shape[1])
    ridge[size], values[size] = 0.0, np.log(y.mean())  # The intercept.
    dispersion = 1.0 if law.HAS_DISPERSION else 0.0
    for _ in range(2 if law.HAS_DISPERSION else 1):
        values = _maximum(law, y, columns, ridge, values, dispersion)
        if law.HAS_DISPERSION:
            dispersion = _dispersion(law, y, columns @ values, len(values))
    eta, coef = columns @ values, np.zeros(len(acts))
    coef[acts], weights = values[:size], np.maximum(law.weight(y, eta, dispersion), _LEAST_WEIGHT)
    words = (
        f"the response is {law.RESPONSE}, so it has the {family.replace('_', ' ')} model, and "
        f"coefficients are on the scale of the {law.SCALE}"
    )
    component = Component("family", dispersion or y.mean(), words, filter=np.sqrt(weights))
    noise = Noise(is_linear=False, dispersion=dispersion, predictor=eta)
    return Linearised(coef, eta, law.score(y, eta, dispersion) / weights, (component,), noise=noise)


def _maximum(
    law: ModuleType, y: np.ndarray, X: np.ndarray, ridge: np.ndarray, coef: np.ndarray, dispersion: float
) -> np.ndarray:
    """Climb the penalised likelihood from `coef`, by Fisher scoring."""

    def height(coef: np.ndarray) -> float:
        return law.log_kernel(y, X @ coef, dispersion).sum() - ridge @ coef**2 / 2

    for _ in range(_STEPS):
        eta, before = X @ coef, height(coef)
        gradient = law.score(y, eta, dispersion) @ X - ridge * coef
        step = np.linalg.solve((X.T * law.weight(y, eta, dispersion)) @ X + np.diag(ridge), gradient)
        if step @ gradient < _SETTLED:
            break
        while height(coef + step) < before:
            step /= 2
        coef = coef + step
    return coef


def _dispersion(law: ModuleType, y: np.ndarray, eta: np.ndarray, fitted: int) -> float:
    """Maximise the likelihood on ever finer grids, and allow for the coefficients that were fitted."""
    grid = _DISPERSIONS
    for _ in range(3):
        best = int(np.argmax([law.log_density(y, eta, value).sum() for value in grid]))
        grid = np.geomspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 7)
    return float(grid[3] * len(y) / max(len(y) - fitted, 1))


def with_true_scores(family: str, rows: Rows, step: Linearised, task: Regression) -> Regression:
    """Give the working regression a noise variance of 1, and each variable its likelihood ratio's z-score.

    The quadratic is far off for a rare variable among few cases: one case that carries it can give z = 5.
    """
    law, weights, coef = likelihood(family), step.weights[0].filter ** 2, step.coef
    y, eta, dispersion = rows.response[:, None], step.predictor[:, None], step.noise.dispersion
    acting = np.flatnonzero(coef)
    residual = task.y - task.X[:, acting] @ coef[acting]
    scores = residual @ task.X
    notable = np.flatnonzero((np.abs(scores) > _NOTABLE * task.lengths) & (coef == 0))

    # Each column is taken free of the flat ones, so that they need no refit.
    x, flat = rows.X[:, np.append(acting, notable)], rows.flat
    x = x - flat @ np.linalg.lstsq((flat.T * weights) @ flat, (flat.T * weights) @ x)[0]
    inside, outside = x[:, : len(acting)], x[:, len(acting) :]
    here = law.log_kernel(y, eta, dispersion).sum()

    without = eta - np.column_stack([inside * coef[acting], inside @ coef[acting]])  # Each, and then all.
    for _ in range(_REFITS):  # Of the intercept.
        shift = law.score(y, without, dispersion).sum(axis=0) / law.weight(y, without, dispersion).sum(axis=0)
        without = without + np.clip(shift, -1.0, 1.0)
    lost = here - law.log_kernel(y, without, dispersion).sum(axis=0)
    gains = true_gains(task, acting, lost[:-1], np.abs(coef[acting]) * np.sqrt(weights @ inside**2))

    # Along each other column the likelihood is concave, so steps that shrink find its maximum.
    gradient = law.score(y[:, 0], eta[:, 0], dispersion) @ outside
    newton, best = gradient / (weights @ outside**2), np.zeros(len(notable))
    newton /= np.maximum(1.0, np.abs(newton * outside).max(axis=0, initial=0.0) / _REACH)
    for length in (1.4, 1.0, 0.7, 0.5, 0.35, 0.25, 0.17, 0.1):
        heights = law.log_kernel(y, eta + outside * (length * newton), dispersion).sum(axis=0)
        best = np.maximum(best, heights - here)
    kept = np.ones(len(coef))
    kept[notable] = np.sqrt(2 * best * (weights @ outside**2)) / np.maximum(np.abs(gradient), 1e-300)

    # Adding a little of the residual to a column sets its score, and leaves X′X all but unchanged.
    stretch = 1 / np.sqrt(np.mean(weights * step.residuals**2) * len(y) / max(task.rows - 1 - len(acting), 1))
    X = (task.X + np.outer(residual / (residual @ residual), scores * (kept / stretch - 1))) * gains

    # Strong effects together leave weight only where they cancel, and so hide each other from the quadratic.
    fitted = X[:, acting] @ coef[acting]
    seeming, wanted = fitted @ fitted, min(2 * lost[-1], CERTAIN[1] ** 2 * len(acting))
    if seeming < wanted:
        X += np.outer(fitted * ((np.sqrt(wanted / seeming) - 1) / seeming), fitted @ X)
    return Regression.of(X, X[:, acting] @ coef[acting] + stretch * residual, task.rows)
