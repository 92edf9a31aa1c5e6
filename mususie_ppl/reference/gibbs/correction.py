"""Exact sampling for a response that is not Gaussian.

The working regression proposes every change of the model, as it would draw it for a Gaussian response, and
the true likelihood accepts or rejects it. The coefficients are then part of the state. When one comes or
goes, the others move by their regression on it, so the linear predictor changes as little as it can.

A rare variable's likelihood is far from Gaussian: where none of its carriers is a case, it is flat all the
way down. So a new coefficient is drawn from a mixture of its working posterior, the slab, and a
normal that was fitted to its true posterior in the best mode.
"""

import math
from typing import NamedTuple

import numpy as np

from mususie_ppl.data.likelihoods.compiled import total_log_constant, total_log_kernel
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.pointers import by_pointer
from mususie_ppl.kernels.vectors import add_multiple, clear
from mususie_ppl.reference.conditional import Conditional, draw_coefficients, factorise
from mususie_ppl.reference.gibbs.state import State

# The standard deviation of the normal prior on the log of a dispersion, whose mean is 0.
DISPERSION_SPREAD = 3.0
# The mixture's shares of the working posterior, the slab and the fitted normal: without that, and with it.
_SHARES = np.array([[0.85, 0.15, 0.0], [0.1, 0.2, 0.7]])
# A posterior with over this share of the slab's variance is about half of the slab. Its normal then follows
# the slab variance, and is widened by the second figure to cover the slab's tail.
_HALF_FLAT, _TAIL = 0.15, 1.8


@by_pointer
class TrueRows(NamedTuple):
    """The rows of all tasks, one task after another and each padded. A padding row has a predictor of −∞."""

    family: int
    first: np.ndarray  # (K + 1,)
    y: np.ndarray  # (N,)
    columns: np.ndarray  # (p, N): each variable, less what the intercept and covariates stand in for
    flat: np.ndarray  # (Q, N): those, scaled so that their coefficients are about standard normal
    base: np.ndarray  # (N,): their part of the predictor where those coefficients are 0
    values: np.ndarray  # (K, ·): the distinct responses
    counts: np.ndarray  # (K, ·): the rows that have each
    fitted: np.ndarray  # (2, K, p): the mean and variance of that normal; zeros where none is needed
    slab: float  # The slab variance under which it was fitted.
    dispersion_step: np.ndarray  # (K,): zero for a family that has no dispersion


@by_pointer
class Correction(NamedTuple):
    """What a chain holds besides its `State`."""

    rows: TrueRows
    coef: np.ndarray  # (2, K, L): by effect; the second is a proposal
    level: np.ndarray  # (2, K): likewise, the log likelihood's kernel
    flat_coef: np.ndarray  # (2, K, Q): likewise
    dispersion: np.ndarray  # (K,)
    is_drawn: np.ndarray  # (1,): whether `coef` goes with the state
    eta: np.ndarray  # (N,) scratch
    changed: np.ndarray  # (K,) scratch
    member: np.ndarray  # (K,) scratch: an effect's subset before a proposal
    by_position: np.ndarray  # (L,) scratch
    saved: State  # Scratch.
    trace: np.ndarray  # (D, K, Q + 2): each draw's flat coefficients, dispersion and log likelihood


@kernel
def _predict(exact: Correction, state: State, k: int, side: int, flat_side: int) -> float:
    """Return task k's log kernel. Each side says whether to take coefficients as held (0) or proposed."""
    rows, first, stop = exact.rows, exact.rows.first[k], exact.rows.first[k + 1]
    eta, count = exact.eta[first:stop], stop - first
    clear(eta, count)
    add_multiple(eta, 1.0, rows.base[first:stop], count)
    for q in range(len(rows.flat)):
        add_multiple(eta, exact.flat_coef[flat_side, k, q], rows.flat[q][first:stop], count)
    for effect in range(len(state.effects)):
        if state.member[effect, k]:
            column = rows.columns[state.effects[effect]][first:stop]
            add_multiple(eta, exact.coef[side, k, effect], column, count)
    return total_log_kernel(rows.family, rows.y[first:stop], eta, exact.dispersion[k])


@kernel
def _squares(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += value * value
    return total


@kernel
def _copy(source: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@kernel
def adopt(exact: Correction, k: int) -> None:
    """Accept task k's proposed coefficients."""
    _copy(exact.coef[1, k], exact.coef[0, k])
    exact.level[0, k] = exact.level[1, k]


@kernel
def _mixture(
    exact: Correction, fits: Conditional, state: State, k: int, effect: int, part: int
) -> tuple[float, float, float]:
    """Return the share, mean and variance of one part of the mixture for an effect's coefficient."""
    at, j, slab, fitted = fits.position[k, effect], state.effects[effect], state.slab[k], exact.rows.fitted
    share = _SHARES[int(fitted[1, k, j] > 0.0), part]
    if part == 0:
        return share, fits.coef[k, at], fits.inverse[k, at, at]
    if part == 1 or not share:
        return share, 0.0, slab
    if fitted[1, k, j] < _HALF_FLAT * exact.rows.slab:
        return share, fitted[0, k, j], fitted[1, k, j]
    growth = slab / exact.rows.slab
    return share, fitted[0, k, j] * math.sqrt(growth), _TAIL * fitted[1, k, j] * growth


@kernel
def _move(
    exact: Correction, fits: Conditional, state: State, k: int, effect: int, value: float, sign: float
) -> float:
    """Give an effect of the proposal a value, or with a `sign` of −1 take it away. Move the others too.

    Return the log of the working Bayes factor times the value's mixture density, less the slab's constant.
    """
    at, j, density = fits.position[k, effect], state.effects[effect], 1e-300
    mean, variance = fits.coef[k, at], fits.inverse[k, at, at]
    # Far out, a lopsided likelihood is flat, and the others have nothing more to make up for.
    reach = abs(mean) + math.sqrt(variance) if exact.rows.fitted[1, k, j] > 0.0 else math.inf
    pull = min(max(value, -reach), reach) / variance
    for i in range(fits.size[k]):
        exact.coef[1, k, fits.key[k, i]] += sign * (value if i == at else pull * fits.inverse[k, i, at])
    for part in range(3):
        share, centre, spread = _mixture(exact, fits, state, k, effect, part)
        density += share * math.sqrt(variance / spread) * math.exp(-0.5 * (value - centre) ** 2 / spread)
    return 0.5 * mean * mean / variance + math.log(density)


@kernel
def _draw_value(
    exact: Correction, fits: Conditional, state: State, k: int, effect: int, rng: np.random.Generator
) -> float:
    level, centre, spread = rng.random(), 0.0, state.slab[k]
    for part in range(3):
        if level >= 0.0:
            share, centre, spread = _mixture(exact, fits, state, k, effect, part)
            level -= share
    return centre + math.sqrt(spread) * rng.standard_normal()


@kernel
def log_profile(
    rows: TrueRows, k: int, j: int, base: np.ndarray, dispersion: float, eta: np.ndarray, values: np.ndarray
) -> None:
    """Replace each of some `values` by task k's log kernel with so much of variable j added to `base`."""
    first, stop = rows.first[k], rows.first[k + 1]
    for i in range(len(values)):
        _copy(base, eta)
        add_multiple(eta, values[i], rows.columns[j][first:stop], len(eta))
        values[i] = total_log_kernel(rows.family, rows.y[first:stop], eta, dispersion)


@kernel
def take_out(exact: Correction, fits: Conditional, state: State, effect: int, same: bool) -> float:
    """Begin a proposal for an effect whose new subset is set. Return its log ratio so far.

    `fits` still hold the old model. If the effect keeps the `same` variable, only the tasks that it enters or
    leaves are changed.
    """
    log_ratio = 0.0
    for k in range(len(state.noise)):
        was = exact.member[k] = fits.position[k, effect] >= 0
        exact.changed[k] = was != (state.member[effect, k] != 0) or (was and not same)
        if exact.changed[k]:
            _copy(exact.coef[0, k], exact.coef[1, k])
            log_ratio -= exact.level[0, k] - 0.5 * _squares(exact.coef[0, k]) / state.slab[k]
            if was:
                log_ratio += _move(exact, fits, state, k, effect, exact.coef[0, k, effect], -1.0)
                exact.coef[1, k, effect] = 0.0
    return log_ratio


@kernel
def put_in(
    exact: Correction,
    fits: Conditional,
    state: State,
    effect: int,
    log_ratio: float,
    rng: np.random.Generator,
) -> bool:
    """End that proposal, now that `fits` hold the new model. Return whether it is accepted."""
    for k in range(len(state.noise)):
        if exact.changed[k]:
            if state.member[effect, k]:
                value = _draw_value(exact, fits, state, k, effect, rng)
                log_ratio -= _move(exact, fits, state, k, effect, value, 1.0)
            exact.level[1, k] = _predict(exact, state, k, np.int64(1), np.int64(0))
            log_ratio += exact.level[1, k] - 0.5 * _squares(exact.coef[1, k]) / state.slab[k]
    accepted = log_ratio > -rng.standard_exponential()
    for k in range(len(state.noise) if accepted else 0):
        if exact.changed[k]:
            adopt(exact, k)
    return accepted


@kernel
def log_excess(exact: Correction, fits: Conditional, state: State, k: int, side: int) -> float:
    """Return the log of task k's true likelihood over its working one, but for a constant."""
    size, coef, lower, solved = fits.size[k], exact.coef[side, k], fits.lower, exact.by_position
    factorise(fits, k)
    # ‖y − Xβ‖² + β'β / τ is y'Py, plus the squared distance of β from its mean under A⁻¹.
    for i in range(size):
        solved[i] = coef[fits.key[k, i]] - fits.coef[k, i]
        for j in range(i):
            solved[i] -= lower[i, j] * solved[j]
        solved[i] /= lower[i, i]
    error = fits.ypy[k] + _squares(solved[:size]) - _squares(coef) / state.slab[k]
    return exact.level[side, k] + 0.5 * error


@kernel
def propose_all(
    exact: Correction, fits: Conditional, state: State, k: int, kept: float, rng: np.random.Generator
) -> float:
    """Propose all of task k's coefficients, in a way that leaves their working posterior as it is.

    They keep this share of their distance from its mean. Return the proposal's `log_excess`.
    """
    draw_coefficients(fits, k, 1.0 - kept * kept, rng, exact.by_position)
    exact.coef[1, k][:] = 0.0
    for i in range(fits.size[k]):
        effect = fits.key[k, i]
        exact.coef[1, k, effect] = exact.by_position[i] + kept * (exact.coef[0, k, effect] - fits.coef[k, i])
    exact.level[1, k] = _predict(exact, state, k, np.int64(1), np.int64(0))
    return log_excess(exact, fits, state, k, np.int64(1))


@kernel
def _update_flat(exact: Correction, state: State, k: int, rng: np.random.Generator) -> None:
    """An autoregressive step about the working posterior, or a random walk, which can go far from it."""
    now, new, walks = exact.flat_coef[0, k], exact.flat_coef[1, k], rng.random() < 0.3
    step = 2.4 * rng.random() / math.sqrt(len(now)) if walks else min(2.0 * rng.random(), 1.0)
    for q in range(len(now)):
        new[q] = (1.0 if walks else math.sqrt(1.0 - step * step)) * now[q] + step * rng.standard_normal()
    level = _predict(exact, state, k, np.int64(0), np.int64(1))
    log_back = 0.0 if walks else 0.5 * (_squares(new) - _squares(now))
    if level - exact.level[0, k] + log_back > -rng.standard_exponential():
        _copy(new, now)
        exact.level[0, k] = level


@kernel
def _dispersion_terms(rows: TrueRows, k: int, dispersion: float) -> float:
    constant = total_log_constant(rows.family, rows.values[k], rows.counts[k], dispersion)
    return constant - 0.5 * (math.log(dispersion) / DISPERSION_SPREAD) ** 2


@kernel
def _update_dispersion(exact: Correction, state: State, k: int, rng: np.random.Generator) -> None:
    rows, before = exact.rows, exact.dispersion[k]
    exact.dispersion[k] *= math.exp(rows.dispersion_step[k] * (0.5 + rng.random()) * rng.standard_normal())
    level = _predict(exact, state, k, np.int64(0), np.int64(0))
    gain = _dispersion_terms(rows, k, exact.dispersion[k]) - _dispersion_terms(rows, k, before)
    if level - exact.level[0, k] + gain > -rng.standard_exponential():
        exact.level[0, k] = level
    else:
        exact.dispersion[k] = before


@kernel
def update_continuous(exact: Correction, fits: Conditional, state: State, rng: np.random.Generator) -> None:
    """Update one effect's coefficients; then each task's together, or its flat ones; and any dispersion."""
    part, effect = rng.random(), int(rng.random() * len(state.effects))
    for _ in range(len(state.effects)):
        effect = (effect + 1) % len(state.effects)
        if state.effects[effect] >= 0:
            put_in(exact, fits, state, effect, take_out(exact, fits, state, effect, np.bool_(False)), rng)
            break
    for k in range(len(state.noise)):
        if part < 0.5 and fits.size[k]:
            before = log_excess(exact, fits, state, k, np.int64(0))
            kept = math.sqrt(1.0 - min(2.0 * rng.random(), 1.0) ** 2)
            if propose_all(exact, fits, state, k, kept, rng) - before > -rng.standard_exponential():
                adopt(exact, k)
        else:
            _update_flat(exact, state, k, rng)
        if exact.rows.dispersion_step[k]:
            _update_dispersion(exact, state, k, rng)


@kernel
def record(exact: Correction, draw: int) -> None:
    """Keep what `Records` have no place for."""
    rows = exact.rows
    for k in range(len(exact.dispersion)):
        out, dispersion = exact.trace[draw, k], exact.dispersion[k]
        _copy(exact.flat_coef[0, k], out[:-2])
        constant = total_log_constant(rows.family, rows.values[k], rows.counts[k], dispersion)
        out[-2], out[-1] = dispersion, exact.level[0, k] + constant
