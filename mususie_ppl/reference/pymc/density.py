"""The log density of any model that has indicators, and its gradient, over one vector.

Most such models have a *slab*: a variable over (task, predictor) whose entries matter only where the
indicators are on. The other entries are integrated out here, by leaving out their terms of its prior. Kept
in, they would tie the slab's scale down, and it would hardly move.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mususie_ppl.errors import InputError
from mususie_ppl.reference.pymc.evaluation import Function
from mususie_ppl.reference.pymc.library import ancestors, interpreted, pt, pytensor
from mususie_ppl.reference.records import Point

_STOCK = "give pm.sample steps of PyMC's own, such as pm.BinaryGibbsMetropolis([gamma]) and pm.Slice"


class Slab(NamedTuple):
    """How a variable of the model hangs on the indicators."""

    name: str
    term: int  # The place of its prior among the model's terms.
    transposed: bool  # Whether it lies over (predictor, task).
    by_column: bool  # Whether all of a predictor's entries matter as soon as it acts in some task.

    def laid(self, cells: Any) -> Any:
        """Turn an array over (task, predictor) to the slab's own layout, or back."""
        return cells.T if self.transposed else cells

    def live(self, gamma: np.ndarray) -> np.ndarray:
        """Return (K, p): the entries that matter."""
        return gamma.any(axis=0) | (gamma != 0) if self.by_column else gamma != 0

    def counted(self, live: Any, term: Any) -> Any:
        """Return the entries of its prior's term that count."""
        return self.laid(live) if term.ndim == 2 else live[0]


class State(NamedTuple):
    """Indicators and x, with the model's log density there."""

    gamma: np.ndarray
    x: np.ndarray
    live: np.ndarray  # For each entry of x, whether it matters.
    level: float  # −inf wherever it is not a number.


class Density:
    """A model's density over indicators (K, p) and a vector x of all its continuous variables.

    x begins with the slab, task by task, which is zero where it is not live. A model without a slab has
    K × p entries there that are never live. The rest is on PyMC's unconstrained scale.
    """

    def __init__(self, model: Any, gamma: Any, start: Point) -> None:
        self.key, self._held = model.rvs_to_values[gamma].name, start
        self.shape, self.cells = start[self.key].shape, start[self.key].size
        factors = [gamma, *(term for term in [*model.basic_RVs, *model.potentials] if term is not gamma)]
        terms, values = model.logp(factors, sum=False), model.continuous_value_vars
        self._terms = Function(model.value_vars, terms).at
        # Such variables as intercepts, which can make up for a coefficient. A scale has a transform, and what
        # the indicators' prior reads must stand still while they move.
        above = set(ancestors([gamma]))
        plain = {
            value.name: factors.index(variable)
            for value in values
            if model.rvs_to_transforms[variable := model.values_to_rvs[value]] is None
            and variable not in above
        }
        self.slab = slab = next(self._slabs(plain, [value.name for value in values]), None)
        values = sorted(values, key=lambda value: not slab or value.name != slab.name)
        others = [value.name for value in values[bool(slab) :]]
        ends = np.cumsum([0, self.cells, *(start[name].size for name in others)]).tolist()
        self.parts = [slice(*pair) for pair in itertools.pairwise(ends)]
        self._others = dict(zip(others, self.parts[1:], strict=True))
        self.linear = np.repeat([True, *(name in plain for name in others)], np.diff(ends))

        live = pt.matrix("live", dtype="bool")
        if slab:
            terms[slab.term] = pt.switch(slab.counted(live, terms[slab.term]), terms[slab.term], 0.0)
            node = factors[slab.term].owner.clone()
            with interpreted():
                [fresh] = model.replace_rvs_by_values([node.outputs[factors[slab.term].index]])
                self._fresh = model.compile_fn(fresh, inputs=model.value_vars, on_unused_input="ignore")
        total: Any = sum(term.sum() for term in terms)
        try:
            slopes: Any = pytensor.grad(total, values, disconnected_inputs="ignore") if values else []
        except (NotImplementedError, pytensor.gradient.NullTypeGradError) as error:
            raise InputError(f"The changed model has no gradient ({error}); {_STOCK}.") from None
        self._gradient = Function([*model.value_vars, live], [total, *slopes]).at
        self.start = self.read(start)

    def _slabs(self, plain: dict[str, int], continuous: list[str]) -> Iterator[Slab]:
        """Yield the variables whose entries change the model's other terms only where they are live."""
        rng, start = np.random.default_rng(0), self._held
        point = start | {name: np.asarray(rng.normal(start[name], 0.01)) for name in continuous}
        some, everywhere = np.zeros_like(start[self.key]), np.ones_like(start[self.key])
        some[-1, ::2] = 1

        def matter(slab: Slab, cells: np.ndarray, gamma: np.ndarray) -> bool:
            moved = {slab.name: point[slab.name] + slab.laid(cells * rng.standard_normal(self.shape))}
            before, after = (self._terms(point | {self.key: gamma} | change) for change in ({}, moved))
            if before.pop(slab.term).ndim < 2 - (slab.transposed and slab.by_column):
                return True  # The entries of its prior are not independent in the way that this needs.
            del after[slab.term]
            return not all(np.array_equal(a, b, equal_nan=True) for a, b in zip(before, after, strict=True))

        for by_column, name, transposed in itertools.product((False, True), plain, (False, True)):
            slab = Slab(name, plain[name], transposed, by_column)
            fits = slab.laid(start[name]).shape == self.shape
            if fits and matter(slab, everywhere, everywhere) and not matter(slab, ~slab.live(some), some):
                yield slab

    def seed(self, rng: np.random.Generator) -> None:
        """Begin a chain's draws from the slab's prior."""
        for shared in self._fresh.f.get_shared() if self.slab else ():
            if isinstance(shared.get_value(borrow=True), np.random.Generator):
                shared.set_value(rng.spawn(1)[0], borrow=True)

    def live(self, gamma: np.ndarray) -> np.ndarray:
        """Return, for each entry of x, whether it matters."""
        live = np.ones(len(self.linear), np.bool_)
        live[: self.cells] = self.slab.live(gamma).ravel() if self.slab else False
        return live

    def point(self, gamma: np.ndarray, x: np.ndarray) -> Point:
        """Return the point last read, moved to other indicators and x."""
        point = self._held | {
            name: x[at].reshape(self._held[name].shape) for name, at in self._others.items()
        }
        if self.slab:
            point[self.slab.name] = self.slab.laid(x[: self.cells].reshape(self.shape))
        return point | {self.key: gamma}

    def terms(self, gamma: np.ndarray, x: np.ndarray, live: np.ndarray) -> list[float]:
        """Return the model's terms, the first of which is the indicators' own prior."""
        try:
            terms = self._terms(self.point(gamma, x))
        except np.linalg.LinAlgError:
            return [math.nan, math.nan]
        if self.slab:
            own = terms[self.slab.term]
            terms[self.slab.term] = own[self.slab.counted(live[: self.cells].reshape(self.shape), own)]
        return [float(term.sum()) for term in terms]

    def __call__(self, gamma: np.ndarray, x: np.ndarray) -> State:
        """Evaluate the model."""
        live = self.live(gamma)
        level = sum(self.terms(gamma, x, live))
        return State(gamma, x, live, level if math.isfinite(level) else -math.inf)

    def sloped(self, gamma: np.ndarray, x: np.ndarray, live: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density and its gradient, counting the slab's prior where it is `live`."""
        try:
            level, *slopes = self._gradient(
                self.point(gamma, x) | {"live": live[: self.cells].reshape(self.shape)}
            )
        except np.linalg.LinAlgError:
            return -math.inf, np.full(len(x), np.nan)
        first = self.slab.laid(slopes.pop(0)) if self.slab else np.zeros(self.cells)
        return float(level) if math.isfinite(level) else -math.inf, np.concatenate(
            [first, *slopes], axis=None
        )

    def _vector(self, point: Point) -> np.ndarray:
        slab = self.slab.laid(point[self.slab.name]) if self.slab else np.zeros(self.cells)
        return np.concatenate([slab, *(point[name] for name in self._others)], axis=None, dtype=float)

    def read(self, point: Point) -> State:
        """Return a point as a state. From now on, hold any other discrete variables as it has them."""
        self._held, gamma = point, np.array(point[self.key], np.int8, order="C")
        return self(gamma, self._vector(point) * self.live(gamma))

    def completed(self, state: State) -> Point:
        """Return a state's point, with a draw of what was integrated out. That must not move the density."""
        point, slab = self.point(state.gamma, state.x), self.slab
        if not slab:
            return point
        point[slab.name] = np.where(slab.laid(slab.live(state.gamma)), point[slab.name], self._fresh(point))
        if not math.isclose(self(state.gamma, self._vector(point)).level, state.level, abs_tol=1e-7):
            raise InputError(
                f"The model's density reads {slab.name} where {self.key} is 0, though only at some of its "
                f"values. Let the rest of the model read only their product, or {_STOCK}."
            )
        return point
