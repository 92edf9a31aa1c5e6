"""The PyMC step for this package's indicators, which `pm.sample` picks by itself."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from mususie_ppl.certification.traces import SEARCH_STATISTICS, inclusion_statistic, search_statistics
from mususie_ppl.data.tasks import Tasks, checked_tasks
from mususie_ppl.errors import InputError
from mususie_ppl.options import whole_number
from mususie_ppl.prior import Prior, checked_prior
from mususie_ppl.reference.pymc.corrected_moves import CorrectedMoves
from mususie_ppl.reference.pymc.exact_moves import ExactMoves
from mususie_ppl.reference.pymc.library import equal_computations, pm, pt
from mususie_ppl.reference.pymc.recipes import recipe_of
from mususie_ppl.reference.records import Point

_EXACT_SWEEPS, _CORRECTED_SWEEPS = 5, 1
_ASSIGN = pm.sampling.mcmc.assign_step_methods.__code__


def _served(model: Any, discrete: Any) -> list[Any]:
    """Return the variables that the step updates with a discrete one: in a changed model, all that it can."""
    if (recipe := recipe_of(discrete)) is None:
        return []
    if chain := recipe.exact_in(model):
        return [*chain.parts.drawn.values(), *chain.parts.integrated.values()]
    return [discrete, *(model.values_to_rvs[value] for value in model.continuous_value_vars)]


def _unassigned() -> tuple[Any, list[Any]]:
    """Return the model that PyMC is picking steps for, and its variables that the user has given none.

    PyMC asks a step about one variable at a time, and tells it neither, so they are read from the caller.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not _ASSIGN:
        frame = frame.f_back
    arguments: dict[str, Any] = (
        {"model": pm.Model(model=None), "step": None} if frame is None else frame.f_locals
    )
    model, steps = arguments["model"], arguments["step"] or []
    taken = {value for step in (steps if isinstance(steps, Sequence) else [steps]) for value in step.vars}
    return model, [variable for variable in model.free_RVs if model.rvs_to_values[variable] not in taken]


class SelectionStep(pm.step_methods.compound.BlockedStep):
    """Updates the indicators of a model that was built with this package, and what hangs on them.

    Where the model stands as it was built, a compiled chain draws from it. Where it has changed, the step
    takes all its continuous variables too, and the model's own density accepts or rejects each move. Modes
    are searched for when the step is built. A chain that is left at the model's start moves to one of those,
    and every chain jumps between them. The trace records what they found, for `certify`. Its statistic
    `gamma_inclusion` is the mean of `gamma` over the states that the chain passed on its way to each draw.

    Parameters
    ----------
    vars, model, initial_point, compile_kwargs
        As `pm.sample` passes them. The step compiles nothing, so it has no use for the last.
    sweeps
        Sweeps over the variables per draw: by default 5, or 1 in a changed model. Set it with
        ``pm.sample(mususie_ppl={"sweeps": 10})``.
    """

    name = "mususie_ppl"

    def __init__(
        self,
        vars: Sequence[Any],
        model: Any = None,
        *,
        sweeps: int | None = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
    ) -> None:
        model, sweeps = pm.modelcontext(model), None if sweeps is None else whole_number("sweeps", sweeps)
        variables = [model.values_to_rvs.get(variable, variable) for variable in vars]
        marked = [(variable, recipe) for variable in variables if (recipe := recipe_of(variable))]
        if len(marked) != 1:
            raise InputError(
                f"This step was given {[variable.name for variable in variables]}, but it serves one set of "
                "this package's indicators. Give each set an IndicatorGibbs."
            )
        [(discrete, recipe)] = marked
        self.vars = [model.rvs_to_values[variable] for variable in _served(model, discrete)]
        start = model.initial_point(random_seed=0) if initial_point is None else initial_point
        statistics = {"kernel_lp": np.float64, **SEARCH_STATISTICS}
        self.moves: ExactMoves | CorrectedMoves
        if chain := recipe.exact_in(model):
            self.moves = ExactMoves(model, chain, start, sweeps or _EXACT_SWEEPS)
        elif discrete.name.endswith("effects"):
            raise InputError(
                "The step serves muSuSiE only for a Gaussian response, as pymc_model builds it. Change "
                "muSSVS instead, or start from the literal model, models/mususie.py."
            )
        else:
            self.moves = CorrectedMoves(model, discrete, recipe, start, sweeps or _CORRECTED_SWEEPS)
            statistics["diverging"] = np.bool_
        shape = recipe.data.scale.shape
        self._means = inclusion_statistic("gamma" if discrete.name == "effects" else discrete.name)
        self.stats_dtypes = [statistics | {self._means: np.dtype((np.float32, shape))}]
        self.stats_dtypes_shapes: dict[str, Any] = {name: (kind, []) for name, kind in statistics.items()}
        self.stats_dtypes_shapes[self._means] = np.float32, list(shape)
        self._modes = np.array([mode.point["gamma"] for mode in self.moves.modes])
        self.tune = True
        self.set_rng(0)

    @staticmethod
    def competence(var: Any) -> Any:
        """Claim this package's indicators, and what the step updates with them."""
        grades, (model, free) = pm.step_methods.compound.Competence, _unassigned()
        claimed = recipe_of(var) or any(var in _served(model, discrete) for discrete in free)
        return grades.IDEAL if claimed else grades.INCOMPATIBLE

    def set_rng(self, rng: Any) -> None:
        """Begin a chain afresh, so that its draws are the same in any process. PyMC 5 calls this."""
        self.rng = np.random.default_rng(rng)
        self._visited = np.zeros(len(self._modes), np.bool_)
        self.moves.begin(self.rng)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """The same, for PyMC 6."""
        self.set_rng(rng)

    def _missed_mass(self, gamma: np.ndarray) -> float:
        """Return the mass of the modes that no kept draw of this chain has been nearest to."""
        if not len(self._modes):
            return 1.0
        distances = (self._modes != gamma).sum(axis=(1, 2))
        self._visited = (self._visited | (distances == distances.min())) & (not self.tune)
        return float(special.softmax([mode.height for mode in self.moves.modes])[~self._visited].sum())

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Take the chain one draw further."""
        point, statistics = self.moves.draw(point, self.tune)
        passed = statistics.pop("passed")
        statistics |= search_statistics(self.moves.search, self._missed_mass(passed[-1]))
        return point, [statistics | {self._means: np.mean(passed, axis=0, dtype=np.float32)}]


pm.step_methods.STEP_METHODS.append(SelectionStep)


class IndicatorGibbs(SelectionStep):
    """The same step for the indicators of `mussvs_indicators`, to pass to ``pm.sample(step=...)`` by hand.

    Parameters
    ----------
    gamma
        The indicators, as returned by `mussvs_indicators`.
    data, prior, slab_variance, noise_variance, odds
        What was passed to `mussvs_indicators`. The step raises `InputError` if the model has anything else.
    sweeps
        Sweeps over the variables per draw.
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
        gamma = gamma[0] if isinstance(gamma, list | tuple) else gamma
        if recipe := recipe_of(gamma):
            theirs: Any
            ours: Any
            theirs, ours = (
                [pt.as_tensor(np.nan if value is None else value) for value in values]
                for values in (recipe.arguments, (slab_variance, noise_variance, odds))
            )
            same = np.array_equal(checked_tasks(data).unadjusted.signature, recipe.data.unadjusted.signature)
            if not (same and checked_prior(prior) == recipe.prior and equal_computations(theirs, ours)):
                raise InputError("This step does not match the model; pass what mussvs_indicators was given.")
        super().__init__([gamma], model, sweeps=sweeps)
