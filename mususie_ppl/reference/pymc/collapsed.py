"""A model's points in a compiled chain's terms, and its density without what the chain integrates out."""

from typing import Any

import numpy as np

from mususie_ppl.reference.pymc.evaluation import Function, function_of
from mususie_ppl.reference.pymc.recipes import Completion, Parts
from mususie_ppl.reference.records import Point


class Collapsed:
    """The bridge between a model and its chain. `jacobian` is as in the model's `logp`."""

    def __init__(self, model: Any, parts: Parts, complete: Completion | None, jacobian: bool = False) -> None:
        self.complete = complete
        self._drawn = {own: model.rvs_to_values[variable] for own, variable in parts.drawn.items()}
        self.integrated = {own: model.rvs_to_values[v].name for own, v in parts.integrated.items()}
        self.key = next(iter(self._drawn.values())).name
        self._density = Function(model.value_vars, [model.logp(jacobian=jacobian)]).at
        plain = [variable.type() for variable in parts.drawn.values()]
        transformed = [
            transform.forward(value, *variable.owner.inputs) if transform else value
            for value, variable in zip(plain, parts.drawn.values(), strict=True)
            for transform in [model.rvs_to_transforms[variable]]
        ]
        self._forward = Function(plain, transformed)
        self._backward = function_of(model, [*parts.drawn.values(), *parts.given])
        self._variances = function_of(model, parts.variances)

    def own(self, point: Point) -> tuple[Point, list[np.ndarray]]:
        """Return a point of the model as the chain's, and the values of whatever the chain is given."""
        values = self._backward(point)
        return dict(zip(self._drawn, values, strict=False)), values[len(self._drawn) :]

    def placed(self, point: Point, own: Point) -> Point:
        """Return a point of the model that is moved to the chain's."""
        values = self._forward(*(np.asarray(own[name], value.dtype) for name, value in self._drawn.items()))
        return point | {
            value.name: np.array(new) for value, new in zip(self._drawn.values(), values, strict=True)
        }

    def completed(self, point: Point, rng: np.random.Generator) -> tuple[Point, float]:
        """Return a point with a fresh draw of what is integrated out, and that draw's log density."""
        if self.complete is None:
            return point, 0.0
        variance, noise = self._variances(point)
        drawn, level = self.complete(variance, noise, rng)
        return point | {name: drawn[own] for own, name in self.integrated.items()}, level

    def __call__(self, point: Point) -> float:
        """Return the log density: the joint one over the conditional, which any draw gives alike."""
        try:
            with np.errstate(all="ignore"):
                point, level = self.completed(point, np.random.default_rng(0))
                return float(self._density(point)[0]) - level
        except (np.linalg.LinAlgError, ValueError):  # A chain that broke down is for the judge to report.
            return np.nan
