"""The compiled chains as a PyMC step, which `pm.sample` picks by itself."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from mususie_ppl.data.tasks import Tasks, working_data
from mususie_ppl.errors import FitWarning, InputError
from mususie_ppl.kernels.threads import stop_flag
from mususie_ppl.mcmc.drivers import ChainRun
from mususie_ppl.mcmc.pymc_driver import interpreted, run_under_pymc
from mususie_ppl.mcmc.pymc_import import ChainStep, ancestors, pm
from mususie_ppl.mcmc.schedule import Plan
from mususie_ppl.options import whole_number
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.reference.model_jumps import ModelJumps
from mususie_ppl.reference.mussvs.model import conditional_recipe
from mususie_ppl.reference.recipes import Recipe, Scouted, obstacle, recipe_of
from mususie_ppl.reference.records import Point

# The step's density is held against the model's once in so many draws; under the driver, so often a chain.
_RECHECK_EVERY, _CHECKED_DRAWS = 50, 3


class SelectionStep(ChainStep):
    """Updates the indicators of one of this package's models, and whatever else its compiled chain draws.

    Scouts search for modes when it is built. A chain that is left at the model's default start moves to
    one of those, and every chain jumps between them.

    Parameters
    ----------
    vars, model, initial_point, compile_kwargs
        As `pm.sample` passes them.
    sweeps
        Sweeps over the variables per draw. Set it with ``pm.sample(mususie_ppl={"sweeps": 10})``.
    runs
        For `sample`, which has scouted already and keeps its chains from round to round: the chains to run.
    """

    name = "mususie_ppl"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "active_variables": (np.int64, []),
        "kernel_lp": (np.float64, []),
    }

    def __init__(
        self,
        vars: Sequence[Any],
        model: Any = None,
        *,
        sweeps: int = 5,
        runs: Sequence[ChainRun] = (),
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
    ) -> None:
        model = pm.modelcontext(model)
        variables = [model.values_to_rvs.get(variable, variable) for variable in vars]
        recipe = recipe_of(variables[0])
        if recipe is None or set(variables) != set(recipe.variables):
            raise InputError(
                f"This step was given {[variable.name for variable in variables]}, but it updates the "
                "variables of one model, all together. Give each set of indicators an IndicatorGibbs, "
                "or leave every variable of a pymc_model to this step."
            )
        self._prepare(model, recipe, sweeps, runs, compile_kwargs or {})

    @staticmethod
    def competence(var: Any) -> Any:
        """Claim the variables of this package's models, unless additions would make the draws wrong."""
        grades, recipe = pm.step_methods.compound.Competence, recipe_of(var)
        reason = None if recipe is None else obstacle(var)
        if recipe is not None and reason and var.name == recipe.variables[0].name:
            problem = f"The compiled step cannot update the indicators, because {reason}"
            if recipe.discrete == "effects":
                raise InputError(f"{problem}. Start from the literal model, models/mususie.py.")
            warnings.warn(
                f"{problem}. PyMC's own step has no scouts, and may miss a mode.", FitWarning, stacklevel=2
            )
        return grades.INCOMPATIBLE if recipe is None or reason else grades.IDEAL

    def _prepare(
        self, model: Any, recipe: Recipe, sweeps: int, runs: Sequence[ChainRun], options: dict[str, Any]
    ) -> None:
        self.vars = [model.rvs_to_values[variable] for variable in recipe.variables]
        self.key, self.sweeps = self.vars[0].name, whole_number("sweeps", sweeps)
        # The model's names for the parts of a chain's point. A model may put a prefix on them.
        self._names = {value.name.rpartition("::")[2]: value.name for value in self.vars[1:]}
        self._names[recipe.discrete] = self.key
        self._planned, self._taken = list(runs), 0
        self._run: Any = None  # The `ChainRun` under way.
        self._scouted: Scouted | None = None
        self._jumps: ModelJumps | None = None
        self._given: Any = None
        if not runs:
            self._scout(model, recipe, options)
        self.set_rng(0)

    def _scout(self, model: Any, recipe: Recipe, options: dict[str, Any]) -> None:
        # PyMC builds a step before it seeds the chains, so the scouts have a seed of their own.
        self._scouted = recipe.scout(np.random.default_rng(0), self.sweeps)
        with interpreted():  # A density that is only checked now and then is not worth compiling.
            self.model_density, self._default = model.compile_logp(), model.initial_point(random_seed=0)
        shifted = []
        if recipe.given:
            given = model.replace_rvs_by_values(list(recipe.given))
            self._given = model.compile_fn(
                given, inputs=model.value_vars, on_unused_input="ignore", **options
            )
            shifted = [value.name for value in model.continuous_value_vars if value in set(ancestors(given))]
        if self._scouted.jumps_by_model:
            self.model_density = model.compile_logp(**options)
            models = [mode["gamma"] for mode in self._scouted.modes]
            self._jumps = ModelJumps(self.model_density, self._default, self.key, shifted, models)

    def set_rng(self, rng: Any) -> None:
        """Begin a chain."""
        super().set_rng(rng)
        if self._scouted is not None:
            self.chain: Any = self._scouted.new_chain(self.rng)

    def _own(self, point: Point) -> Point:
        """Return a point in the chain's terms. The chain gets the model's current odds."""
        own = {name: point[theirs] for name, theirs in self._names.items()}
        if self._given is not None:
            own["slab_variance"], own["noise_variance"], odds = self._given(point)
            self.chain.set_weights(odds)
        return own

    def _densities(self, point: Point) -> np.ndarray:
        return np.array([self.model_density(point), self.chain.log_density(self._own(point))])

    def _require_match(self, before: np.ndarray, after: np.ndarray) -> None:
        theirs, ours = after - before
        if not np.isclose(theirs, ours, rtol=1e-7, atol=1e-5 + 1e-10 * np.abs(before).max()):
            raise InputError(
                f"The model's density does not match this step's: a change of {self.key} moves the "
                f"model's log density by {theirs:.6g} and the step's by {ours:.6g}. Pass the same data, "
                "prior, variances and odds as to mussvs_indicators, "
                "and let nothing else depend on the indicators."
            )

    def _launch(self, point: Point) -> Point:
        """Put the chain at a point, and plan one draw from it. Return the point, after any jump."""
        assert self._scouted is not None
        fresh = not self.steps and np.array_equal(point[self.key], self._default[self.key])
        if self._jumps is not None:
            if fresh and self._jumps.starts:
                start = self._jumps.starts[self.rng.integers(len(self._jumps.starts))]
                point = point | {name: start[name] for name in (self.key, *self._jumps.shifted)}
            point = self._jumps.attempt(point, self.rng)
        if fresh and self._jumps is None and self._scouted.modes:
            self.chain.load(self._scouted.modes[int(self.rng.integers(len(self._scouted.modes)))])
        else:
            self.chain.load(self._own(point))
        self._planned.append(
            ChainRun(self.chain, Plan(0, 1, self._scouted.thin), lambda steps: None, stop_flag())
        )
        return point

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Take the chain one draw further."""
        if self._scouted is not None:
            point = self._launch(point)
        if self._run is None or self._taken == self._run.plan.tune + self._run.plan.draws:
            self._run, self._taken = self._planned.pop(0), 0
        self._run.reach(self._taken + 1)
        drawn, level = self._run.chain.point(self._taken), self._run.chain.records.log_density[self._taken]
        after = point | {
            theirs: drawn[name].astype(point[theirs].dtype) for name, theirs in self._names.items()
        }
        if self._scouted is not None and self.steps % _RECHECK_EVERY == 0:
            self._require_match(self._densities(point), self._densities(after))
        self.steps, self._taken = self.steps + 1, self._taken + 1
        return after, [{"active_variables": drawn["gamma"].any(axis=0).sum(), "kernel_lp": level}]


pm.step_methods.STEP_METHODS.append(SelectionStep)


def drive(model: Any, runs: Sequence[Any], cores: int) -> np.ndarray:
    """Run a round under `pm.sample`. Return the model's and the step's log density at some draws."""
    plan, names = runs[0].plan, [value.name for value in model.value_vars]
    step = SelectionStep(model.value_vars, model=model, runs=runs)
    levels = run_under_pymc(runs, cores, model, step, ["model_size"]).sample_stats["kernel_lp"].to_numpy()
    checked = np.unique(np.linspace(0, plan.draws - 1, _CHECKED_DRAWS).astype(int))
    points = [run.chain.point(plan.tune + draw) for run in runs for draw in checked]
    with interpreted():
        density = model.compile_logp()
        theirs = [_safely(density, {name: point[name] for name in names}) for point in points]
    return np.array([theirs, levels[:, checked].ravel()])


def _safely(density: Any, point: Point) -> float:
    """A chain that broke down is for the certificate to report."""
    try:
        with np.errstate(all="ignore"):
            return float(density(point))
    except (np.linalg.LinAlgError, ValueError):
        return np.nan


class IndicatorGibbs(SelectionStep):
    """The same step for the indicators of `mussvs_indicators`, to pass to ``pm.sample(step=...)`` by hand.

    PyMC's steps then handle the variances and odds under any prior you give them. It compares its density
    with the model's before it starts and as it runs, and raises `InputError` if the two differ by more than
    a term free of the indicators.

    Parameters
    ----------
    gamma
        The indicators, as returned by `mussvs_indicators`.
    data, prior, slab_variance, noise_variance, odds
        What was passed to `mussvs_indicators`.
    sweeps
        Sweeps over the L seats per draw.
    """

    name = "indicator_gibbs"

    def __init__(
        self,
        gamma: Any,
        data: Tasks,
        prior: Prior | None = None,
        *,
        slab_variance: Any = None,
        noise_variance: Any = None,
        odds: Any = None,
        sweeps: int = 5,
        model: Any = None,
    ) -> None:
        model, data, prior = pm.modelcontext(model), working_data(data, prior), checked_prior(prior)
        gamma = gamma[0] if isinstance(gamma, list | tuple) else gamma
        shape = model.initial_point(random_seed=0)[model.rvs_to_values[gamma].name].shape
        if shape != data.scale.shape:
            raise InputError(f"{gamma.name} has shape {shape}; the data need {data.scale.shape}.")
        with model:
            recipe = conditional_recipe(gamma, data, prior, slab_variance, noise_variance, odds)
        self._prepare(model, recipe, sweeps, (), {})
        self._check_widely(self._default, data.informative & (self.chain.prior.totals > 0))

    def _check_widely(self, start: Point, possible: np.ndarray) -> None:
        """Compare densities on states that cover every variable, model size and the cap."""
        seats, candidates = self.chain.seats, self.rng.permutation(np.flatnonzero(possible.any(axis=0)))
        groups = [(candidates[i : i + seats], 1.0) for i in range(0, len(candidates), seats)]
        groups += [
            (self.rng.permutation(candidates)[: 1 + i % seats], self.rng.random()) for i in range(seats + 10)
        ]
        nothing = np.zeros_like(start[self.key])
        for variables, share in groups:
            point = {
                k: v * self.rng.uniform(0.9, 1.1) + 0.1 * self.rng.random() if v.dtype.kind == "f" else v
                for k, v in start.items()
            }
            point = {key: np.asarray(value) for key, value in point.items()} | {self.key: nothing}
            if not np.isfinite(self.model_density(point)):  # The nudge left some variable's support.
                point = start | {self.key: nothing}
            gamma = nothing.copy()
            gamma[:, variables] = possible[:, variables] & (
                self.rng.random(gamma[:, variables].shape) <= share
            )
            self._require_match(self._densities(point), self._densities(point | {self.key: gamma}))
        if len(candidates) > seats:
            gamma = nothing.copy()
            gamma[:, candidates[: seats + 1]] = possible[:, candidates[: seats + 1]]
            if np.isfinite(self.model_density(start | {self.key: gamma})):
                raise InputError(
                    f"The model allows over {seats} variables and this step does not; match max_effects."
                )
