"""Chains on the true posterior of a response that is not Gaussian. `correction` has their moves."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from mususie_ppl.data.likelihoods import LIKELIHOODS, likelihood
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.kernels import lanes
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.reference.gibbs import sweeps
from mususie_ppl.reference.gibbs.chain import GibbsChain
from mususie_ppl.reference.gibbs.correction import DISPERSION_SPREAD, Correction, TrueRows, log_profile
from mususie_ppl.reference.gibbs.state import State, new_state
from mususie_ppl.reference.gibbs.target import Target
from mususie_ppl.reference.modes import Link
from mususie_ppl.reference.records import Point
from mususie_ppl.resolved import Resolved
from mususie_ppl.results.draws import Draws

# The predictor of a padding row, whose response of 0 is then certain.
_NEVER = -1e3
# A mode's true mass is estimated from so many draws of its coefficients, unless its working odds are as low.
_WEIGHINGS, _NEGLIGIBLE = 64, 1e-4
# A variable's likelihood is lopsided from this skewness of its score. Its posterior is then summed at so many
# points, the finest of them this many working standard deviations apart.
_LOPSIDED, _POINTS, _FINEST = 0.4, 27, 0.35
# A variable is rare if the rows in which it is not at its usual value have under this share of the weight.
_RARE = 0.15
# The work of one row in a sweep, in units of L × K × p.
_ROW_COST = 20


def is_corrected(data: Tasks, is_mussvs: bool) -> bool:
    """Whether chains need the true likelihood. muSuSiE's posterior is the one that a fit approximates."""
    return is_mussvs and data.likelihood != "gaussian"


def with_unit_noise(prior: Resolved) -> Resolved:
    """Return the prior for a working regression, whose noise variance is 1."""
    return replace(prior, noise_variance=np.ones(len(prior.size_shares)))


def _flat_columns(data: Tasks, k: int) -> np.ndarray:
    """Return task k's columns whose coefficients have a flat prior: the intercept, and any covariates."""
    ones, covariates = np.ones((data.n[k], 1)), data.observations[k].covariates
    return ones if covariates is None else np.hstack([ones, covariates.basis])


class TrueModel:
    """The rows as the kernels take them, and the way from their coefficients back to the user's.

    `gamma` and `slab` are those of a good mode, to which the proposals are fitted.
    """

    def __init__(self, data: Tasks, gamma: np.ndarray, slab: float) -> None:
        self.data, (tasks, count) = data, data.scale.shape
        flats = [_flat_columns(data, k) for k in range(tasks)]
        first = np.cumsum([0, *map(lanes.padded, data.n)])
        distinct = [np.unique(np.asarray(own.response), return_counts=True) for own in data.observations]
        values, counts = np.zeros((2, tasks, max(len(own) for own, _ in distinct)))
        for k, (own, times) in enumerate(distinct):
            values[k, : len(own)], counts[k, : len(own)] = own, times
        y, base, columns = lanes.zeros(first[-1]), lanes.zeros(first[-1]), lanes.zeros(count, first[-1])
        base[:] = _NEVER
        flat = lanes.zeros(max(own.shape[1] for own in flats), first[-1])
        fitted, steps = np.zeros((2, tasks, count)), np.zeros(tasks)
        family = LIKELIHOODS.index(data.likelihood)
        self.rows = TrueRows(family, first, y, columns, flat, base, values, counts, fitted, slab, steps)
        self._parts = [self._add_task(k, flats[k], gamma[k]) for k in range(tasks)]

    def _add_task(self, k: int, flat: np.ndarray, gamma: np.ndarray) -> tuple[np.ndarray, ...]:
        """Fill task k's rows. Return what `flat` gets from the pilot, a flat coefficient, and any other."""
        data, rows, noise, law = self.data, self.rows, self.data.noise[k], likelihood(self.data.likelihood)
        y, eta = np.asarray(data.observations[k].response), np.asarray(noise.predictor)
        X, raw = data.unadjusted.X[k], data.given(k).X / data.unadjusted.scale[k]
        weights, own = law.weight(y, eta, noise.dispersion), slice(rows.first[k], rows.first[k] + len(y))
        weighted = flat.T * weights
        root = np.linalg.inv(np.linalg.cholesky(weighted @ flat)).T
        # A rare variable is left at zero outside its few rows, so that a huge effect moves no other.
        raw -= np.median(raw[:: 1 + len(raw) // 50], axis=0)
        is_rare = (weights @ (raw != 0) < _RARE * weights.sum()) & (gamma == 0)
        start, slopes = (root @ root.T @ (weighted @ values) for values in (eta, X - raw * is_rare))
        rows.y[own], rows.base[own], rows.columns[:, own] = y, flat @ start, (X - flat @ slopes).T
        rows.flat[: len(root), own] = (flat @ root).T
        self._fit_proposals(k, np.flatnonzero(gamma), rows.slab, weights)
        if law.HAS_DISPERSION:
            nearby = noise.dispersion * np.exp([-1, 0, 1])
            low, here, high = (law.log_density(y, eta, dispersion).sum() for dispersion in nearby)
            curvature = max(2 * here - low - high, 0.0) + DISPERSION_SPREAD**-2
            rows.dispersion_step[k] = 2.4 / math.sqrt(curvature)
        return start, root, slopes

    def _fit_proposals(self, k: int, acting: np.ndarray, slab: float, weights: np.ndarray) -> None:
        """Give each variable with a lopsided likelihood its posterior moments, beside those `acting`."""
        rows, noise = self.rows, self.data.noise[k]
        padded, own = slice(*rows.first[k : k + 2]), slice(rows.first[k], rows.first[k] + len(weights))
        columns, coef = rows.columns[:, own], np.zeros(len(rows.columns))
        coef[acting] = np.linalg.lstsq(columns[acting].T, noise.predictor - rows.base[own])[0]
        information = np.einsum("jn,jn,n->j", columns, columns, weights)
        skewness = np.einsum("jn,jn,jn,n->j", columns, columns, columns, weights)
        whole, eta = rows.base[padded] + coef[acting] @ rows.columns[acting, padded], lanes.pad(weights)
        for j in np.flatnonzero(np.abs(skewness) > _LOPSIDED * information**1.5).tolist():
            unit = _FINEST / math.sqrt(information[j] + 1 / slab)
            steps = np.linspace(-1, 1, _POINTS) * math.asinh((4 * slab**0.5 + abs(coef[j])) / unit)
            values, widths = unit * np.sinh(steps), unit * np.cosh(steps) * (steps[1] - steps[0])
            heights = values - coef[j]
            log_profile(rows, k, j, whole, float(noise.dispersion or 1.0), eta, heights)
            mass = special.softmax(heights - values**2 / (2 * slab) + np.log(widths))
            mean = mass @ values
            rows.fitted[:, k, j] = mean, mass @ ((values - mean) ** 2 + widths**2 / 4)

    def watched(self, trace: np.ndarray) -> dict[str, np.ndarray]:
        """Return what the judge should also watch in the chains' traces (chain, draw, K, ·)."""
        named = {"log likelihood": trace[..., -1].sum(axis=2)}
        for k in np.flatnonzero(self.rows.dispersion_step):
            named[f"dispersion of {self.data.names[k]}"] = trace[:, :, k, -2]
        return named

    def completed(self, draws: Draws, trace: np.ndarray) -> Draws:
        """Return the draws with the offsets and any dispersions that the chains' traces hold."""
        given = self.data.unadjusted
        offsets = np.zeros((*trace.shape[:2], *self.data.y_offsets.shape))
        for k, (start, root, slopes) in enumerate(self._parts):
            to_users = np.eye(offsets.shape[3], len(root))  # From the coefficients of the flat columns.
            if (covariates := given.observations[k].covariates) is not None:
                to_users[:, 1:] = np.vstack([-covariates.means @ covariates.to_slopes, covariates.to_slopes])
            by_variable = (to_users @ slopes * given.scale[k] + given.x_offsets[k]).T
            offsets[:, :, k] = (start + trace[:, :, k, : len(root)] @ root.T) @ to_users.T
            offsets[:, :, k] -= np.einsum("cde,cdeq->cdq", draws.coef[..., k], by_variable[draws.variable])
        dispersion = trace[..., -2] if self.rows.dispersion_step.any() else None
        return replace(draws, offsets=offsets, dispersion=dispersion)


class CorrectedChain(GibbsChain):
    """A chain whose every move the true likelihood accepts or rejects. It is never tempered."""

    def __init__(self, target: Target, prior: Resolved, rng: np.random.Generator, model: TrueModel) -> None:
        rows, effects, tasks = model.rows, prior.effects, len(prior.size_shares)
        self.correction = Correction(
            rows,
            coef=np.zeros((2, tasks, effects)),
            level=np.zeros((2, tasks)),
            flat_coef=np.zeros((2, tasks, len(rows.flat))),
            dispersion=np.array([noise.dispersion or 1.0 for noise in model.data.noise]),
            is_drawn=np.zeros(1, np.bool_),
            eta=lanes.zeros(len(rows.y)),
            changed=np.zeros(tasks, np.int8),
            member=np.zeros(tasks, np.int8),
            by_position=np.zeros(effects),
            saved=new_state(effects, tasks),
            trace=np.zeros((0, tasks, 0)),
        )
        super().__init__(target, prior, rng)
        self.sweep_cost += _ROW_COST * sum(model.data.n)

    def load(self, point: Point) -> None:
        """Move to a point. Its coefficients are drawn from their working posterior."""
        super().load(point)
        self.correction.is_drawn[0] = False

    def begin(self, plan: Plan) -> None:
        """Start new records."""
        super().begin(plan)
        trace = np.zeros((len(self.records.slab), self.tasks, len(self.correction.rows.flat) + 2))
        self.correction = self.correction._replace(trace=trace)

    def _sample(self, stretch: sweeps.Stretch) -> None:
        sweeps.run_corrected_sweeps(self.target, self.moves, self.correction, self.state, stretch, self.rng)

    def log_odds(self, point: Point, link: Link) -> float:
        """Return the log odds of a link's other side, corrected for both sides' true mass."""
        log_odds = super().log_odds(point, link)
        if not log_odds > math.log(_NEGLIGIBLE):
            return log_odds
        return log_odds + self.log_true_mass(self.moves.draft) - self.log_true_mass(self.state)

    def log_true_mass(self, state: State) -> float:
        """Estimate the log of a state's true mass over its working mass, but for a constant."""
        excess = np.zeros(_WEIGHINGS)
        sweeps.draw_excess(self.target, self.moves, self.correction, state, self.rng, excess)
        return float(special.logsumexp(excess))
