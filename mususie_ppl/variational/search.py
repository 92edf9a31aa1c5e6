"""Run IBSS from several starts and keep the highest ELBO.

IBSS has two common kinds of poor optimum. With many effects, σ² starts at var(y) and stays too high for any
of them to enter; starts that hold σ² low for a while escape that. With correlated variables, one
effect can take a proxy for two true variables; barring its variables for a while escapes that. `apart`
has a start for a third kind, among columns that add up to another.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mususie_ppl.data.tasks import Tasks
from mususie_ppl.kernels.threads import map_threads, stop_flag
from mususie_ppl.resolved import Resolved
from mususie_ppl.results.start import Start
from mususie_ppl.variational import ibss
from mususie_ppl.variational.apart import start_apart
from mususie_ppl.variational.ibss import Effects, Settings, Work
from mususie_ppl.variational.posterior import likeliest

# The most sweeps of a single start, and of each in a search, whose ELBOs must be those of optima.
_PAPER_SWEEPS, _SEARCH_SWEEPS = 100, 1000
# Holding σ², or barring variables, need only push a start toward another optimum. So it lasts this many
# sweeps, or until one gains under `_ROUGH` nats. Meanwhile an effect's least means are ignored, so that
# few effects need a pass over X: each is worth at most the first chi-square, and all of them the second.
_IGNORED, _ALL_IGNORED = 0.01, 10.0
_HELD_SWEEPS, _BARRED_SWEEPS, _ROUGH = 10, 5, 0.1
# Shares of var(y) at which the default search holds σ². The first also serves to detect easy problems.
_HELD_NOISE = (0.1, 0.03, 0.3)
# Further starts spread their shares over this range, which is wide around the default ones.
_LEAST_HELD_NOISE, _MOST_HELD_NOISE = 0.005, 0.5
# Every reseeding is a whole fit, so these bound the search's cost.
_RESEED_ROUNDS, _RESEEDS_PER_ROUND = 3, 12
# An effect may be a proxy if it explains something, with this many nats of evidence, and another variable is
# this correlated with what it fits.
_PROXY_EVIDENCE, _PROXY_CORRELATION = 2, 0.5
# Starts that end at one optimum differ by a few tolerances, so a later one must win by this many.
_TIE = 10
# The difference in a PIP between starts that is worth a note: the default tolerance of a verdict.
_DISAGREEMENT = 0.1


class Optimum(NamedTuple):
    """Where one start ended."""

    q: Effects
    trace: np.ndarray
    converged: bool


Preparation = Callable[[Effects, Work], None]


def _held_noise(count: int) -> list[float]:
    """The default shares, then `count` others spread evenly on a log scale."""
    golden, span = (math.sqrt(5) - 1) / 2, _LEAST_HELD_NOISE / _MOST_HELD_NOISE
    return [*_HELD_NOISE, *(_MOST_HELD_NOISE * span ** (i * golden % 1) for i in range(count))]


class Search:
    """The starts tried on one problem, and the best so far."""

    def __init__(self, data: Tasks, tolerance: float, max_sweeps: int | None) -> None:
        self.design, self.scale, self.tolerance = data.design, data.scale, tolerance
        self.max_sweeps, self._stop, self._spare = max_sweeps, stop_flag(), list[Work]()
        self.elbos: list[float] = []
        self.best: Optimum
        self._best_pip: np.ndarray

    def run(self, prior: Resolved, starts: int | None, first: Start | None, cores: int, most: float) -> None:
        """Try `starts` starts, or for None as many as the problem seems to need.

        It ends once the best uses over `most` effects. Run again with a higher cap, it goes on from there.
        """
        plans: list[Preparation] = [self._from_zero]
        if first is not None:
            plans.insert(0, partial(self._from_start, first))
        if self.elbos:
            plans[0] = partial(_copy_effects, self.best.q)
        self.prior, self.cores, self.most, self.elbos, self._pips = prior, cores, most, [], list[np.ndarray]()
        sweeps = self.max_sweeps or (_PAPER_SWEEPS if starts == 1 else _SEARCH_SWEEPS)
        self.settings = ibss.new_settings(prior, self.tolerance, sweeps)
        shares = _HELD_NOISE if starts is None else _held_noise(starts)
        held: list[Preparation] = [partial(self._annealed, share) for share in shares]
        if starts is not None:
            self._try((plans + held)[:starts])
            return
        self._try(plans + held[:1])
        few_rows = prior.effects * math.log(self.design.variables) > self.design.rows.min()
        if few_rows or self.disagree():
            self._try(held[1:])
        self._reseed()
        used = np.unique(self.best.q.weight[in_use(self.best.q)].argmax(axis=1))
        if apart := start_apart(self.design, self.scale, used):
            self._try([partial(self._from_start, apart)])

    def resume(self, prior: Resolved) -> Optimum:
        """Take the best optimum on to convergence under another prior, which has no more effects."""
        q, work = self.best.q, self._spare[0]
        if (q.slab[prior.effects :] > 0).any():  # The effects that are in use keep their places.
            order = np.argsort(~in_use(q), kind="stable")
            for part in q[: q._fields.index("residual")]:
                part[:] = part[order]
            for effect in range(prior.effects, len(order)):
                ibss.release(self.design, q, effect)
        work.ser.prior[:, : self.design.variables] = prior.probabilities
        self.best = self._ascend(ibss.new_settings(prior, self.tolerance, self.settings.sweeps), q, work)
        return self.best

    def _ascend(self, settings: Settings, q: Effects, work: Work) -> Optimum:
        trace = np.empty(settings.sweeps)
        sweeps, converged = ibss.ibss(self.design, settings, q, work, trace)
        return Optimum(q, trace[:sweeps].copy(), converged)

    def is_crowded(self) -> bool:
        """Whether the best optimum so far needs a higher cap."""
        return bool(self.elbos) and in_use(self.best.q).sum() > self.most

    def disagree(self) -> bool:
        """Whether the starts ended with materially different PIPs."""
        return any(np.abs(pip - self._best_pip).max() > _DISAGREEMENT for pip in self._pips)

    def _try(self, plans: Sequence[Preparation]) -> bool:
        """Run some starts; return whether one became the best. The order, not the cores, decides ties."""
        improved = False
        for i in range(0, len(plans), self.cores):
            if self.is_crowded():
                break
            for run in map_threads(self._converge, plans[i : i + self.cores], self.cores, self._stop):
                if self.is_crowded():
                    return False
                self._pips.append(_pip(run.q))
                if not self.elbos or run.trace[-1] > self.best.trace[-1] + _TIE * self.settings.tolerance:
                    self.best, self._best_pip, improved = run, self._pips[-1], True
                self.elbos.append(float(run.trace[-1]))
        return improved

    def _converge(self, prepare: Preparation) -> Optimum:
        try:
            work = self._spare.pop()  # Its Gram columns are still good.
        except IndexError:
            work = ibss.new_work(self.design, self.prior, self._stop)
        work.ser.prior[:, : self.design.variables] = self.prior.probabilities
        q = ibss.new_effects(self.prior.effects, *self.design.xtx.shape)
        prepare(q, work)
        optimum = self._ascend(self.settings, q, work)
        self._spare.append(work)
        return optimum

    def _briefly(self, q: Effects, work: Work, sweeps: int, **changes: Any) -> None:
        ignored = min(_IGNORED, _ALL_IGNORED / self.design.variables)
        rough = self.settings._replace(sweeps=sweeps, tolerance=_ROUGH, ignored=ignored)
        ibss.ibss(self.design, rough._replace(**changes), q, work, np.empty(sweeps))

    def _restore_fixed_noise(self, q: Effects) -> None:
        if self.prior.noise_variance is not None:
            q.noise[:] = self.prior.noise_variance

    def _from_zero(self, q: Effects, work: Work) -> None:
        ibss.reset(self.design, self.settings, q)
        self._restore_fixed_noise(q)

    def _annealed(self, share: float, q: Effects, work: Work) -> None:
        ibss.reset(self.design, self.settings._replace(learn_noise=True), q)
        q.noise[:] *= share
        self._briefly(q, work, _HELD_SWEEPS, learn_noise=False)
        self._restore_fixed_noise(q)
        self._briefly(q, work, _HELD_SWEEPS)

    def _from_start(self, start: Start, q: Effects, work: Work) -> None:
        ibss.reset(self.design, self.settings, q)
        q.noise[:] = start.noise_variance if self.prior.per_task else start.noise_variance.mean()
        self._restore_fixed_noise(q)
        count = self.design.variables
        means = start.coef * self.scale * (self.design.xtx[:, :count] > 0)
        sizes = np.abs(means).max(axis=(1, 2), initial=0.0) ** 2
        slabs = sizes if start.slab_variance is None else start.slab_variance
        largest = np.argsort(-sizes)[: min(self.settings.effects, np.count_nonzero(sizes))]
        for effect, source in enumerate(np.sort(largest)):
            q.slab[effect], q.mean[effect, :, :count] = slabs[source], means[source]
            for k in range(len(q.noise)):
                ibss.subtract(self.design, q, work, effect, k)

    def _barred(self, base: Effects, variables: np.ndarray, q: Effects, work: Work) -> None:
        _copy_effects(base, q, work)
        for effect in np.flatnonzero((q.slab > 0) & (q.weight[:, variables].sum(axis=1) > 0.5)):
            ibss.release(self.design, q, effect)
        table = work.ser.prior
        kept, table[:, variables] = table[:, variables], 0.0
        self._briefly(q, work, _BARRED_SWEEPS)
        table[:, variables] = kept

    def _suspects(self, q: Effects) -> list[tuple[int, ...]]:
        """The likeliest variables of each effect that could be standing in for others."""
        found, lengths = [], np.sqrt(self.design.xtx)
        for effect in np.flatnonzero((q.slab > 0) & (q.log_evidence > _PROXY_EVIDENCE)):
            members = likeliest(q.weight[effect], 0.5)
            own = np.sqrt(np.maximum((q.mean[effect] * q.fitted[effect]).sum(axis=1, keepdims=True), 0.0))
            proxies = (np.abs(q.fitted[effect]) > _PROXY_CORRELATION * own * lengths).any(axis=0)
            proxies[members] = False
            if len(members) and proxies.any() and np.delete(self.prior.totals, members).any():
                found.append(tuple(sorted(members)))
        return list(dict.fromkeys(found))

    def _reseed(self) -> None:
        tried: set[tuple[int, ...]] = set()
        for _ in range(_RESEED_ROUNDS):
            untried = [members for members in self._suspects(self.best.q) if members not in tried]
            fresh = untried[:_RESEEDS_PER_ROUND]
            tried.update(fresh)
            if not self._try([partial(self._barred, self.best.q, np.array(members)) for members in fresh]):
                return


def _copy_effects(source: Effects, q: Effects, work: Work) -> None:
    for target, part in zip(q, source, strict=True):
        target[: len(part)] = part


def in_use(q: Effects) -> np.ndarray:
    """Return which effects the data favour over no effect, by a Bayes factor of e or more."""
    return (q.slab > 0) & (q.log_evidence > 1)


def _pip(q: Effects) -> np.ndarray:
    missed = np.ones_like(q.residual)
    for effect in np.flatnonzero(q.slab > 0):
        missed *= 1 - q.inclusion[effect]
    return 1 - missed
