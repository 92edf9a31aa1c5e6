"""The fitted variational distribution: its moments, subsets, draws and credible sets."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mususie_ppl import limits
from mususie_ppl.data.tasks import Tasks
from mususie_ppl.kernels import lanes
from mususie_ppl.kernels.compilation import kernel
from mususie_ppl.kernels.subsets import IMPOSSIBLE, Sums, choose_subset, new_sums, split_factors
from mususie_ppl.results.credible import CredibleSet, build_set
from mususie_ppl.results.draws import Draws
from mususie_ppl.results.models import Entries, subset_members, table_entries
from mususie_ppl.variational.spike_slab import Subsets

# The 2^K subsets are listed for this many variables at once, which bounds their memory.
_BLOCK = 2048
# Rounding error in a sum of weights, and the share by which the weights of identical variables can differ.
_ROUNDING, _TIE = 1e-12, 1e-9
_WEIGHTLESS = 1e-9


@kernel
def _draw_subsets(
    sums: Sums, prior: np.ndarray, chosen: np.ndarray, rng: np.random.Generator, out: np.ndarray
) -> None:
    split_factors(sums, prior.shape[1])
    for i in range(len(chosen)):
        if chosen[i] >= 0:
            choose_subset(sums, prior, chosen[i], rng, False, out[i])


@dataclass(eq=False)
class SingleEffects:
    """The E effects that are not idle, each an independent single-effect posterior.

    Coefficients here are on the scale of the fit; dividing by `scale` gives the user's units.
    """

    slab_variance: np.ndarray  # (E,)
    weight: np.ndarray  # (E, p): the probability that the effect is on the variable
    inclusion: np.ndarray  # (E, K, p): ... and acts in the task
    score: np.ndarray  # (E, K, p): X'r / σ² for the residual r that it was fitted to
    noise_variance: np.ndarray  # (E, K): ... and that σ²
    log_evidence: np.ndarray  # (E,)
    xtx: np.ndarray  # (K, p)
    scale: np.ndarray  # (K, p)
    prior: np.ndarray  # (K, p): by subset size and variable

    def __len__(self) -> int:
        return len(self.slab_variance)

    def slab(self, effect: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance (K, p) of an effect's coefficient, given that it acts there."""
        variance = 1 / (1 / self.slab_variance[effect] + self.xtx / self.noise_variance[effect, :, None])
        return variance * self.score[effect], variance

    def log_bf(self, effect: int) -> np.ndarray:
        """Return an effect's log Bayes factors, (K, p)."""
        mean, variance = self.slab(effect)
        log_bf = 0.5 * (mean * self.score[effect] + np.log(variance / self.slab_variance[effect]))
        return np.where(self.xtx > 0, log_bf, IMPOSSIBLE)

    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the PIPs, and the coefficients' means and standard deviations in the user's units."""
        pip, mean, variance = np.zeros((3, *self.xtx.shape))
        for effect, inclusion in enumerate(self.inclusion):
            given, spread = self.slab(effect)
            pip += (1 - pip) * inclusion  # 1 − Π(1 − inclusion), without losing the small values.
            mean += inclusion * given
            variance += inclusion * (spread + np.maximum(1 - inclusion, 0.0) * given**2)
        return pip, mean / self.scale, np.sqrt(variance) / self.scale

    @property
    def by_size(self) -> np.ndarray:
        """(K, p): the expected number of effects on each variable, by the size of their subset."""
        # Most effects have all their weight on a few variables, so those are listed side by side.
        effect, j = np.nonzero(self.weight > _WEIGHTLESS)
        counts, precision = np.zeros(self.xtx.shape), self.xtx[:, j] / self.noise_variance[effect].T
        growth, slab = 1 + self.slab_variance[effect] * precision, self.slab_variance[effect]
        subsets = Subsets(self.prior[:, j], precision > 0)
        subsets.weigh(0.5 * (slab * self.score[effect, :, j].T ** 2 / growth - np.log(growth)))
        np.add.at(counts.T, j, (self.weight[effect, j] * subsets.sizes()).T)
        return counts

    def entries(self) -> Iterator[Entries]:
        """Yield each variable's distribution over the union of the subsets that effects give it.

        The union lies within S only if every effect's subset does, so its cumulative probabilities are
        products over effects, and Möbius inversion recovers the rest. That costs 2^K per variable.
        """
        tasks, count = self.xtx.shape
        members = subset_members(tasks)
        log_bf = [self.log_bf(effect) for effect in range(len(self))]
        with np.errstate(divide="ignore"):
            log_prior = np.log(np.vstack([np.zeros(count), self.prior]))
        for first in range(0, count, _BLOCK):
            block = slice(first, first + _BLOCK)
            within = np.ones((2**tasks, min(_BLOCK, count - first)))
            for effect in range(len(self)):
                log_mass = (members @ log_bf[effect][:, block] + log_prior[members.sum(axis=1), block])[1:]
                mass = np.exp(log_mass - np.maximum(log_mass.max(axis=0), IMPOSSIBLE))
                mass *= self.weight[effect, block] / np.maximum(mass.sum(axis=0), 1.0)
                cube = np.vstack([1 - self.weight[effect, block], mass]).reshape(*[2] * tasks, -1)
                for axis in range(tasks):
                    cube = np.cumsum(cube, axis)
                within *= cube.reshape(within.shape)
            cube = within.reshape(*[2] * tasks, -1)
            for axis in range(tasks):
                cube = np.diff(cube, axis=axis, prepend=0.0)
            yield table_entries(cube.reshape(within.shape).T, first)

    def draw(self, count: int, noise_variance: np.ndarray, rng: np.random.Generator) -> Draws:
        """Return one chain of independent draws."""
        tasks, variables = self.xtx.shape
        numbers = count * max(len(self), 1) * tasks
        limits.require_within("stored numbers", numbers, limits.DRAW_ENTRIES, "ask for fewer draws")
        variable, coef = np.empty((count, len(self)), np.int32), np.empty((count, len(self), tasks))
        sums, prior = new_sums(tasks, variables), lanes.pad(self.prior)
        for effect in range(len(self)):
            chosen = np.searchsorted(np.cumsum(self.weight[effect]), rng.random(count), side="right")
            chosen[chosen == variables] = -1
            sums.log_bf[:, :variables] = self.log_bf(effect)
            member = np.zeros((count, tasks), np.int8)
            _draw_subsets(sums, prior, chosen, rng, member)
            mean, variance = (values[:, chosen].T for values in self.slab(effect))
            variable[:, effect] = chosen
            coef[:, effect] = member * rng.normal(mean, np.sqrt(variance)) / self.scale[:, chosen].T
        return Draws(variable[None], coef[None], np.tile(noise_variance, (1, count, 1)))

    def credible_sets(self, data: Tasks, coverage: float, min_purity: float) -> list[CredibleSet]:
        """Return, for each effect, the fewest variables that hold `coverage` of it, if they are pure."""
        found: dict[frozenset[str], CredibleSet] = {}
        for weight, inclusion in zip(self.weight, self.inclusion, strict=True):
            members = likeliest(weight, coverage)
            mass, by_task = weight[members].sum(), inclusion[:, members].sum(axis=1)
            if len(members) and (built := build_set(data, members, mass, by_task, min_purity)):
                key = frozenset(built.variables)
                found[key] = _united(found[key], built) if key in found else built
        return list(found.values())


def likeliest(weight: np.ndarray, coverage: float) -> np.ndarray:
    """Return the fewest variables whose weights reach `coverage`, with any that tie; none if they cannot."""
    if weight.sum() < coverage - _ROUNDING:
        return np.zeros(0, np.int64)
    if weight.max() >= max(coverage, 0.5 + _TIE):  # No other can tie with it.
        return np.array([weight.argmax()])
    order = np.argsort(-weight, kind="stable")
    last = min(int(np.searchsorted(np.cumsum(weight[order]), coverage - _ROUNDING)), len(order) - 1)
    return order[weight[order] >= weight[order[last]] * (1 - _TIE)]


def _united(first: CredibleSet, second: CredibleSet) -> CredibleSet:
    """Merge two independent effects on the same variables, which may act in different tasks."""
    coverage, shares = 1 - (1 - first.coverage) * (1 - second.coverage), {}
    for task, share in first.task_probability.items():
        in_neither = (1 - first.coverage * share) * (1 - second.coverage * second.task_probability[task])
        shares[task] = (1 - in_neither) / coverage
    return CredibleSet(first.variables, coverage, min(first.purity, second.purity), shares)
