"""Intervals for a new response: its noise, widened by what is not known of its mean.

Where the paper's model fits, the noise is normal, or Student t if its variance was learned. Where the rows
needed adjusting, its quantiles are those of the residuals, which then show its shape better than a model.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from mususie_ppl.data.likelihoods import likelihood
from mususie_ppl.data.offsets import offset_root
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.results.draws import Draws
from mususie_ppl.results.models import Models

# With so many draws, the variance of a mean has a relative error of about 5%.
DRAWS = 1000
_LEVELS = np.linspace(0.0, 1.0, 401)
_ROWS_AT_ONCE = 2000


@dataclass(eq=False)
class Spread:
    """What a result keeps of its data for these intervals."""

    x_offsets: np.ndarray  # (K, 1 + q, p): each variable's intercept, and its slopes on the covariates
    offset_root: np.ndarray  # (K, 1 + q, 1 + q): of the offsets' covariance, for noise of variance 1
    unit: np.ndarray  # (K,): the squared scale of a new row's noise, over the working noise variance
    spare_rows: np.ndarray  # (K,): those that the offsets and the effects leave to the noise
    residuals: np.ndarray  # (K, level): their quantiles; NaN for a task whose noise is normal
    dispersion: np.ndarray  # (K,)

    @classmethod
    def of(cls, data: Tasks, pip: np.ndarray, coef: np.ndarray) -> "Spread":
        """Take it from rows, and a posterior's means (K, p) in the user's units."""
        spare, plain = np.maximum(data.design.rows - 1 - pip.sum(axis=1), 1.0), data.unadjusted
        residuals, total = np.full((len(coef), len(_LEVELS)), np.nan), coef + data.dense
        roots = np.array([offset_root(data, k) for k in range(len(coef))])
        for k, (noise, seen) in enumerate(zip(data.noise, data.observations, strict=True)):
            if data.family == "gaussian" and (len(noise.components) > 1 or not noise.is_linear):
                errors = (plain.y[k] - plain.X[k] @ (total[k] * plain.scale[k])) * plain.response_scale[k]
                shift = plain.offsets(total)[k] - data.offsets(coef)[k]
                errors = (
                    errors[seen.kept]
                    + shift[0]
                    + (seen.covariates.values @ shift[1:] if seen.covariates else 0)
                )
                residuals[k] = np.quantile(errors, _LEVELS, method="weibull") * np.sqrt(data.n[k] / spare[k])
                ones = reduce(lambda rows, step: step.whiten(rows), noise.components, np.ones((data.n[k], 1)))
                # Dependent rows know their mean less well. That error is also missing from their residuals.
                roots[k, 0, 0] = np.sqrt(
                    max(2 / noise.variance / np.sum(ones**2) - 1 / data.n[k], 1 / data.n[k])
                )
        variance, dispersion = np.array([(noise.variance, noise.dispersion) for noise in data.noise]).T
        return cls(data.x_offsets, roots, variance * data.response_scale**2, spare, residuals, dispersion)

    def bounds(
        self,
        k: int,
        family: str,
        predictor: np.ndarray,
        variance: np.ndarray,
        flat: np.ndarray,
        noise: np.ndarray,
        degrees: float,
        level: float,
    ) -> np.ndarray:
        """Return (2, row): the ends of central intervals in task k.

        The linear `predictor` has the `variance` that the coefficients give it. `flat` (row, 1 + q) holds
        ones and the covariates, and `noise` draws of the working variance, which have so many `degrees`.
        """
        tails = np.array([[1 - level], [1 + level]]) / 2
        if family != "gaussian":  # A lognormal mean adds to the dispersion.
            dispersion = (1 + self.dispersion[k]) * np.exp(variance) - 1
            return likelihood(family).law(predictor, dispersion).ppf(tails)
        scale = self.unit[k] / np.mean(1 / noise)
        widening = np.sqrt(
            1 + variance / (self.unit[k] * noise.mean()) + ((flat @ self.offset_root[k]) ** 2).sum(axis=1)
        )
        if np.isnan(self.residuals[k, 0]):
            return predictor + widening * np.sqrt(scale) * special.stdtrit(min(degrees, 1e9), tails)
        return predictor + widening * np.interp(tails, _LEVELS, self.residuals[k])

    def coefficient_variance(
        self, k: int, draws: Draws, columns: np.ndarray, X: np.ndarray, flat: np.ndarray
    ) -> np.ndarray:
        """Return the variance that the coefficients give the mean of rows X, which hold some `columns`."""
        used = np.isin(columns, draws.variable[draws.coef[..., k] != 0])
        own = Draws(draws.variable, draws.coef[..., k : k + 1], draws.noise_variance)
        coef, noise = own.dense_coef(columns[used])[0, :, 0], draws.noise_variance[0, :, k, None]
        coef = (coef - coef.mean(axis=0)) * np.sqrt(
            noise.mean() / noise
        )  # That spares it the t's heavy tail.
        centred = X[:, used] - flat @ self.x_offsets[k][:, columns[used]]
        blocks = np.split(centred, range(_ROWS_AT_ONCE, len(X), _ROWS_AT_ONCE))
        return np.concatenate([(block @ coef.T).var(axis=1) for block in blocks])


def draws_given_models(
    data: Tasks, models: Models, slab_variance: float, noise_variance: np.ndarray
) -> Draws:
    """Return draws of some weighted models, each with coefficients from its Gaussian posterior."""
    rng, design = np.random.default_rng(0), data.design
    picked = rng.choice(len(models.weight), DRAWS, p=models.weight / models.weight.sum())
    variable, member = models.variable[picked], models.member[picked]
    used, place = np.unique(np.maximum(variable, 0), return_inverse=True)
    place, coef = place.reshape(variable.shape), np.zeros(member.shape)
    for k, noise in enumerate(noise_variance):
        acts = member[..., k]
        gram = design.entries(k, used, used)[place[..., None], place[:, None]] * (
            acts[..., None] & acts[:, None]
        )
        lower = np.linalg.cholesky(gram / noise + np.eye(acts.shape[1]) / slab_variance)
        white = np.linalg.solve(lower, (design.xty[k, variable] * acts / noise)[..., None])
        drawn = np.linalg.solve(lower.swapaxes(1, 2), white + rng.standard_normal(white.shape))
        coef[..., k] = drawn[..., 0] * acts / data.scale[k, variable]
    return Draws(variable[None], coef[None], np.tile(noise_variance, (1, DRAWS, 1)))
