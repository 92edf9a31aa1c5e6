"""Iterative Bayesian stepwise selection (IBSS) for muSuSiE, in plain NumPy. Run it, or copy it.

This is Algorithm 1 of Li and Zhou, "Bayesian Multi-task Variable Selection with an Application to
Differential DAG Analysis", whose equations the comments name. It gives the answer of `fit(starts=1)`,
unless its scan over τ finds a low second peak of the evidence that the package's quicker climb passes by.

There are K tasks, p variables, L effects and S = 2^K − 1 subsets of the tasks. X and y are lists with an
array for each task. Centre both, and leave out any constant column.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

# The paper lists every subset. Past this many tasks there are too many; the package sums them at K² cost.
MOST_TASKS = 12
# In nats. Where the evidence falls from τ = 0, a later peak wakes an idle effect only if it is this much
# higher. A lower one explains nothing, yet would add its prior probability to every PIP.
WAKING = 0.1


class Effect(NamedTuple):
    """One effect's posterior: what f_muSER returns in Equation (11)."""

    tau: float  # The slab variance. At 0 the effect is idle, and all that follows is 0.
    alpha: np.ndarray  # (S, p): the probability that it is variable j, in subset I
    r: np.ndarray  # (K, p): the probability that it is variable j, and acts in task k
    mu: np.ndarray  # (K, p): the coefficient's mean, given that it acts
    phi: np.ndarray  # (K, p): and its variance
    kl: float  # The divergence of all that from the prior


class Fit(NamedTuple):
    """What IBSS returns."""

    pip: np.ndarray  # (K, p)
    beta: np.ndarray  # (K, p)
    sigma2: float
    effects: list[Effect]
    elbo: list[float]  # After each sweep


def subsets(K: int) -> np.ndarray:
    """Return (S, K), with a row of zeros and ones for each subset of tasks that is not empty."""
    if K > MOST_TASKS:
        raise ValueError(f"{K} tasks have too many subsets to list; give at most {MOST_TASKS}.")
    return np.array(list(itertools.product([0, 1], repeat=K))[1:])


def log_weights(beta_hat: np.ndarray, s2: np.ndarray, pi: np.ndarray, tau: float | np.ndarray) -> np.ndarray:
    """Return (S, p): log π_|I| BF(j, I) of Appendix B.1, from least-squares estimates and their variances."""
    log_bf = 0.5 * np.log(s2 / (tau + s2)) + 0.5 * beta_hat**2 / s2 * tau / (tau + s2)
    return np.log(pi)[:, None] + subsets(len(s2)) @ log_bf


def log_sum_exp(values: np.ndarray) -> np.ndarray:
    """Sum weights that are held as logarithms, over subsets and variables."""
    top = values.max(axis=(-2, -1), keepdims=True)
    return (top + np.log(np.exp(values - top).sum(axis=(-2, -1), keepdims=True)))[..., 0, 0]


def estimate_tau(beta_hat: np.ndarray, s2: np.ndarray, pi: np.ndarray, is_idle: bool) -> float:
    """Return the τ that maximises the evidence, Equation (B.2)."""
    at_zero = log_sum_exp(log_weights(beta_hat, s2, pi, 0.0))

    def gain(grid: np.ndarray) -> np.ndarray:
        return log_sum_exp(log_weights(beta_hat, s2, pi, grid[:, None, None])) - at_zero

    # Under this range τ is as good as 0, and above it every Bayes factor falls. The evidence can have
    # several peaks, so scan the whole range before looking closer.
    grid = np.geomspace(1e-4 * s2.min(), np.maximum(beta_hat**2, s2).max(), 33)
    needed = WAKING if is_idle and gain(grid[:1])[0] < 0 else 0.0
    for _ in range(5):  # Each pass looks 8 to 16 times closer, which leaves τ good to about five digits.
        best = int(gain(grid).argmax())
        tau = grid[best : best + 1]
        grid = np.geomspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 17)
    return float(tau[0]) if gain(tau)[0] > needed else 0.0


def idle_effect(K: int, p: int) -> Effect:
    """Return an effect that adds nothing to any coefficient or PIP."""
    zeros = np.zeros((K, p))
    return Effect(0.0, np.zeros((2**K - 1, p)), zeros, zeros, zeros, 0.0)


def single_effect(beta_hat: np.ndarray, s2: np.ndarray, pi: np.ndarray, tau: float) -> Effect:
    """Return the exact posterior of the one-effect model, Equation (10), by Equation (B.1)."""
    K, p = s2.shape
    if tau == 0:
        return idle_effect(K, p)
    weights, no_effect = log_weights(beta_hat, s2, pi, tau), 1 - p * pi.sum()
    log_evidence = np.logaddexp(log_sum_exp(weights), np.log(no_effect) if no_effect > 0 else -np.inf)
    alpha = np.exp(weights - log_evidence)
    phi = 1 / (1 / s2 + 1 / tau)
    mu = phi / s2 * beta_hat
    r = subsets(K).T @ alpha
    # For an exact posterior, the log evidence is the expected log likelihood ratio less the divergence.
    expected = np.sum(r * (mu * beta_hat - 0.5 * (mu**2 + phi)) / s2)
    return Effect(tau, alpha, r, mu, phi, float(expected - log_evidence))


def expected_error(X: list[np.ndarray], y: list[np.ndarray], effects: list[Effect]) -> float:
    """Return E‖y − Xβ‖² over all tasks: the error at the mean, plus each effect's variance."""
    total = 0.0
    for k in range(len(X)):
        fitted, xtx = [X[k] @ (e.r[k] * e.mu[k]) for e in effects], np.sum(X[k] ** 2, axis=0)
        total += np.sum((y[k] - sum(fitted)) ** 2)
        for e, mean in zip(effects, fitted, strict=True):
            total += xtx @ (e.r[k] * (e.mu[k] ** 2 + e.phi[k])) - mean @ mean
    return float(total)


def ibss(
    X: list[np.ndarray],
    y: list[np.ndarray],
    probabilities: np.ndarray,
    L: int,
    slab_variance: float | None = None,
    noise_variance: float | None = None,
    tolerance: float = 1e-4,
    sweeps: int = 100,
) -> Fit:
    """Run Algorithm 1. A variance that is None is learned.

    `probabilities[m - 1]` is the paper's π_ζ π_m: the chance that an effect picks a given variable and a
    given subset of m tasks.
    """
    K, p, n = len(X), X[0].shape[1], sum(map(len, y))
    pi = np.asarray(probabilities)[subsets(K).sum(axis=1) - 1]
    xtx = np.array([np.sum(x**2, axis=0) for x in X])
    if not xtx.all():
        raise ValueError(f"Column {np.argwhere(xtx == 0)[0, 1]} is constant in a task; leave it out.")
    effects = [idle_effect(K, p)] * min(L, p)
    sigma2 = noise_variance or float(np.var(np.concatenate(y), ddof=1))
    elbo: list[float] = []
    for sweep in range(sweeps):
        for i in range(len(effects)):
            # Regress what the other effects leave, Equation (B.3), on each variable alone.
            others = sum((e.r * e.mu for e in effects[:i] + effects[i + 1 :]), np.zeros((K, p)))
            beta_hat = np.array([X[k].T @ (y[k] - X[k] @ others[k]) for k in range(K)]) / xtx
            s2 = sigma2 / xtx
            tau = slab_variance or estimate_tau(beta_hat, s2, pi, is_idle=effects[i].tau == 0)
            effects[i] = single_effect(beta_hat, s2, pi, tau)

        # The σ² that maximises the evidence lower bound, and the bound itself: Appendix B.2.
        error = expected_error(X, y, effects)
        sigma2 = noise_variance or error / n
        elbo.append(-0.5 * (n * np.log(2 * np.pi * sigma2) + error / sigma2) - sum(e.kl for e in effects))
        if sweep > 0 and abs(elbo[-1] - elbo[-2]) < tolerance:
            break

    beta = sum((e.r * e.mu for e in effects), np.zeros((K, p)))  # Equation (12)
    pip = 1 - np.prod([1 - e.r for e in effects], axis=0) * np.ones((K, p))  # Equation (13)
    return Fit(pip, beta, sigma2, effects, elbo)


def numpy_ibss(data: Any, prior: Any, seed: int) -> np.ndarray:
    """Return the PIPs for the package's `Tasks` and `Prior`. This is the form that `benchmark` calls."""
    if (
        prior.noise == "per_task"
        or prior.variable_weights
        or prior.learn_sharing
        or np.ndim(prior.slab_variance)
    ):
        raise ValueError("This prior has options that the paper's model lacks; leave them at their defaults.")
    probabilities = prior.size_probabilities(len(data.names), len(data.variables))
    return ibss(
        data.X, data.y, probabilities, prior.max_effects, prior.slab_variance, prior.noise_variance
    ).pip


if __name__ == "__main__":
    # Two tasks. The first variable acts in both, and the third in the first task alone.
    rng = np.random.default_rng(1)
    X = [x - x.mean(axis=0) for x in rng.normal(size=(2, 100, 6))]
    y = [x[:, 0] + weight * x[:, 2] + rng.normal(size=100) for x, weight in zip(X, (0.8, 0.0), strict=True)]
    fit = ibss(X, [response - response.mean() for response in y], np.array([0.01, 0.02]), L=3)
    print(f"PIPs by task and variable, after {len(fit.elbo)} sweeps:", fit.pip.round(2), sep="\n")
